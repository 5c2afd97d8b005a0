"""Plays passes: brings the rig to rest, plays and grades the steps, and repeats what was lost."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from fuzzy_quality import StepGrade, UngradableError
from fuzzy_quality.rules import WORST
from hil.errors import InputError, LinkError
from hil.journal import Played, Purpose, Step, Trip
from hil.loop.candidate import Candidate, Pass
from hil.loop.figures import Measured
from hil.loop.history import grade_stored
from hil.loop.rest import Rest, unrest
from hil.loop.scorecard import Scorecard
from hil.loop.stage import Stage
from hil.loop.tape import Tape
from hil.rig.file import Rig
from hil.rig.parameters import Values

Forecast = Callable[[Sequence[float]], float | None]
"""Given the step grades so far: the value to end a hopeless pass with, or None to go on."""

SAME = 1e-9
TRIPPED = 30.0
SEVERITY_POINTS = 10.0
CALM = 0.1


class OutOfSteps(Exception):  # noqa: N818 (it ends a phase, and is no error)
    pass


@dataclass
class Tally:
    trials: int = 0
    passes: int = 0
    homings: int = 0
    trips: int = 0
    faults: int = 0
    rig_time: float = 0.0


@dataclass(frozen=True, slots=True)
class _Request:
    candidate: Candidate
    purpose: Purpose
    position: int
    start: float
    target: float


class Player:
    """`step_limit` says how far the step count may rise before `OutOfSteps`."""

    def __init__(self, rig: Rig, tape: Tape, stage: Stage, start: Candidate, order: Sequence[int]):
        self.tape = tape
        self.rest = Rest(start)
        self.order = order
        self.pass_cost = rig.pass_cost
        """The steps of one whole pass, over all cases and sweeps and without homing."""
        self._rig = rig
        self.tripped: dict[Values, Pass] = {}
        self.step_limit: Callable[[], float] = lambda: 0
        self.tally = Tally(**tape.restart["tally"]) if tape.restart else Tally()
        self._names = rig.space.names
        self._quality = rig.quality
        self._steps = rig.tables.experiment.steps
        self._hold = rig.tables.experiment.hold
        self._stage = stage
        self._start = start
        self._previous: Step | None = None
        self._has_gone_live = False

    def play(
        self,
        candidate: Candidate,
        purpose: Purpose,
        forecast: Forecast | None = None,
        order: Sequence[int] | None = None,
    ) -> Pass:
        """`order` holds the positions of all steps, if this pass is not to take the usual one."""
        self.tally.passes += 1
        # With a coarse resolution, the very values that tripped can come up again.
        if self._has_tripped(candidate):
            played = self.tripped[candidate.values]
        else:
            played = self._play_steps(candidate, purpose, forecast, order or self.order)
        candidate.add(played)
        if played.trip is None:
            self._stage.note_safe_pass()
        else:
            self._blame(candidate.values, played)
        return played

    def _has_tripped(self, candidate: Candidate) -> bool:
        """The start is exempt: it is what the rig had, and what is left if all else fails."""
        return candidate is not self._start and candidate.values in self.tripped

    def _blame(self, values: Values, played: Pass) -> None:
        self.tripped[values] = played
        self.rest.distrust(values)
        if values == self._start.values:
            self._start.add(played)

    def _play_steps(
        self,
        candidate: Candidate,
        purpose: Purpose,
        forecast: Forecast | None,
        order: Sequence[int],
    ) -> Pass:
        card = Scorecard(self._rig)
        for position in order:
            found = self._measure(_Request(candidate, purpose, position, *self._steps[position]))
            if isinstance(found, Trip):
                return card.unfinished(self._severity(found, card.grades()), found)
            card.add(found)
            if forecast and (value := forecast(card.grades())) is not None:
                return card.unfinished(value)
        return card.finished()

    def _severity(self, trip: Trip, grades: Sequence[float]) -> float:
        """Worse than any grade, and the worse the sooner, the farther and the rougher before."""
        survived = (len(grades) + min(max(trip.time / self._hold, 0), 1)) / len(self.order)
        roughness = sum(grades) / len(grades) / WORST if grades else 1.0
        severity = (1 - survived) + trip.excess / (1 + trip.excess) + roughness
        return TRIPPED + SEVERITY_POINTS * severity / 3

    def _measure(self, request: _Request) -> Measured | Trip:
        nan_before = False
        while True:
            step, grade = self._live_step(request) if self.tape.is_live else self._stored(request)
            if step is None:
                continue
            self._count(step, request)
            trip = step.played.trip
            if trip and step.purpose == Purpose.HOMING and self._has_tripped(request.candidate):
                return trip
            if step.purpose == Purpose.HOMING or step.played.fault:
                continue
            self._stage.note_measured_step()
            if grade is not None:
                return Measured(step, grade)
            assert trip is not None
            # One NaN may be the sensor's doing. A second in the same step is the candidate's.
            if trip.signal != "invalid" or nan_before:
                return trip
            nan_before = True

    def _count(self, step: Step, request: _Request) -> None:
        trip, previous, self._previous = step.played.trip, self._previous, step
        if trip and step.purpose == Purpose.HOMING and _is_from_rest(step, previous):
            self._blame(step.parameters, Pass(self._severity(trip, []), [], False, trip))
        self.rest.follow(step, request.candidate)
        self.tally.homings += step.purpose == Purpose.HOMING
        self.tally.trips += step.played.trip is not None
        self.tally.faults += step.played.fault is not None
        self.tally.rig_time += step.played.seconds

    def _stored(self, request: _Request) -> tuple[Step, StepGrade | None]:
        if self.tape.stored_cut():
            raise OutOfSteps
        step = self.tape.stored_step()
        if step.purpose == Purpose.HOMING:
            return step, None
        if (step.purpose, step.position) != (request.purpose, request.position):
            raise self.tape.divergence(
                f"step {step.number} was {step.purpose} position {step.position}, "
                f"and would now be {request.purpose} position {request.position}"
            )
        for name, was, now in zip(
            self._names, step.parameters, request.candidate.values, strict=True
        ):
            # Another machine's exp() and eigenvectors may differ in their last digits.
            if was != now and not math.isclose(was, now, rel_tol=SAME):
                raise self.tape.divergence(f"step {step.number} had {name} = {was!r}, now {now!r}")
        if not step.played.is_whole:
            return step, None
        try:
            grade = grade_stored(self._quality, step, request.start)
        except UngradableError as error:
            raise self.tape.divergence(f"step {step.number} cannot be graded: {error}") from None
        if step.grade is None or not math.isclose(step.grade, grade.grade, rel_tol=SAME):
            raise self.tape.divergence(
                f"step {step.number} was graded {step.grade}, and its trace now gets {grade.grade}"
            )
        return step, grade

    def _live_step(self, request: _Request) -> tuple[Step | None, StepGrade | None]:
        if not self._has_gone_live:
            self._has_gone_live = True
            if not self._stage.take_over(self.tape.journal):
                self.rest.lose_track()
        if self.tape.steps >= self.step_limit():
            self.tape.note("cut", {})
            raise OutOfSteps
        band = self._quality.band.at(abs(request.target - request.start))
        ready = self.rest.is_ready(request.start, band, self.tally.passes)
        ready = ready or self._stage.gives_up_on_rest(self.rest, request.start)
        values = (request.candidate if ready else self.rest.known_good).values
        target = request.target if ready else request.start
        try:
            played = self._stage.play(values, target, not ready, self.rest.last)
        except LinkError as error:
            self.tape.note("fault", {"message": str(error)})
            self.rest.lose_track()
            return None, None
        grade = self._grade(played, request) if ready else None
        step = Step(
            number=self.tape.steps + 1,
            parameters=values,
            purpose=request.purpose if ready else Purpose.HOMING,
            target=target,
            played=played,
            elapsed=self._stage.clock.elapsed(),
            trial=request.candidate.trial if ready else None,
            pass_number=self.tally.passes if ready else None,
            position=request.position if ready else None,
            grade=grade.grade if grade else None,
            features={name: r.value for name, r in grade.readings.items()} if grade else None,
            snapshot=self._stage.snapshot(),
        )
        self.tape.add_step(step)
        return step, grade

    def _grade(self, played: Played, request: _Request) -> StepGrade | None:
        if not played.is_whole:
            return None
        try:
            return self._quality.grade(played.trace, request.start, request.target)
        except UngradableError as error:
            raise InputError(f"quality: {error}") from None


def _is_from_rest(step: Step, previous: Step | None) -> bool:
    """Whether a trip in this step is its own parameters' doing, and not an inherited mess."""
    if previous is None or not previous.played.is_whole:
        return False
    is_calm = unrest(previous.played.trace, previous.target) < CALM * abs(
        step.target - previous.target
    )
    return is_calm and step.played.trip is not None and step.played.trip.signal != "invalid"
