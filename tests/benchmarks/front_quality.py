"""How good and how true the front of `servo-trade-off` is.

python -m tests.benchmarks.front_quality [SEEDS] [STRATEGY...]

Each member's long-run objectives are measured outside the loop, on a fresh simulation with another
seed. The hypervolume is that of these. Intervals and errors are of members with a passing grade.
"""

import sys
import tempfile
from pathlib import Path
from statistics import fmean, median

import moocore
import numpy as np

import hil
from fuzzy_quality.rules import FAILED
from hil.devices.catalogue import context_for, driver_for
from hil.journal import Played, Purpose, Step
from hil.loop.rest import unrest
from hil.loop.scorecard import Scorecard

RIG = hil.load_rig("servo-trade-off")
REFERENCE = np.array([0.15, 20.0, 6.0])
"""Reach time, overshoot and effort beyond which a member adds nothing to the hypervolume."""
LONG_RUN_PASSES = 20


def long_run(parameters, seed):
    """The mean objectives and grade on a rig that has run nothing else, as after `hil apply`."""
    experiment = RIG.tables.experiment
    device = driver_for(RIG).open(context_for(RIG, seed))
    device.write_parameters(parameters)
    (rest, first), passes, trace = experiment.steps[0], [], None
    for _ in range(LONG_RUN_PASSES):
        for _ in range(20):
            if trace and unrest(trace, rest) <= RIG.quality.band.at(abs(first - rest)):
                break
            [trace] = device.step(rest, experiment.hold)
        card = Scorecard(RIG)
        for position, (start, target) in enumerate(experiment.steps):
            [trace] = device.step(target, experiment.hold)
            step = Step(0, (), Purpose.VERIFY, target, Played(trace), 0.0, position=position)
            card.add(step, RIG.quality.grade(trace, start, target))
        played = card.finished()
        passes.append([*played.objectives, played.value])
    return np.mean(passes, axis=0)


def measure(strategy, seeds):
    volumes, grades, trips, held, grades_held, errors = ([] for _ in range(6))
    for seed in range(1, seeds + 1):
        with tempfile.TemporaryDirectory() as folder:
            outcome = hil.tune(RIG, strategy, seed=seed, out=Path(folder) / "run.hil", report=False)
        found = np.array([long_run(member["parameters"], 1000 + seed) for member in outcome.front])
        truths = found[:, :-1]
        volumes.append(moocore.hypervolume(truths / REFERENCE, ref=np.ones(len(REFERENCE))))
        grades.append(outcome.grade)
        trips.append(outcome.trips)
        for member, truth, grade in zip(outcome.front, truths, found[:, -1], strict=True):
            if member["grade"] < FAILED:
                estimates = member["objectives"].values()
                lows, highs = np.transpose([estimate["interval"] for estimate in estimates])
                held.extend((lows <= truth) & (truth <= highs))
                grades_held.append(member["interval"][0] <= grade <= member["interval"][1])
                errors.append(abs([estimate["value"] for estimate in estimates] - truth))
    reach_time, overshoot, _ = np.quantile(errors, 0.9, axis=0)
    print(
        f"| `{strategy}` | {fmean(volumes):.3f} | {median(grades):.2f} | {fmean(trips):.1f} | "
        f"{100 * fmean(held):.0f} %, {100 * fmean(grades_held):.0f} % | "
        f"{1000 * reach_time:.1f} ms, {overshoot:.1f} points |"
    )


def main(seeds=10, *strategies):
    print(
        "| Strategy | Hypervolume | Default's grade | Trips | "
        "Intervals that held: objectives, grade | "
        "Error in reach time and overshoot, at most, in 9 of 10 |"
    )
    print("|---" * 6 + "|")
    for strategy in strategies or ("auto", "surrogate", "pareto"):
        measure(strategy, int(seeds))


if __name__ == "__main__":
    main(*sys.argv[1:])
