"""How good and how true the front of `servo-trade-off` is.

python -m benchmarks.front_quality [SEEDS] [STRATEGY...]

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
from benchmarks.running import print_table
from fuzzy_quality.rules import FAILED
from hil.analysis.campaigns.grading import open_evaluator

RIG = hil.load_rig("servo-trade-off")
REFERENCE = np.array([0.15, 20.0, 6.0])
"""Reach time, overshoot and effort beyond which a member adds nothing to the hypervolume."""
LONG_RUN_PASSES = 20


def long_run(parameters, seed):
    """The mean objectives and grade on a rig that has run nothing else, as after `hil apply`."""
    with open_evaluator(RIG, seed, start=tuple(parameters.values())) as evaluator:
        passes = [evaluator.evaluate(evaluator.start) for _ in range(LONG_RUN_PASSES)]
    figures = [[*(REFERENCE if p.trip else p.objectives), p.value] for p in passes]
    return np.mean(figures, axis=0)


def measure(strategy, seeds):
    volumes, grades, trips, held, grades_held, refused, errors = ([] for _ in range(7))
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
                refused.append(member["interval"] is None)
                if member["interval"]:
                    lows, highs = np.transpose([estimate["interval"] for estimate in estimates])
                    held.extend((lows <= truth) & (truth <= highs))
                    grades_held.append(member["interval"][0] <= grade <= member["interval"][1])
                errors.append(abs([estimate["value"] for estimate in estimates] - truth))
    reach_time, overshoot, _ = np.quantile(errors, 0.9, axis=0)
    return [
        f"`{strategy}`",
        f"{fmean(volumes):.3f}",
        f"{median(grades):.2f}",
        f"{fmean(trips):.1f}",
        f"{100 * fmean(held):.0f} %, {100 * fmean(grades_held):.0f} %",
        f"{100 * fmean(refused):.0f} %",
        f"{1000 * reach_time:.1f} ms, {overshoot:.1f} points",
    ]


def main(seeds=10, *strategies):
    header = [
        *("Strategy", "Hypervolume", "Default's grade", "Trips"),
        "Intervals that held: objectives, grade",
        "Refused",
        "Error in reach time and overshoot, at most, in 9 of 10",
    ]
    chosen = strategies or ("auto", "surrogate", "pareto")
    print_table(header, (measure(strategy, int(seeds)) for strategy in chosen))


if __name__ == "__main__":
    main(*sys.argv[1:])
