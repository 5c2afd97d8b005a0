"""What the whole command reaches on two coupled heaters, within its rig file's budget."""

from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import hil

RIGS = ("two-heaters", Path(__file__).parents[1] / "examples" / "tclab-pair.toml")
SEEDS = range(101, 121)


def main() -> None:
    for rig in RIGS:
        with TemporaryDirectory() as folder:
            runs = [
                hil.tune(rig, seed=seed, out=Path(folder, f"{seed}.hil"), report=False)
                for seed in SEEDS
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
    main()
