"""What a page needs of a run, read from its journal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats
from hil.journal import Event, Journal, Purpose, Step, queries
from hil.journal.header import stored_rig
from hil.journal.queries import Mishap, StoredPass
from hil.reports.html.sides import Side, judged_sides, member_sides, recent, side_of, steps_by_case
from hil.rig.file import Rig

MOST_STEPS_READ = 40_000
START = 0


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
    members: Sequence[Side] = ()
    """Those of the result's front."""
    case_steps: Mapping[str, Mapping[int, Step]] = field(default_factory=dict)
    """Of the typical pass of `after`."""

    @property
    def is_simulated(self) -> bool:
        return all(unit.tables.device.get("driver") == "sim" for unit in self.rig.units.values())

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

    @property
    def _step_seconds(self) -> float:
        """A hold, or on average less with a sweep, whose sines count as whole steps."""
        experiment, sweep = self.rig.tables.experiment, self.rig.sweep
        if sweep is None:
            return experiment.hold
        seconds = len(experiment.steps) * experiment.hold + sum(s.duration for s in sweep.sines)
        return seconds / (len(experiment.steps) + sweep.cost)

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
        hold = self._step_seconds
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
            before, after = judged_sides(journal, rig, events, result, start_passes)
        else:
            before = after = side_of(journal, journal.header["start"], recent(start_passes))
            if leading := [played for played in watched if played.trial != START]:
                after = side_of(journal, leading[0].parameters, recent(leading))
        front = result.data.get("front") if result else None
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
            members=member_sides(journal, rig, front) if front else (),
            case_steps=steps_by_case(journal, after),
        )
