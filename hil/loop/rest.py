"""Knows whether the rig is at rest, so that no candidate is graded on another's mess."""

from __future__ import annotations

import math

from fuzzy_quality import Trace
from hil.journal import Purpose, Step
from hil.loop.candidate import Candidate
from hil.rig.parameters import Values

TAIL = 0.1
# Homing goes on while each hold takes off at least this share of the unrest.
PROGRESS = 0.2
TOLERATED = 1.25
FALL_BACK_AFTER = 5
GIVE_UP_AFTER = 20


def unrest(trace: Trace, level: float) -> float:
    """The root mean square error over the end of a step."""
    tail = trace.response[-max(round(TAIL * len(trace)), 2) :] - level
    return math.sqrt(float(tail @ tail) / len(tail))


class Rest:
    """Follows the steps played. Homing uses `known_good`: the start, or a proven better set."""

    def __init__(self, start: Candidate, beside: Rest | None = None):
        """Each case has its own. Those made `beside` one another trust the same candidate."""
        self._start = self.known_good = start
        self._all: list[Rest] = beside._all if beside else []
        self._all.append(self)
        self.last: Step | None = None
        self.attempts = 0
        self._unrest = math.inf
        self._untouched = True
        # Parameters that leave a steady error or a limit cycle can do no better than this.
        self._floors: dict[float, float] = {}

    @property
    def has_tripped(self) -> bool:
        return self.last is not None and self.last.played.trip is not None

    def trust(self, candidate: Candidate) -> None:
        if candidate is not self.known_good:
            for rest in self._all:
                rest.known_good, rest._floors = candidate, {}

    def distrust(self, values: Values) -> None:
        if values == self.known_good.values:
            self.trust(self._start)

    def lose_track(self) -> None:
        self.last, self.attempts = None, 0

    def follow(self, step: Step, candidate: Candidate) -> None:
        """`candidate` is the one that waits to be graded, or just was."""
        before = self._unrest if self.attempts and self.last else math.inf
        whole = step.played.is_whole
        self.last = step
        self._unrest = unrest(step.played.trace, step.target) if whole else math.inf
        if step.purpose != Purpose.HOMING:
            self.attempts, self._untouched = 0, False
            if whole and step.frequency is None:
                candidate.unrest = max(candidate.unrest, self._unrest)
            return
        if step.played.fault is None:
            self.attempts += 1
        stalled = whole and self._unrest > (1 - PROGRESS) * before
        if stalled and (self._untouched or self._is_usual()):
            self._floors[step.target] = self._unrest
        elif self.attempts >= FALL_BACK_AFTER and (stalled or step.played.trip):
            self.trust(self._start)

    def is_ready(self, level: float, band: float, pass_number: int) -> bool:
        last = self.last
        if last is None or last.target != level or not last.played.is_whole:
            return False
        if last.pass_number == pass_number or self._unrest <= band:
            return True
        floor = self._floors.get(level, 0.0)
        return last.purpose == Purpose.HOMING and self._unrest <= TOLERATED * floor

    def _is_usual(self) -> bool:
        usual = max([self.known_good.unrest, *self._floors.values()])
        return self._unrest <= 2 * usual
