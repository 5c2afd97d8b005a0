"""One run of one tuner on one problem."""

import math
import subprocess
import warnings
from contextlib import suppress
from functools import partial

from benchmarks.rig_time import peers
from benchmarks.rig_time.problems import HERE, PROBLEMS, edited
from benchmarks.rig_time.results import Result
from benchmarks.rig_time.rule import simc
from hil.analysis.campaigns.grading import open_evaluator
from hil.analysis.campaigns.race import ReferenceGrader, TargetReached, dry_run
from hil.core.records import Step
from hil.execution.evaluator import OutOfSteps

DECENTRALISED = ("es-hybrid", "es-alternating", "es-simultaneous")
_BOLD = {
    "auto": {},
    "model-free": {"strategy": "model-free"},
    **{name: {"strategy": name, "method": "model-free"} for name in (*DECENTRALISED, "es")},
}
# Each is `hil tune` with these keys in the rig file's `[search]`.
OURS = {
    **_BOLD,
    **{f"{name}-cautious": search | {"cautious": True} for name, search in _BOLD.items()},
    **{f"{name}-twin": {"strategy": name} for name in DECENTRALISED},
    **{f"{name}-plain": {"strategy": name, "method": "plain"} for name in DECENTRALISED},
    **{f"{name}-once": _BOLD[name] | {"repeats": 1} for name in ("model-free", *DECENTRALISED)},
}
PEERS = peers.PEERS | {"simc": simc}
TUNERS = [*OURS, *PEERS]
# With 24 parameters these think for far longer than the rig plays.
MOST_STEPS = {"lq-cma": 18_000, "optuna": 9_000}
FEW_PARAMETERS_ONLY = ("simc", "optuna-gp")
KEPT_STEPS = 50
EARLY_TRIALS = 30


def applies(tuner, problem):
    return not (problem.is_valve and tuner in FEW_PARAMETERS_ONLY)


def budget_of(tuner, problem):
    return min(problem.budget, MOST_STEPS.get(tuner, problem.budget))


def present_commit():
    """With a plus if the source differs from it."""
    git = partial(subprocess.run, cwd=HERE, capture_output=True, text=True, check=True)
    has_changed = git(["git", "status", "--porcelain", "--", ":/*.py", ":/*.toml"]).stdout
    return git(["git", "rev-parse", "--short=7", "HEAD"]).stdout.strip() + "+" * bool(has_changed)


def run(task):
    name, tuner, seed, commit = task
    problem = PROBLEMS[name]
    rig, budget, target = problem.rig(seed), budget_of(tuner, problem), problem.target(seed)
    play = partial(run_ours, OURS[tuner]) if tuner in OURS else partial(run_peer, PEERS[tuner])
    found, whole = play(rig, seed, budget, target)
    counts = (int(found[name]) for name in ("arrived", "steps", "trials", "trips"))
    early = [check for check in found["curve"] if check.trials <= EARLY_TRIALS]
    grades = (round(part[-1].grade, 2) if part else math.inf for part in (found["curve"], early))
    cpu_seconds = round(found["cpu_seconds"], 1)
    return Result(name, tuner, seed, commit, budget, target, *counts, *grades, cpu_seconds, *whole)


def run_ours(search, rig, seed, budget, target):
    """One grader watches for the first success, and another grades the whole run's result."""
    first, last = ReferenceGrader(rig, seed, target), ReferenceGrader(rig, seed, target)

    def listen(record):
        if isinstance(record, Step):
            last(record)
        if not first.has_arrived:
            with suppress(TargetReached):
                first(record)

    result = dry_run(edited(rig, "search", **search), None, budget, seed, listener=listen)
    found = first.record()
    last.conclude(tuple(result["parameters"][name] for name in rig.space.names))
    if not first.has_arrived:
        found |= {"arrived": last.has_arrived, "curve": [*first.curve, *last.curve]}
    whole = result["steps"], result["trials"], result["trips"], round(last.curve[-1].grade, 2)
    return found, whole


def run_peer(peer, rig, seed, budget, target):
    """A peer never ends by itself, so it is stopped at its first success and has no whole run."""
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
    return grader.record(), ()
