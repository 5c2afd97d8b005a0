"""How much faster `hil compare` is with two workers than with one. It needs a quiet machine.

python -m benchmarks.two_cores [SEEDS]
"""

import json
import sys
import tempfile

from benchmarks.running import cost_of

TARGET = 1.7
RACE = ["compare", "valve", "--strategies=cma", "--budget=18000", "--no-report", "--json"]


def measure(*flags):
    """The whole command's wall time, and its runs."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, _, _, output = cost_of(sys.executable, "-m", "hil", *RACE, *flags, folder=folder)
    return seconds, [run | {"cpu_seconds": None} for run in json.loads(output)["runs"]]


def main(seeds="10"):
    measure("--seeds=1", "--budget=100")  # so that neither pays for compiling the plant
    (one, alone), (two, shared) = (measure(f"--seeds={seeds}", f"--workers={n}") for n in (1, 2))
    print(f"{len(alone)} runs: {one:.1f} s with one worker, {two:.1f} s with two")
    print(f"{one / two:.2f} times as fast (target {TARGET}); same results: {alone == shared}")
    return int(one / two < TARGET or alone != shared)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
