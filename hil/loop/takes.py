"""The next round of steps for a request: from the journal while it lasts, then from the rig."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from fuzzy_quality import UngradableError
from hil.errors import InputError
from hil.journal import Played, Purpose, Step
from hil.journal.pieces import joined, split
from hil.loop.candidate import Candidate
from hil.loop.figures import require_effort
from hil.loop.history import grade_stored
from hil.loop.rest import Rest
from hil.loop.scorecard import Reading
from hil.loop.stage import Stage
from hil.loop.tape import Tape
from hil.rig.file import Rig
from hil.rig.sweep import Sine

SAME = 1e-9

Take = tuple[Step, Reading | None]
"""Homing, a trip and a fault have no reading."""


class OutOfSteps(Exception):  # noqa: N818 (it ends a phase, and is no error)
    pass


@dataclass(slots=True)
class Request:
    """A step of the experiment, or without a `position` a sine around `start`."""

    candidate: Candidate
    purpose: Purpose
    pass_number: int
    position: int | None
    start: float
    target: float
    sine: Sine | None = None


class StoredTakes:
    """Checks each step against what the loop would play now."""

    def __init__(self, rig: Rig, tape: Tape):
        self._rig, self._tape = rig, tape

    def next_round(self, request: Request, waiting: Sequence[str | None]) -> list[Take]:
        if self._tape.stored_cut():
            raise OutOfSteps
        steps = [step := self._tape.stored_step()]
        if step.round_end is not None:
            steps += [self._tape.stored_step() for _ in range(step.number, step.round_end)]
            steps = list(joined(steps))
        return [(step, self._checked(step, request, waiting)) for step in steps]

    def _checked(
        self, step: Step, request: Request, waiting: Sequence[str | None]
    ) -> Reading | None:
        if step.case not in waiting:
            raise self._tape.divergence(f"step {step.number} was on {step.case}, which is not due")
        if step.purpose == Purpose.HOMING:
            return None
        if (step.purpose, step.position) != (request.purpose, request.position):
            raise self._tape.divergence(
                f"step {step.number} was {step.purpose} position {step.position}, "
                f"and would now be {request.purpose} position {request.position}"
            )
        pairs = zip(self._rig.space.names, step.parameters, request.candidate.values, strict=True)
        for name, was, now in pairs:
            # Another machine's exp() and eigenvectors may differ in their last digits.
            if was != now and not math.isclose(was, now, rel_tol=SAME):
                raise self._tape.divergence(f"step {step.number} had {name} = {was!r}, now {now!r}")
        if not step.played.is_whole:
            return None
        try:
            return self._sine(step, request.sine) if request.sine else self._step(step, request)
        except UngradableError as error:
            raise self._tape.divergence(f"step {step.number} cannot be graded: {error}") from None

    def _step(self, step: Step, request: Request) -> Reading:
        grade = grade_stored(self._rig.quality, step, request.start)
        if step.grade is None or not math.isclose(step.grade, grade.grade, rel_tol=SAME):
            raise self._tape.divergence(
                f"step {step.number} was graded {step.grade}, and its trace now gets {grade.grade}"
            )
        return grade

    def _sine(self, step: Step, sine: Sine) -> Reading:
        assert self._rig.sweep is not None
        ratio = self._rig.sweep.analysis.ratio(step.played.trace, sine.frequency)
        gain = (step.features or {}).get("gain")
        if gain is None or not math.isclose(gain, abs(ratio), rel_tol=SAME, abs_tol=SAME):
            raise self._tape.divergence(
                f"step {step.number} had a gain of {gain}, and its trace now has {abs(ratio)}"
            )
        return ratio


class LiveTakes:
    """Plays the request if its cases are at rest, and homes them otherwise."""

    def __init__(self, rig: Rig, tape: Tape, stage: Stage, rests: Mapping[str | None, Rest]):
        self._rig, self._tape, self._stage, self._rests = rig, tape, stage, rests
        self._band_at = cache(rig.quality.band.at)
        self._has_taken_over = False
        self._bystanders: list[str | None] = []

    def catch_up(self) -> None:
        """Forgets where devices were that have since been stopped, or served by another process."""
        if not self._has_taken_over:
            self._has_taken_over = True
            for case in self._stage.take_over(self._tape.journal):
                self._rests[case].lose_track()
        while self._bystanders:
            # One that tripped is stopped already, and that trip decides its way back.
            if not (rest := self._rests[self._bystanders.pop()]).has_tripped:
                rest.lose_track()

    def next_round(
        self, request: Request, waiting: Sequence[str | None], limit: float
    ) -> list[Take]:
        rests = {case: self._rests[case] for case in self._stage.next_up(waiting)}
        cost = len(rests) * (request.sine.cost if request.sine else 1)
        if self._tape.steps + cost - 1 >= limit:
            self._tape.note("cut", {})
            raise OutOfSteps
        # Real devices home together: one that stood by would be watched by nobody.
        ready = self._are_ready(request, rests)
        values = (request.candidate if ready else next(iter(rests.values())).known_good).values
        target, sine = (request.target, request.sine) if ready else (request.start, None)
        done = self._stage.play(rests, values, target, sine, not ready)
        self._bystanders = self._stage.bystanders(done)
        if done.fault is not None:
            self._tape.note("fault", {"message": done.fault})
            for case in rests.keys() - done.played.keys():
                rests[case].lose_track()
        takes = []
        for case, played in done.played.items():
            if self._rig.objectives and played.is_whole:
                require_effort(self._rig.objectives, played.trace, case)
            reading = self._read(played, request) if ready and played.is_whole else None
            step = Step(
                number=self._tape.steps + 1,
                parameters=values,
                purpose=request.purpose if ready else Purpose.HOMING,
                target=target,
                played=played,
                elapsed=self._stage.clock.elapsed(),
                trial=request.candidate.trial if ready else None,
                pass_number=request.pass_number if ready else None,
                position=request.position if ready else None,
                grade=None if reading is None or isinstance(reading, complex) else reading.grade,
                features=None if reading is None else _features(reading),
                snapshot=self._stage.snapshot(case),
                case=case,
                frequency=sine.frequency if sine else None,
            )
            takes.append((step, reading))
        self._record([step for step, _ in takes], sine)
        return takes

    def _are_ready(self, request: Request, rests: Mapping[str | None, Rest]) -> bool:
        height = request.sine.amplitude if request.sine else abs(request.target - request.start)
        band, ready = self._band_at(height), True
        for case, rest in rests.items():
            if not rest.is_ready(request.start, band, request.pass_number):
                ready &= self._stage.gives_up_on_rest(case, rest, request.start)
        return ready

    def _read(self, played: Played, request: Request) -> Reading:
        try:
            if request.sine and self._rig.sweep:
                return self._rig.sweep.analysis.ratio(played.trace, request.sine.frequency)
            return self._rig.quality.grade(played.trace, request.start, request.target)
        except UngradableError as error:
            raise InputError(f"{'sweep' if request.sine else 'quality'}: {error}") from None

    def _record(self, steps: list[Step], sine: Sine | None) -> None:
        if sine:
            hold = self._rig.tables.experiment.hold
            steps = [piece for step in steps for piece in split(step, sine.cost, hold)]
        if len(steps) > 1:
            first, end = self._tape.steps + 1, self._tape.steps + len(steps)
            steps = [replace(s, number=n, round_end=end) for n, s in enumerate(steps, first)]
        for step in steps:
            self._tape.add_step(step)


def _features(reading: Reading) -> dict[str, float | None]:
    if isinstance(reading, complex):
        return {"gain": abs(reading), "phase": math.degrees(cmath.phase(reading))}
    return {name: found.value for name, found in reading.readings.items()}
