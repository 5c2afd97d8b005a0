"""`hil tune valve` as a new user gets it: from a wheel, outside the checkout, with defaults.

python -m benchmarks.tune_valve [FIRST_SEED] [further flags for hil tune]
"""

import json
import statistics
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

from benchmarks.running import cost_of

ROOT = Path(__file__).parents[1]
SEEDS = 10
TARGET = 2.3


def install(folder):
    build = [sys.executable, "-m", "build", "--wheel", "--outdir", folder, ROOT]
    subprocess.run(build, check=True, capture_output=True)
    venv.create(folder / "venv", with_pip=True)
    pip = [folder / "venv/bin/pip", "install", *folder.glob("*.whl")]
    subprocess.run(pip, check=True, capture_output=True)
    return folder / "venv/bin/hil"


def main(first_seed="201", *flags):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        hil = install(folder)
        print("| Seed | Before | After | Steps | Tripped trials | Seconds | MB |")
        print("|---|---|---|---|---|---|---|")
        grades = []
        for seed in range(int(first_seed), int(first_seed) + SEEDS):
            command = [hil, "tune", "valve", "--seed", str(seed), "--json", *flags]
            seconds, _, megabytes, output = cost_of(*command, folder=folder)
            result = json.loads(output)
            (folder / result["run"]).unlink()
            grades.append(result["grade"])
            print(
                f"| {seed} | {result['baseline']:.2f} | {result['grade']:.2f} | {result['steps']} "
                f"| {result['trips'] / result['trials']:.1%} | {seconds:.1f} | {megabytes:.0f} |",
                flush=True,
            )
        reached = sum(grade <= TARGET for grade in grades)
        print(f"\n{reached} of {SEEDS} reach {TARGET}; median {statistics.median(grades):.2f}")
        helps = [cost_of(hil, "--help", folder=folder).wall for _ in range(9)]
        print(f"hil --help: median {statistics.median(helps):.2f} s")


if __name__ == "__main__":
    main(*sys.argv[1:])
