"""The parameter sets that a page compares, each with the stored passes behind its figures."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from statistics import fmean
from typing import Any

from hil.core.statistics import interval
from hil.journal import Event, Journal, Purpose, Step, Trip, pieces, queries
from hil.journal.queries import StoredPass
from hil.loop.candidate import REMEMBERED_PASSES
from hil.loop.player import TRIPPED
from hil.rig.file import Rig

MOST_CASES_DRAWN = 12


@dataclass(frozen=True)
class Side:
    """Before or after: a parameter set, and the passes that it is judged on."""

    values: Sequence[float]
    grade: float | None
    """None if it has tripped, or has not completed a pass yet."""
    interval: Sequence[float] | None
    grades: Sequence[float]
    features: Sequence[Mapping[int, Mapping[str, float | None]]]
    """For each pass, by position."""
    shown: Mapping[int, Step]
    """By position: the pass that tripped, or else the one nearest to the mean grade."""
    typical: StoredPass | None = None
    """That pass."""
    tripped_sine: Step | None = None
    """If that pass tripped in the sweep."""

    @property
    def trip(self) -> Trip | None:
        steps = [self.tripped_sine] if self.tripped_sine else self.shown.values()
        return next((step.played.trip for step in steps if step.played.trip), None)


def judged_sides(
    journal: Journal,
    rig: Rig,
    events: Sequence[Event],
    result: Event,
    start_passes: Sequence[StoredPass],
) -> tuple[Side, Side]:
    data, end = result.data, result.after_step
    earlier = [played for played in start_passes if played.last_step <= end]
    if behind := data.get("baseline_passes"):
        baseline = _last(start_passes, behind["count"], behind["last_step"])
    else:
        baseline = recent(earlier, data["baseline"])
    before = side_of(journal, journal.header["start"], baseline, data["baseline"])
    if default := [member for member in data.get("front", ()) if member["is_default"]]:
        [after] = member_sides(journal, rig, default)
        return before if data["improved"] else after, after
    if not data["improved"]:
        own = _ended(earlier)[-data["passes"] :]
        only = side_of(journal, journal.header["start"], own, data["grade"])
        return only, only
    finishes = (e.after_step for e in events if e.kind == "finish" and e.after_step < end)
    length = len(rig.tables.experiment.steps)
    finale = queries.passes_between(journal, length, max(finishes, default=0), end)
    values = [data["parameters"][name] for name in rig.space.names]
    fresh = _ended([p for p in finale if p.purpose == Purpose.VERIFY and p.parameters == values])
    return before, side_of(journal, values, fresh[-data["passes"] :], data["grade"])


def member_sides(journal: Journal, rig: Rig, front: Sequence[Mapping[str, Any]]) -> list[Side]:
    trials = tuple(member["trial"] for member in front)
    passes = list(queries.passes_of(journal, len(rig.tables.experiment.steps), trials))
    sides = []
    for member in front:
        own = [played for played in passes if played.trial == member["trial"]]
        fresh = _last(own, member["passes"], member["last_step"])
        values = [member["parameters"][name] for name in rig.space.names]
        side = side_of(journal, values, fresh, member["grade"])
        sides.append(replace(side, interval=member["interval"]))
    return sides


def steps_by_case(journal: Journal, side: Side) -> dict[str, Mapping[int, Step]]:
    """The typical pass on each of its worst cases, the worst first."""
    if (played := side.typical) is None:
        return {}
    worst = sorted(played.case_grades, key=lambda case: -played.case_grades[case])
    return {
        case: queries.steps_of(journal, replace(played, case=case))
        for case in worst[:MOST_CASES_DRAWN]
    }


def _last(passes: Sequence[StoredPass], count: int, last_step: int) -> list[StoredPass]:
    """The passes that a result names. Without any, it rests on those that tripped."""
    ended = _ended([played for played in passes if played.last_step <= last_step])
    return [played for played in ended if played.grade is not None][-count:] if count else ended


def _ended(passes: Sequence[StoredPass]) -> list[StoredPass]:
    return [p for p in passes if p.grade is not None or p.tripped_at is not None]


def recent(passes: Sequence[StoredPass], mean: float = math.nan) -> list[StoredPass]:
    """The latest passes, or for an old result those that make its baseline `mean`."""
    ended = [played for played in passes if played.grade is not None]
    if not ended:
        return _ended(passes)
    for first in range(len(ended)):
        if math.isclose(fmean(played.grade or 0.0 for played in ended[first:]), mean):
            return ended[first:]
    return ended[-REMEMBERED_PASSES:]


def side_of(
    journal: Journal,
    values: Sequence[float],
    passes: Sequence[StoredPass],
    grade: float | None = None,
) -> Side:
    grades = [played.grade for played in passes if played.grade is not None]
    tripped = [played for played in passes if played.tripped_at is not None]
    if grade is None:
        grade = fmean(grades) if grades else TRIPPED
    typical = min(tripped or passes, key=lambda p: abs((p.grade or 0.0) - grade), default=None)
    is_graded = grade < TRIPPED and not tripped
    return Side(
        values=values,
        grade=grade if is_graded else None,
        interval=interval(grades) if is_graded else None,
        grades=grades,
        features=[queries.features_of(journal, played) for played in passes],
        shown=queries.steps_of(journal, typical) if typical else {},
        typical=typical,
        tripped_sine=_tripped_sine(journal, typical) if typical and tripped else None,
    )


def _tripped_sine(journal: Journal, played: StoredPass) -> Step | None:
    steps = islice(journal.steps(played.first_step - 1), played.last_step - played.first_step + 1)
    own = [
        step for step in pieces.joined(steps) if step.case == played.case and step.trial is not None
    ]
    return own[-1] if own[-1].frequency and own[-1].played.trip else None
