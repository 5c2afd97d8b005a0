"""A parameter set and what its passes have shown."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import fmean

from fuzzy_quality.trace import Floats
from hil.core.experiment import Graded
from hil.core.records import Trip
from hil.rig.parameters import Values

# Older passes are forgotten, so that a value follows drift and memory stays flat.
REMEMBERED_PASSES = 8


@dataclass(frozen=True, slots=True)
class Pass:
    """All tests once, or as many as were played. `number` counts the passes of a run."""

    number: int
    value: float
    """The grade if `is_complete`, a forecast if it was dropped, and 30 or more after a trip."""
    tests: Mapping[int, Graded]
    """By their place among those of the rig, in the order in which they were played."""
    is_complete: bool
    trip: Trip | None = None
    objectives: tuple[float, ...] = ()
    """Of a complete pass: one for each of the rig's objectives, finite and to be minimised."""
    cases: Mapping[str, float] = field(default_factory=dict)
    """Of a complete pass on a rig with cases: the grade of each."""
    case: str | None = None
    """The case that `tests` are from: the one that tripped, or whose grade is nearest `value`."""
    others: tuple[Mapping[int, Graded], ...] = ()
    """Of a complete pass: as `tests`, for each of the other cases."""

    @property
    def tests_by_case(self) -> tuple[Mapping[int, Graded], ...]:
        return self.tests, *self.others


@dataclass(eq=False)
class Candidate:
    """A parameter set: its `values`, and its `point` in the unit cube that strategies search."""

    trial: int
    point: Floats
    values: Values
    passes: deque[Pass] = field(default_factory=lambda: deque(maxlen=REMEMBERED_PASSES))
    """Complete ones only."""
    count: int = 0
    trip: Trip | None = None
    value: float = math.inf
    residual: float = 0.0
    """The farthest from rest that one of its steps has ended."""

    def add(self, played: Pass) -> None:
        if played.trip is not None:
            self.trip, self.value = played.trip, played.value
        elif played.is_complete:
            self.count += 1
            self.passes.append(played)
            if self.count == 3:
                # It was measured again because this one was good, and that may have been luck.
                self.passes.popleft()
            if self.trip is None:
                self.value = sum(self.grades) / len(self.passes)
        elif not self.passes and self.trip is None:
            self.value = played.value

    @property
    def grades(self) -> list[float]:
        return [played.value for played in self.passes]

    @property
    def objectives(self) -> tuple[float, ...]:
        """The means over its complete passes. Empty until it has one."""
        return tuple(map(fmean, zip(*(played.objectives for played in self.passes), strict=True)))

    @property
    def is_sound(self) -> bool:
        """It has finished a pass and has never tripped."""
        return self.count > 0 and self.trip is None
