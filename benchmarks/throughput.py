"""The cost of one step in the whole loop, over a valve run of ten times the default budget.

python -m benchmarks.throughput [STRATEGY]

The default, `cma`, hardly thinks, and so shows what simulating, grading and journalling cost.
"""

import resource
import sys
import tempfile
import time
import timeit
from itertools import pairwise
from pathlib import Path

import hil
from benchmarks.running import RSS_PER_MEGABYTE
from fuzzy_quality import grade_ratios, infer
from hil.core.records import Step
from hil.tuning.budget import StoppingRule, default_budget

STRETCHES = 10


def main(strategy="cma"):
    rig = hil.load_rig("valve")
    stretch = default_budget(rig)
    marks = []
    StoppingRule.is_met = lambda rule, grade: False  # the run is to use its whole budget

    def mark(record):
        if isinstance(record, Step) and record.number % (stretch - 200) == 1:
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / RSS_PER_MEGABYTE
            marks.append((record.number, time.perf_counter(), peak))

    with tempfile.TemporaryDirectory() as folder:
        hil.tune(rig, strategy, budget=100, out=Path(folder) / "imports.hil", report=False)
        path = Path(folder) / "run.hil"
        outcome = hil.tune(
            rig, strategy, STRETCHES * stretch, out=path, report=False, listener=mark
        )
        size = path.stat().st_size
    print("| Up to step | µs a step | Times faster than the rig | Peak MB |\n|---|---|---|---|")
    for (first, begun, _), (last, ended, peak) in pairwise(marks):
        each = (ended - begun) / (last - first)
        speed = outcome.rig_time / outcome.steps / each
        print(f"| {last} | {1e6 * each:.0f} | {speed:.0f} | {peak:.0f} |")
    print(f"\ngrade {outcome.grade:.2f}; journal {size / outcome.steps:.0f} bytes a step")

    ratios = {"reach_time": 0.9, "overshoot": 0.4, "ring_down": 1.2, "oscillation": 0.1}
    for name, grade in (("closed form", grade_ratios), ("scikit-fuzzy", infer)):
        seconds = min(timeit.repeat(lambda grade=grade: grade(ratios), number=100, repeat=3)) / 100
        print(f"one fuzzy grade, {name}: {1e6 * seconds:.0f} µs")


if __name__ == "__main__":
    main(*sys.argv[1:])
