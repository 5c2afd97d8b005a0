"""Homing: the rig is brought to rest, so that no candidate is graded on what another left."""

from __future__ import annotations

import math

from fuzzy_quality import Trace
from hil.core.experiment import Test
from hil.core.records import Purpose, Step
from hil.core.segments import Segment
from hil.execution.candidate import Candidate
from hil.rig.parameters import Values

TAIL = 0.1
# Homing goes on while each hold takes off at least this share of the residual.
PROGRESS = 0.2
TOLERATED = 1.25
FALL_BACK_AFTER = 5
GIVE_UP_AFTER = 20
# A step begins at rest if less than this share of its height is left of the one before.
CALM = 0.1


def residual_rms(trace: Trace, level: float, signal: str = "response") -> float:
    """The root mean square error over the end of a step."""
    tail = trace[signal][-max(round(TAIL * len(trace)), 2) :] - level
    return math.sqrt(float(tail @ tail) / len(tail))


def _residual_of(step: Step) -> float:
    """That of the loop which is farthest from rest."""
    levels = step.segment.levels if step.segment else {}
    return max(residual_rms(step.played.trace, level, signal) for signal, level in levels.items())


def _levels(segment: Segment | None) -> tuple[float, ...]:
    return tuple(segment.levels.values()) if segment else ()


class HomingState:
    """Whether one device is at rest. Homing uses `known_good`: the start, or a better set."""

    def __init__(self, start: Candidate, beside: HomingState | None = None):
        """Each case has its own. Those made `beside` one another trust the same candidate."""
        self._start = self.known_good = start
        self._all: list[HomingState] = beside._all if beside else []
        self._all.append(self)
        self.last: Step | None = None
        self.attempts = 0
        self._residual = math.inf
        self._untouched = True
        # Parameters that leave a steady error or a limit cycle can do no better than this.
        self._floors: dict[tuple[float, ...], float] = {}

    @property
    def has_tripped(self) -> bool:
        return self.last is not None and self.last.played.trip is not None

    def trust(self, candidate: Candidate) -> None:
        if candidate is not self.known_good:
            for state in self._all:
                state.known_good, state._floors = candidate, {}

    def distrust(self, values: Values) -> None:
        if values == self.known_good.values:
            self.trust(self._start)

    def lose_track(self) -> None:
        self.last, self.attempts = None, 0

    def lose_track_unless_tripped(self) -> None:
        """For a device that is stopped. If it has tripped, that trip decides its way back."""
        if not self.has_tripped:
            self.lose_track()

    def follow(self, step: Step, candidate: Candidate) -> None:
        """`candidate` is the one that waits to be graded, or just was."""
        before = self._residual if self.attempts and self.last else math.inf
        whole = step.played.is_whole
        self.last = step
        self._residual = _residual_of(step) if whole else math.inf
        if step.purpose != Purpose.HOMING:
            self.attempts, self._untouched = 0, False
            if whole and step.segment and step.segment.ends_at_rest:
                candidate.residual = max(candidate.residual, self._residual)
            return
        if step.played.fault is None:
            self.attempts += 1
        stalled = whole and self._residual > (1 - PROGRESS) * before
        if stalled and (self._untouched or self._is_usual()):
            self._floors[_levels(step.segment)] = self._residual
        elif self.attempts >= FALL_BACK_AFTER and (stalled or step.played.trip):
            self.trust(self._start)

    def is_ready(self, test: Test, segment: Segment, pass_number: int) -> bool:
        """Whether this segment of the test can be played now."""
        last, level, band = self.last, _levels(test.homing), test.band
        if last is None or not last.played.is_whole:
            return False
        is_same_pass = last.pass_number == pass_number
        if is_same_pass and segment is not test.segments[0]:
            return True
        if last.segment is None or _levels(last.segment) != level:
            return False
        if (is_same_pass and last.segment.ends_at_rest) or self._residual <= band:
            return True
        floor = self._floors.get(level, 0.0)
        return last.purpose == Purpose.HOMING and self._residual <= TOLERATED * floor

    def has_held(self, values: Values, level: float) -> bool:
        """Whether a candidate has just held the level itself. Any unrest left is its own doing."""
        last = self.last
        if last is None or last.purpose != Purpose.HOMING or not last.played.is_whole:
            return False
        return last.target == level and last.parameters == values != self.known_good.values

    def _is_usual(self) -> bool:
        usual = max([self.known_good.residual, *self._floors.values()])
        return self._residual <= 2 * usual


def is_from_rest(step: Step, previous: Step | None) -> bool:
    """Whether a trip in this step is its own parameters' doing, and not left by the one before."""
    if previous is None or not previous.played.is_whole:
        return False
    left = residual_rms(previous.played.trace, previous.target)
    is_calm = left < CALM * abs(step.target - previous.target)
    return is_calm and step.played.trip is not None and step.played.trip.signal != "invalid"
