"""Plays passes on a simulated rig under the loop's own rules, without a search or a run file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from statistics import fmean
from typing import Any, cast

from hil.devices.sim import SimDevice
from hil.journal import Event, Journal, Purpose, Step, Trip
from hil.loop.budget import Clock
from hil.loop.candidate import Candidate, Pass
from hil.loop.fleet import Fleet
from hil.loop.player import Player
from hil.loop.stage import Stage
from hil.loop.start import common_start
from hil.loop.tape import Listener, Tape
from hil.rig.file import Rig
from hil.rig.parameters import Values

Enough = Callable[[Sequence[float]], bool]
"""Given the grades of the passes so far: whether to play no more."""


@dataclass(frozen=True)
class Graded:
    """Fresh passes. One trip among them must not be averaged away, so it is the grade."""

    grades: list[float]
    trip: Trip | None = None

    @property
    def grade(self) -> float:
        return self.grades[-1] if self.trip else fmean(self.grades)


class Desk:
    """Limits, homing and the value of a trip are those of `hil tune`, and every step counts."""

    def __init__(self, fleet: Fleet, start: Values, listener: Listener):
        self._space = fleet.rig.space
        self.start = self._candidate(0, start)
        tape = Tape(cast(Journal, _NoJournal()), listener)
        stage = Stage(fleet, Clock(0, None), cautious=False)
        order = range(len(fleet.rig.tables.experiment.steps))
        self.player = Player(fleet.rig, tape, stage, self.start, order)
        self.player.step_limit = lambda: math.inf

    def candidate(self, values: Values) -> Candidate:
        self.player.tally.trials += 1
        return self._candidate(self.player.tally.trials, values)

    def play(self, candidate: Candidate) -> Pass:
        return self.player.play(candidate, Purpose.SEARCH)

    def grade(self, values: Values, is_enough: Enough) -> Graded:
        candidate = self.candidate(values)
        grades: list[float] = []
        while True:
            played = self.play(candidate)
            grades.append(played.value)
            if played.trip or is_enough(grades):
                return Graded(grades, played.trip)

    def _candidate(self, trial: int, values: Values) -> Candidate:
        return Candidate(trial, self._space.point(values), values)


@contextmanager
def open_desk(
    rig: Rig,
    seed: int,
    age: float = 0.0,
    start: Values | None = None,
    listener: Listener = lambda record: None,
) -> Iterator[Desk]:
    """A drifting plant has been running for `age` seconds. `start` brings it to rest."""
    with closing(Fleet.of(rig, seed)) as fleet:
        for bench in fleet.benches.values():
            if isinstance(device := bench.device, SimDevice):
                device.simulation.elapsed = age
        yield Desk(fleet, start or common_start(fleet, []), listener)


class _NoJournal:
    """As much of a journal as a tape needs. It is empty, and stays so."""

    step_count = 0
    is_appending = True

    def events(self, *kinds: str) -> list[Event]:
        return []

    def steps(self, after: int) -> Iterator[Step]:
        return iter(())

    def last_step(self) -> None:
        return None

    def add_step(self, step: Step) -> None:
        self.step_count = step.number

    def add_event(self, kind: str, data: Mapping[str, Any]) -> Event:
        return Event(self.step_count, kind, data)
