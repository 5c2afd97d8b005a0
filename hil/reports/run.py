"""What a page needs of a run, read from its journal."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats
from hil.journal import Event, Journal, Purpose, Step, Trip, queries
from hil.journal.queries import Mishap, StoredPass
from hil.loop.candidate import REMEMBERED_PASSES
from hil.loop.player import TRIPPED
from hil.loop.sitting import stored_rig
from hil.loop.statistics import interval
from hil.rig.file import Rig

MOST_STEPS_READ = 40_000
START = 0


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

    @property
    def trip(self) -> Trip | None:
        return next((s.played.trip for s in self.shown.values() if s.played.trip), None)


@dataclass(frozen=True)
class Run:
    path: Path
    rig: Rig
    header: Mapping[str, Any]
    damage: str | None
    steps: int
    events: Sequence[Event]
    result: Event | None
    before: Side
    after: Side
    """The result, or the best so far. It is `before` itself while nothing has beaten the start."""
    start_passes: Sequence[StoredPass]
    passes: Sequence[StoredPass]
    mishaps: Sequence[Mishap]

    @property
    def is_sampled(self) -> bool:
        return self.steps > MOST_STEPS_READ

    @property
    def is_improved(self) -> bool:
        return self.after is not self.before

    @property
    def is_verified(self) -> bool:
        return self.result is not None and self.result.data.get("verified", True)

    @property
    def trips(self) -> list[Mishap]:
        return [mishap for mishap in self.mishaps if mishap.trip]

    @property
    def seconds(self) -> float:
        return float(self.rig_time(self.steps))

    @cached_property
    def trials(self) -> list[StoredPass]:
        """The first pass of each candidate that the search proposed."""
        return [played for played in self.passes if played.purpose == Purpose.SEARCH]

    @cached_property
    def points(self) -> Floats:
        """Where `trials` lie in the unit cube, a row each."""
        space = self.rig.space
        points = [space.point(played.parameters) for played in self.trials]
        return np.array(points).reshape(len(points), len(space.names))

    def events_of(self, kind: str) -> list[Event]:
        return [event for event in self.events if event.kind == kind]

    def rig_time(self, steps: ArrayLike) -> Floats:
        """The seconds played by the end of these steps: a hold each, less what mishaps cut off."""
        hold = self.rig.tables.experiment.hold
        lost = np.cumsum([0.0, *(hold - mishap.seconds for mishap in self.mishaps)])
        earlier = np.searchsorted([mishap.step for mishap in self.mishaps], steps, side="right")
        return np.asarray(np.asarray(steps) * hold - lost[earlier], dtype=np.float64)


def read_run(path: Path) -> Run:
    with Journal(path) as journal:
        rig = stored_rig(journal)
        length = len(rig.tables.experiment.steps)
        # A running journal may have gained events since its steps were counted.
        events = [event for event in journal.events() if event.after_step <= journal.step_count]
        latest = {event.kind: event for event in events}
        result = latest.get("result")
        leader = latest["best"].data["trial"] if "best" in latest and not result else START
        watched = list(queries.passes_of(journal, length, (START, leader)))
        start_passes = [played for played in watched if played.trial == START]
        if result:
            before, after = _judged_sides(journal, rig, events, result, start_passes)
        else:
            before = after = _side(journal, journal.header["start"], _recent(start_passes))
            if leading := [played for played in watched if played.trial != START]:
                after = _side(journal, leading[0].parameters, _recent(leading))
        return Run(
            path=path,
            rig=rig,
            header=journal.header,
            damage=journal.damage,
            steps=journal.step_count,
            events=events,
            result=result,
            before=before,
            after=after,
            start_passes=start_passes,
            passes=list(queries.sampled_passes(journal, length, MOST_STEPS_READ)),
            mishaps=list(queries.mishaps(journal)),
        )


def _judged_sides(
    journal: Journal,
    rig: Rig,
    events: Sequence[Event],
    result: Event,
    start_passes: Sequence[StoredPass],
) -> tuple[Side, Side]:
    data, end = result.data, result.after_step
    earlier = [played for played in start_passes if played.last_step <= end]
    if not data["improved"]:
        behind = _ended(earlier)[-data["passes"] :]
        only = _side(journal, journal.header["start"], behind, data["grade"])
        return only, only
    finishes = (e.after_step for e in events if e.kind == "finish" and e.after_step < end)
    length = len(rig.tables.experiment.steps)
    finale = queries.passes_between(journal, length, max(finishes, default=0), end)
    fresh = _ended([played for played in finale if played.purpose == Purpose.VERIFY])
    baseline = _recent(earlier, data["baseline"])
    values = [data["parameters"][name] for name in rig.space.names]
    return (
        _side(journal, journal.header["start"], baseline, data["baseline"]),
        _side(journal, values, fresh[-data["passes"] :], data["grade"]),
    )


def _ended(passes: Sequence[StoredPass]) -> list[StoredPass]:
    return [p for p in passes if p.grade is not None or p.tripped_at is not None]


def _recent(passes: Sequence[StoredPass], mean: float = math.nan) -> list[StoredPass]:
    """The latest passes. A result does not list those behind its baseline, but gives their mean."""
    ended = [played for played in passes if played.grade is not None]
    if not ended:
        return _ended(passes)
    for first in range(len(ended)):
        if math.isclose(fmean(played.grade or 0.0 for played in ended[first:]), mean):
            return ended[first:]
    return ended[-REMEMBERED_PASSES:]


def _side(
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
    )
