"""How often the reported interval holds the long-run grade, over model-free runs of a rig.

python -m benchmarks.interval_coverage [RUNS] [RIG...]

The long-run grade is measured outside the loop: the winner plays pass after pass on a fresh
simulation with another seed, and is given time to come to rest before each.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import hil
from benchmarks.rig_time.problems import PROBLEMS
from fuzzy_quality import grade_pass
from hil.devices.registry import context_for, driver_for
from hil.execution.homing import residual_rms

FIRST_SEED = 1001
LONG_RUN = 600
WARM_UP = 20


def long_run_grade(rig, parameters, seed):
    device = driver_for(rig).open(context_for(rig, seed))
    device.write_parameters(parameters)
    experiment = rig.tables.experiment
    rest, first = experiment.steps[0]
    grades, trace = [], None
    for _ in range(WARM_UP + LONG_RUN):
        for _ in range(20):
            if trace and residual_rms(trace, rest) <= rig.quality.band.at(abs(first - rest)):
                break
            (trace,) = device.step(rest, experiment.hold)
        steps = []
        for start, target in experiment.steps:
            (trace,) = device.step(target, experiment.hold)
            steps.append(rig.quality.grade(trace, start, target).grade)
        grades.append(grade_pass(steps))
    return statistics.fmean(grades[WARM_UP:])


def main(runs="100", *names):
    print("| Rig | Held | Refused | Long run above | Below | Median grade | Median width |")
    print("|---|---|---|---|---|---|---|")
    for name in names or ("noisy", "heater", "transfer-function", "servo"):
        rig = hil.load_rig(PROBLEMS[name].source if name in PROBLEMS else name)
        found = []
        for seed in range(FIRST_SEED, FIRST_SEED + int(runs)):
            with tempfile.TemporaryDirectory() as folder:
                run = Path(folder) / "run.hil"
                outcome = hil.tune(rig, "model-free", seed=seed, out=run, report=False)
            if outcome.interval:
                truth = long_run_grade(rig, outcome.parameters, seed + 10**6)
                found.append((*outcome.interval, truth))
        above = sum(truth > high for _, high, truth in found)
        below = sum(truth < low for low, _, truth in found)
        grade = statistics.median(truth for *_, truth in found)
        width = statistics.median(high - low for low, high, _ in found)
        counts = f"{len(found) - above - below} | {int(runs) - len(found)} | {above} | {below}"
        print(f"| {name} | {counts} | {grade:.2f} | {width:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
