"""Tuning on several scattered valves against tuning on one, judged on valves that neither saw.

python -m benchmarks.unseen_valves [SEEDS] [STEPS]

Every tuning gets the same number of steps, summed over its valves.
"""

import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import tomli_w

import hil
from fuzzy_quality.rules import FAILED
from hil.analysis.campaigns.grading import open_evaluator
from hil.core.results import TRIPPED
from hil.rig.file import parse_rig, shipped_rigs

FIRST_SEED = 101
UNSEEN, UNSEEN_SEED, PASSES = 60, 999, 3
VALVES = tomllib.loads(shipped_rigs()["valves"].read_text())
SERIES = VALVES["cases"]["valve"]
TUNED_ON = {
    "the nominal valve": None,
    "one scattered valve": {"valve": SERIES | {"copies": 1}},
    f"{SERIES['copies']} scattered valves": VALVES["cases"],
}


def rig_with(cases):
    tables = {key: table for key, table in VALVES.items() if key != "cases"}
    return parse_rig(tomli_w.dumps(tables | ({"cases": cases} if cases else {})), "valves", Path())


def tuned(cases, seed, budget):
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "run.hil"
        return hil.tune(rig_with(cases), budget=budget, seed=seed, out=out, report=False)


def on_unseen(parameters):
    """Each valve's mean grade, which is 30 or more if it tripped."""
    grades = []
    for valve in rig_with({"valve": SERIES | {"copies": UNSEEN}}).cases.values():
        with open_evaluator(valve, UNSEEN_SEED) as evaluator:
            candidate = evaluator.candidate(tuple(parameters.values()))
            for _ in range(PASSES):
                evaluator.evaluate(candidate)
        grades.append(candidate.value)
    return np.array(grades)


def main(seeds=5, steps=VALVES["search"]["budget"]):
    print("| Tuned on | Seed | Own | Unseen: mean | Median | 90th percentile | Failed | Tripped |")
    print("|---|---|---|---|---|---|---|---|")
    for name, cases in TUNED_ON.items():
        rows = []
        for seed in range(FIRST_SEED, FIRST_SEED + int(seeds)):
            outcome = tuned(cases, seed, int(steps))
            grades = on_unseen(outcome.parameters)
            shares = np.mean(grades >= FAILED), np.mean(grades >= TRIPPED)
            rows.append((outcome.grade, grades.mean(), *np.percentile(grades, [50, 90]), *shares))
            show(name, seed, rows[-1])
        show(name, "mean", np.mean(rows, axis=0))


def show(name, seed, figures):
    row = "| {} | {} | {:.2f} | {:.2f} | {:.2f} | {:.2f} | {:.0%} | {:.0%} |"
    print(row.format(name, seed, *figures), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
