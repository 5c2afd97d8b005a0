"""Plays passes: brings the rig to rest, plays and grades the steps, and repeats what was lost."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fuzzy_quality.rules import WORST
from hil.journal import Purpose, Step, Trip
from hil.loop.candidate import Candidate, Pass
from hil.loop.rest import Rest, unrest
from hil.loop.scorecard import Reading, Scorecard
from hil.loop.stage import Stage
from hil.loop.takes import SAME, LiveTakes, OutOfSteps, Request, StoredTakes, Take
from hil.loop.tape import Tape
from hil.rig.file import Rig
from hil.rig.parameters import Values

__all__ = ["SAME", "TRIPPED", "Forecast", "OutOfSteps", "Player", "Tally"]

Forecast = Callable[[Sequence[float]], float | None]
"""Given the step grades so far: the value to end a hopeless pass with, or None to go on."""

TRIPPED = 30.0
SEVERITY_POINTS = 10.0
CALM = 0.1


@dataclass
class Tally:
    trials: int = 0
    passes: int = 0
    homings: int = 0
    trips: int = 0
    faults: int = 0
    rig_time: float = 0.0


class Player:
    """`step_limit` says how far the step count may rise before `OutOfSteps`."""

    def __init__(self, rig: Rig, tape: Tape, stage: Stage, start: Candidate, order: Sequence[int]):
        self.tape = tape
        self.rest = Rest(start)
        self.order = order
        self.pass_cost = rig.pass_cost
        """The steps of one whole pass, over all cases and sweeps and without homing."""
        self.followers: list[Callable[[Step, Reading | None], None]] = []
        """Parts of the search that learn from every step, stored or live."""
        self._rig = rig
        self.tripped: dict[Values, Pass] = {}
        self.step_limit: Callable[[], float] = lambda: 0
        self.tally = Tally(**tape.restart["tally"]) if tape.restart else Tally()
        self._steps = rig.tables.experiment.steps
        self._sines = rig.sweep.sines if rig.sweep else ()
        self._hold = rig.tables.experiment.hold
        self._stage = stage
        self._start = start
        first, *others = rig.units
        self._rests = {first: self.rest} | {case: Rest(start, self.rest) for case in others}
        self._previous: dict[str | None, Step] = {}
        self._wants_stop = False
        self._stored = StoredTakes(rig, tape)
        self._live = LiveTakes(rig, tape, stage, self._rests)

    def play(
        self, candidate: Candidate, purpose: Purpose, forecast: Forecast | None = None
    ) -> Pass:
        self.tally.passes += 1
        # With a coarse resolution, the very values that tripped can come up again.
        if self._has_tripped(candidate):
            played = self.tripped[candidate.values]
        else:
            played = self._play_steps(candidate, purpose, forecast)
        candidate.add(played)
        if played.trip is None:
            self._stage.note_safe_pass()
        else:
            self._blame(candidate.values, played)
        return played

    def start_afresh(self) -> None:
        """Stop the devices before the next step, so that their controllers forget the past."""
        self._wants_stop = True
        for rest in self._rests.values():
            if not rest.has_tripped:
                rest.lose_track()

    def stand_down(self) -> None:
        """Stop the live devices now, as nobody will watch them for a while."""
        self._stage.stop()

    def _has_tripped(self, candidate: Candidate) -> bool:
        """The start is exempt: it is what the rig had, and what is left if all else fails."""
        return candidate is not self._start and candidate.values in self.tripped

    def _blame(self, values: Values, played: Pass) -> None:
        self.tripped[values] = played
        self.rest.distrust(values)
        if values == self._start.values:
            self._start.add(played)

    def _play_steps(
        self, candidate: Candidate, purpose: Purpose, forecast: Forecast | None
    ) -> Pass:
        card, asker = Scorecard(self._rig), (candidate, purpose, self.tally.passes)
        for position in self.order:
            if trip := self._measure(Request(*asker, position, *self._steps[position]), card):
                return card.unfinished(self._severity(trip, card.grades()), trip)
            if forecast and (value := forecast(card.grades())) is not None:
                return card.unfinished(value)
        for sine in self._sines:
            if trip := self._measure(Request(*asker, None, sine.level, sine.level, sine), card):
                return card.unfinished(self._severity(trip, card.grades()), trip)
        return card.finished()

    def _severity(self, trip: Trip, grades: Sequence[float]) -> float:
        """Worse than any grade, and the worse the sooner, the farther and the rougher before."""
        survived = (len(grades) + min(max(trip.time / self._hold, 0), 1)) / len(self.order)
        roughness = sum(grades) / len(grades) / WORST if grades else 1.0
        severity = (1 - min(survived, 1)) + trip.excess / (1 + trip.excess) + roughness
        return TRIPPED + SEVERITY_POINTS * severity / 3

    def _measure(self, request: Request, card: Scorecard) -> Trip | None:
        """Fills in the card once every case has answered the request, unless one trips."""
        waiting = list(self._rests)
        readings: list[tuple[Step, Reading]] = []
        had_nan: set[str | None] = set()
        while waiting:
            ending = None
            for step, reading in self._next_round(request, waiting):
                self._count(step, request)
                for follower in self.followers:
                    follower(step, reading)
                if reading is not None:
                    readings.append((step, reading))
                    waiting.remove(step.case)
                elif self._ends_pass(step, request, had_nan):
                    ending = ending or step.played.trip
            if ending:
                return ending
        for step, reading in readings:
            card.add(step, reading)
        return None

    def _next_round(self, request: Request, waiting: Sequence[str | None]) -> list[Take]:
        wants_stop, self._wants_stop = self._wants_stop, False
        if not self.tape.is_live:
            return self._stored.next_round(request, waiting)
        self._live.catch_up()
        if wants_stop:
            self._stage.stop()
        return self._live.next_round(request, waiting, self.step_limit())

    def _ends_pass(self, step: Step, request: Request, had_nan: set[str | None]) -> bool:
        if (trip := step.played.trip) is None:
            return False
        if step.purpose == Purpose.HOMING:
            return self._has_tripped(request.candidate)
        # One NaN may be the sensor's doing. A second in the same step is the candidate's.
        if trip.signal != "invalid" or step.case in had_nan:
            return True
        had_nan.add(step.case)
        return False

    def _count(self, step: Step, request: Request) -> None:
        played, previous = step.played, self._previous.get(step.case)
        self._previous[step.case] = step
        if step.purpose == Purpose.HOMING:
            self.tally.homings += 1
            if played.trip and _is_from_rest(step, previous):
                severity = self._severity(played.trip, [])
                self._blame(step.parameters, Pass(severity, [], False, played.trip, case=step.case))
        elif played.fault is None:
            self._stage.note_measured_step()
        self._rests[step.case].follow(step, request.candidate)
        self.tally.trips += played.trip is not None
        self.tally.faults += played.fault is not None and not played.is_called_off
        self.tally.rig_time += played.seconds


def _is_from_rest(step: Step, previous: Step | None) -> bool:
    """Whether a trip in this step is its own parameters' doing, and not an inherited mess."""
    if previous is None or not previous.played.is_whole:
        return False
    is_calm = unrest(previous.played.trace, previous.target) < CALM * abs(
        step.target - previous.target
    )
    return is_calm and step.played.trip is not None and step.played.trip.signal != "invalid"
