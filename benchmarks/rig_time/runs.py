"""One run of one tuner on one problem."""

import math
import warnings
from contextlib import suppress

from benchmarks.rig_time import peers
from benchmarks.rig_time.problems import PROBLEMS, edited
from benchmarks.rig_time.results import Result
from benchmarks.rig_time.rule import simc
from hil.analysis.campaigns.grading import open_evaluator
from hil.analysis.campaigns.race import BenchmarkRun, ReferenceGrader, TargetReached, run_benchmark
from hil.analysis.campaigns.units import Source
from hil.execution.evaluator import OutOfSteps
from hil.journal import Step

OURS = {
    "twin": {"strategy": "twin"},
    "twin-cautious": {"strategy": "twin", "cautious": True},
    "twin-wrong-model": {"strategy": "twin"},
    "auto": {"strategy": "auto"},
    "auto-cautious": {"strategy": "auto", "cautious": True},
    "auto-repeats-1": {"strategy": "auto", "repeats": 1},
    "auto-repeats-5": {"strategy": "auto", "repeats": 5},
}
PEERS = peers.PEERS | {"simc": simc}
TUNERS = [*OURS, *PEERS]
# With 24 parameters these think for far longer than the rig plays.
MOST_STEPS = {"lq-cma": 18_000, "optuna": 9_000}
KEPT_STEPS = 50
EARLY_TRIALS = 30


def applies(tuner, problem):
    return tuner != ("simc" if problem.is_valve else "twin-wrong-model")


def budget_of(tuner, problem):
    return min(problem.budget, MOST_STEPS.get(tuner, problem.budget))


def run(key):
    name, tuner, seed = key
    problem = PROBLEMS[name]
    rig, budget, target = problem.rig(seed), budget_of(tuner, problem), problem.target(seed)
    if tuner == "twin-wrong-model":
        rig = edited(rig, "model", plant="first-order")
    if tuner in OURS:
        task = BenchmarkRun(Source.of(rig), seed=seed, budget=budget, target=target, **OURS[tuner])
        found = run_benchmark(task)
        if found["failure"]:
            print(f"{key} failed: {found['failure']}", flush=True)
    else:
        found = run_peer(PEERS[tuner], rig, seed, budget, target)
    counts = (int(found[name]) for name in ("arrived", "steps", "trials", "trips"))
    early = [check for check in found["curve"] if check.trials <= EARLY_TRIALS]
    grades = (round(part[-1].grade, 2) if part else math.inf for part in (found["curve"], early))
    return Result(*key, budget, target, *counts, *grades, round(found["cpu_seconds"], 1))


def run_peer(peer, rig, seed, budget, target):
    grader, first_steps = ReferenceGrader(rig, seed, target), []

    def listen(record):
        grader(record)
        if isinstance(record, Step) and len(first_steps) < KEPT_STEPS:
            first_steps.append(record)

    with (
        open_evaluator(rig, seed, listener=listen) as evaluator,
        warnings.catch_warnings(action="ignore"),
    ):
        task = peers.Task(rig, evaluator, grader, seed, budget, first_steps)
        with suppress(TargetReached):
            with suppress(OutOfSteps):
                peer(task)
            grader.conclude(task.values(task.last_word()))
    return grader.record()
