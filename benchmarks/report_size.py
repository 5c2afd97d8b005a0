"""Size, time and memory of `hil report` for a long run on the valve, and for ten times its budget.

python -m benchmarks.report_size [--keep FOLDER]
"""

import argparse
import sys
import tempfile
from pathlib import Path

from benchmarks.running import cost_of
from hil import Journal

MOST_MEGABYTES = 8.0
MOST_SECONDS = 5.0
STEPS = 36_000
REPEATS = 3


def hil(*arguments):
    return cost_of(sys.executable, "-m", "hil", *arguments)


def measure(run, budget, repeats):
    """Fixed repeats make the run long, as the search would otherwise soon end by itself."""
    if not run.exists():
        search = ("--strategy", "cma", "--budget", budget, "--repeats", repeats)
        hil("tune", "valve", *search, "--out", run, "--no-report")
    with Journal(run) as journal:
        steps = journal.step_count
    wall, cpu, memory, _ = sorted(hil("report", run) for _ in range(REPEATS))[REPEATS // 2]
    size = run.with_suffix(".html").stat().st_size / 1e6
    is_met = size < MOST_MEGABYTES and wall < MOST_SECONDS
    print(
        f"{steps:,} steps: run file {run.stat().st_size / 1e6:.0f} MB, page {size:.2f} MB, "
        f"wall {wall:.2f} s, CPU {cpu:.2f} s, memory {memory:.0f} MB: "
        f"{'met' if is_met else 'MISSED'}",
        flush=True,
    )
    return is_met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="keep the runs in this folder, and reuse them")
    kept = parser.parse_args().keep
    print(f"Targets: {MOST_MEGABYTES:g} MB and {MOST_SECONDS:g} s. The median of {REPEATS}:")
    with tempfile.TemporaryDirectory() as scratch:
        folder = kept or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        long = measure(folder / "long.hil", STEPS, 2)
        tenfold = measure(folder / "tenfold.hil", 10 * STEPS, 20)
    sys.exit(0 if long and tenfold else 1)


if __name__ == "__main__":
    main()
