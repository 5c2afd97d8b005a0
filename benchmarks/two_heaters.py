"""What the whole command reaches on two coupled heaters, within its rig file's budget.

python -m benchmarks.two_heaters [SEEDS]
"""

import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import hil

RIGS = ("two-heaters", Path(__file__).parents[1] / "examples" / "tclab-pair.toml")
FIRST_SEED = 101


def main(seeds="20") -> None:
    for rig in RIGS:
        with TemporaryDirectory() as folder:
            runs = [
                hil.tune(rig, seed=seed, out=Path(folder, f"{seed}.hil"), report=False)
                for seed in range(FIRST_SEED, FIRST_SEED + int(seeds))
            ]
        grades = [run.grade for run in runs]
        print(
            f"{Path(rig).stem}: {sum(run.requirements_met for run in runs)} of {len(runs)} meet "
            f"every requirement; grade {median(run.baseline for run in runs):.1f} -> "
            f"{median(grades):.1f} (worst {max(grades):.1f}); "
            f"at most {max(run.rig_time for run in runs) / 3600:.2f} h; "
            f"{sum(run.trips for run in runs)} trips"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
