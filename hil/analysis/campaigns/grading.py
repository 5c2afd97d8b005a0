"""Grades fixed parameters on a simulated rig, without a search or a run file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from statistics import fmean
from typing import Protocol, runtime_checkable

from hil.core.records import Listener, Trip
from hil.execution.cursor import JournalCursor
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator
from hil.execution.start import common_start
from hil.rig.file import Rig
from hil.rig.parameters import Values

StopRule = Callable[[Sequence[float]], bool]
"""Given the grades of the passes so far: whether to play no more."""


@runtime_checkable
class Ageing(Protocol):
    """A simulated device that changes as it runs."""

    def set_age(self, seconds: float) -> None: ...


@dataclass(frozen=True)
class FreshGrades:
    """The grades of fresh passes. One trip must not be averaged away, so it is the grade."""

    grades: list[float]
    trip: Trip | None = None

    @property
    def grade(self) -> float:
        return self.grades[-1] if self.trip else fmean(self.grades)


@contextmanager
def open_evaluator(
    rig: Rig,
    seed: int,
    age: float = 0.0,
    start: Values | None = None,
    listener: Listener | None = None,
) -> Iterator[Evaluator]:
    """An evaluator on a new simulation of the rig, which keeps no run file.

    A drifting plant has already run for `age` seconds. Homing uses the values of `start`.
    """
    with closing(DeviceGroup.of(rig, seed)) as devices:
        for member in devices.members.values():
            if isinstance(device := member.device, Ageing):
                device.set_age(age)
        yield Evaluator(devices, start or common_start(devices, []), JournalCursor(None, listener))


def grade_afresh(evaluator: Evaluator, values: Values, is_enough: StopRule) -> FreshGrades:
    candidate = evaluator.candidate(values)
    grades: list[float] = []
    while True:
        played = evaluator.evaluate(candidate)
        grades.append(played.value)
        if played.trip or is_enough(grades):
            return FreshGrades(grades, played.trip)
