"""Ranks the candidates of a stored run, for a replay or for a search that goes on from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median, stdev
from typing import Any

import numpy as np

from hil.core.records import Tally
from hil.errors import InputError
from hil.execution.candidate import Pass
from hil.execution.stored_run import StoredPass, StoredRun, result_in
from hil.rig.file import Rig
from hil.rig.parameters import Values

# Among thousands of single passes, the best is about this many deviations luckier than it deserves.
LUCK = 3.0
SEEDS = 3
ELITE = 30
SPREAD_RANGE = (0.02, 0.1)


@dataclass(frozen=True)
class StoredTrial:
    """A candidate of a stored run."""

    number: int
    values: Values
    grades: list[float]
    """Of its complete passes."""
    former_grades: list[float]
    """The same passes, as the run graded them."""
    most_steps: int
    has_tripped: bool

    @property
    def is_sound(self) -> bool:
        return bool(self.grades) and not self.has_tripped


def stored_trials(run: StoredRun) -> dict[int, StoredTrial]:
    """By number. Traces are graded anew only if the run is read under other requirements."""
    trials = {}
    for passes in run.passes_by_trial():
        former = [played.grade for played in passes if played.grade is not None]
        grades = [p.value for p in graded_passes(run, passes)] if run.is_regraded else former
        trials[passes[0].trial] = StoredTrial(
            number=passes[0].trial,
            values=passes[0].parameters,
            grades=grades,
            former_grades=former,
            most_steps=max(played.graded_tests for played in passes),
            has_tripped=any(played.tripped_at is not None for played in passes),
        )
    return trials


def graded_passes(run: StoredRun, passes: Sequence[StoredPass]) -> list[Pass]:
    """The complete ones, graded anew from their traces."""
    graded = (run.graded(run.steps_of(played)) for played in passes if played.grade is not None)
    return [played for played in graded if played is not None]


def ranked(trials: dict[int, StoredTrial], former: bool = False) -> list[StoredTrial]:
    """The sound trials, best first, with a handicap for those that were measured little."""
    sound = [trial for trial in trials.values() if trial.is_sound]
    grades = {t.number: t.former_grades if former else t.grades for t in sound}
    repeated = sorted((g for g in grades.values() if len(g) > 1), key=fmean)[:20]
    noise = median(stdev(g) for g in repeated) if repeated else 0.0

    def prudent_grade(trial: StoredTrial) -> float:
        return fmean(grades[trial.number]) + LUCK * noise / math.sqrt(len(trial.grades))

    return sorted(sound, key=prudent_grade)


def stored_tally(run: StoredRun) -> Tally:
    tally = Tally()
    for step in run.steps():
        tally.count(step.played)
        tally.homings += step.trial is None
        tally.trials = max(tally.trials, step.trial or 0)
        tally.passes = max(tally.passes, step.pass_number or 0)
    return tally


def best_of(run: StoredRun, rig: Rig) -> list[dict[str, float]]:
    """Another run's best parameter sets, for a search on `rig` to begin with."""
    names, path = run.rig.space.names, run.journal.path
    if not set(names) & set(rig.space.names):
        raise InputError(
            f"{path}: it tuned {', '.join(names)}, none of which is in "
            f"{rig.name}; give --from a run of the same controller"
        )
    results = [result_in(event)["parameters"] for event in run.journal.events("result")]
    if not (elite := _elite(run) or results[-1:]):
        raise InputError(f"{path}: it holds no complete pass to start from")
    return elite


def warm_start(best: Sequence[dict[str, float]], rig: Rig, start: Values) -> dict[str, Any]:
    """The first few of these sets, to be measured again, and how widely to search around them.

    Parameters are matched by name and moved into the new bounds. New ones keep their start.
    """
    if not best:
        return {"seeds": [], "spread": None}
    named = [rig.space.named(start) | one for one in best]
    elite = [tuple(p.permitted(one[n]) for n, p in rig.tables.parameters.items()) for one in named]
    scatter = np.sqrt(np.var([rig.space.point(values) for values in elite], axis=0).mean())
    seeds = [values for values in dict.fromkeys(elite) if values != start][:SEEDS]
    return {"seeds": seeds, "spread": float(np.clip(scatter, *SPREAD_RANGE))}


def restart(run: StoredRun) -> dict[str, Any]:
    """What a run needs to go on from its own measurements. Its last result is tried first."""
    results = [result_in(event)["parameters"] for event in run.journal.events("result")[-1:]]
    warm = warm_start([*results, *_elite(run)], run.rig, tuple(run.journal.header["start"]))
    return {"warm_start": warm, "tally": stored_tally(run).as_stored()}


def _elite(run: StoredRun) -> list[dict[str, float]]:
    return [run.rig.space.named(trial.values) for trial in ranked(stored_trials(run))[:ELITE]]
