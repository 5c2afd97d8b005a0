"""What a page needs of a run, read from its journal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality.trace import Floats
from hil.core.records import Event, Purpose, Step
from hil.core.results import Prediction
from hil.devices.registry import is_model
from hil.execution.stored_run import START, AbortedStep, StoredPass, StoredRun, Timeline
from hil.journal import Journal
from hil.reports.html.sides import (
    ComparedResult,
    StepsByTest,
    sides_of_result,
    sides_so_far,
    steps_by_case,
)
from hil.rig.file import Rig
from hil.tuning.settings import VERIFY

MOST_STEPS_READ = 40_000
MOST_STEPS_DRAWN = 100


@dataclass(frozen=True)
class Run:
    """A stored run, read once so that its journal can be closed."""

    path: Path
    rig: Rig
    header: Mapping[str, Any]
    damage: str | None
    steps: int
    events: Sequence[Event]
    result: Event | None
    before: ComparedResult
    after: ComparedResult
    """The result, or the best so far. It is `before` itself while nothing has beaten the start."""
    start_passes: Sequence[StoredPass]
    passes: Sequence[StoredPass]
    timeline: Timeline
    members: Sequence[ComparedResult] = ()
    """The members of the result's front."""
    case_steps: Mapping[str, StepsByTest] = field(default_factory=dict)
    """The steps of the typical pass of `after`, on each case that is drawn."""
    first_steps: Sequence[Step] = ()
    """The first steps on the first case, if the run designed on a linear model."""

    @property
    def is_acceptance_test(self) -> bool:
        return bool(self.header["settings"]["strategy"] == VERIFY)

    @property
    def prediction(self) -> Prediction | None:
        return self.result.data.get("prediction") if self.result else None

    @property
    def load_ratio(self) -> float:
        """The integrated error after a load, as a multiple of the start's. 0 if it is unknown."""
        after = (self.result.data.get("robustness") if self.result else None) or {}
        former = (after.get("before") or {}).get("load_error")
        return float((after.get("load_error") or 0.0) / former) if former else 0.0

    @property
    def is_simulated(self) -> bool:
        return all(map(is_model, self.rig.units.values()))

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
    def trips(self) -> list[AbortedStep]:
        return [aborted for aborted in self.timeline.aborted if aborted.trip]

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
        """The seconds played by the end of these steps."""
        numbers = np.asarray(steps, dtype=np.float64)
        return np.asarray(np.interp(numbers, self.timeline.steps, self.timeline.seconds))


def read_run(path: Path) -> Run:
    with Journal(path) as journal:
        stored = StoredRun(journal)
        # A running journal may have gained events since its steps were counted.
        events = [event for event in journal.events() if event.after_step <= journal.step_count]
        latest = {event.kind: event for event in events}
        if result := latest.get("result"):
            before, after, members = sides_of_result(stored, result)
        else:
            leader = latest["best"].data["trial"] if "best" in latest else START
            before, after, members = sides_so_far(stored, leader)
        first_steps = []
        if result and result.data.get("prediction"):
            own = (step for step in stored.steps() if step.case == next(iter(stored.rig.units)))
            first_steps = list(islice(own, MOST_STEPS_DRAWN))
        return Run(
            path=path,
            rig=stored.rig,
            header=journal.header,
            damage=journal.damage,
            steps=journal.step_count,
            events=events,
            result=result,
            before=before,
            after=after,
            start_passes=stored.passes_of(START),
            passes=list(stored.sampled_passes(MOST_STEPS_READ)),
            timeline=stored.timeline(),
            members=members,
            case_steps=steps_by_case(stored, after),
            first_steps=first_steps,
        )
