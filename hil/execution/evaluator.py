"""The evaluator: the one place where a pass is played and scored."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from fuzzy_quality import UngradableError, grade_pass
from fuzzy_quality.trace import Floats
from hil.core.experiment import Test, small_moves_first
from hil.core.records import Played, Purpose, Step, Tally, Trip
from hil.core.segments import Segment
from hil.errors import InputError
from hil.execution.candidate import Candidate, Pass
from hil.execution.cursor import JournalCursor
from hil.execution.device_group import DeviceGroup
from hil.execution.homing import HomingState, is_from_rest
from hil.execution.pieces import Pacer
from hil.execution.scorecard import SAME, Assessment, Scorecard, require_signals
from hil.execution.supervisor import Clock, RigSupervisor
from hil.rig.file import Rig
from hil.rig.parameters import Values

Forecast = Callable[[Sequence[float]], float | None]
"""Given the grades of the tests so far: the value to end a hopeless pass with, or None to go on."""

Measurement = tuple[Step, Assessment | None]
"""Homing, a trip and a fault have no assessment."""


class OutOfSteps(Exception):  # noqa: N818 (it ends a phase, and is no error)
    """The next segment would take the step count past the evaluator's `step_limit`."""


@dataclass(slots=True)
class _Request:
    """One segment of a pass that is to be played."""

    candidate: Candidate
    purpose: Purpose
    card: Scorecard
    index: int
    test: Test
    segment: Segment


class Evaluator:
    """Plays passes on a group of devices: it homes them, grades the tests and repeats what is lost.

    `start` holds the parameters that homing uses until better ones are trusted. With a `cursor`,
    the steps are recorded, and those that its journal holds already are not played again.
    """

    def __init__(
        self,
        devices: DeviceGroup,
        start: Values,
        cursor: JournalCursor | None = None,
        clock: Clock | None = None,
        cautious: bool = False,
    ):
        self.devices, self.rig = devices, devices.rig
        self.cursor = cursor or JournalCursor()
        self.clock = clock or Clock(0, None)
        self.start = Candidate(0, self.rig.space.point(start), start)
        self.homing = HomingState(self.start)
        self.order = small_moves_first(self.rig.tests) if cautious else range(len(self.rig.tests))
        """The places of the tests that a pass plays. With some left out, it is not complete."""
        self.step_limit: Callable[[], float] = lambda: math.inf
        self.most_homings: float = math.inf
        """After this many holds, a test is played even though the rig is not at rest."""
        self.ends_at_any_trip = False
        """Whether a trip in homing ends the pass too, as there are no safer parameters to try."""
        self.pacing: Callable[[Values, Segment], Pacer] | None = None
        """Gives each step a pacer, so that its hold is a ceiling. Only for a single device."""
        self.observers: list[Callable[[Step, Assessment | None], None]] = []
        """They hear of every step, stored or live."""
        self.tripped: dict[Values, Pass] = {}
        restart = self.cursor.restart
        self.tally = Tally.from_stored(restart["tally"]) if restart else Tally()
        self.has_tried = self.tally.trials > 0
        """Whether other parameters than the start's have been played to an end."""
        self._supervisor = RigSupervisor(devices, cautious)
        first, *others = self.rig.units
        self._states = {first: self.homing}
        self._states |= {case: HomingState(self.start, self.homing) for case in others}
        self._bumping = [
            c for c, m in devices.members.items() if m.driver and not m.driver.bumpless
        ]
        self._previous: dict[str | None, Step] = {}
        self._stopped: list[str | None] = []
        self._wants_stop = self._has_taken_over = self._start_cannot_home = False

    def candidate(self, values: Values, point: Floats | None = None) -> Candidate:
        """The next trial. `point` is where a strategy proposed it, before any rounding."""
        self.tally.trials += 1
        point = self.rig.space.point(values) if point is None else point
        return Candidate(self.tally.trials, point, values)

    def evaluate(
        self,
        candidate: Candidate,
        purpose: Purpose = Purpose.SEARCH,
        forecast: Forecast | None = None,
    ) -> Pass:
        """Plays one pass, and adds it to the candidate's."""
        # The start can be played without ranges.
        self.rig.require_complete(with_ranges=candidate is not self.start)
        self.tally.passes += 1
        # With a coarse resolution, the very values that tripped can come up again.
        if self._has_tripped(candidate):
            played = self.tripped[candidate.values]
        else:
            played = self._play_pass(candidate, purpose, forecast)
        candidate.add(played)
        self.has_tried |= candidate is not self.start
        if played.trip is None:
            self._supervisor.note_safe_pass()
        else:
            self._blame(candidate.values, played)
        if self._has_taken_over and self.rig.keeps_control:
            # Nobody watches the rig while the method computes.
            self._name_known_good()
            self.devices.each(lambda case, member: member.fall_back())
        return played

    def home(self, candidate: Candidate, segment: Segment, once: bool = False) -> list[Step]:
        """Plays a step that is not graded, from wherever the rig is. It ends early at a trip.

        Unless it is played only `once`, it is repeated after a fault. Homing then trusts this
        candidate.
        """
        self.homing.trust(candidate)
        test, card = replace(self.rig.tests[0], homing=segment), Scorecard(self.rig, 0)
        request, steps = _Request(candidate, Purpose.HOMING, card, 0, test, segment), list[Step]()
        waiting = list(self._states)
        while waiting and not any(step.played.trip for step in steps):
            next_round = self._play_round if self.cursor.is_live else self._stored_round
            for step, _ in next_round(request, waiting):
                self._states[step.case].attempts = 0
                self._count(step, request)
                for observer in self.observers:
                    observer(step, None)
                is_probe = step.target != segment.target and not step.played.trip
                if not is_probe and (once or step.played.fault is None):
                    waiting.remove(step.case)
                    steps.append(step)
        self.has_tried |= candidate is not self.start
        return steps

    def adopt(self, rig: Rig) -> None:
        """Goes on with the same rig, completed with what its file left out."""
        self.rig = self.devices.rig = rig
        for case, member in self.devices.members.items():
            member.rig = rig.units[case]
        self.start.point = rig.space.point(self.start.values)

    def start_afresh(self) -> None:
        """Stop the devices before the next step, so that their controllers forget the past."""
        self._wants_stop = True
        for state in self._states.values():
            state.lose_track_unless_tripped()

    def _play_pass(self, candidate: Candidate, purpose: Purpose, forecast: Forecast | None) -> Pass:
        card = Scorecard(self.rig, self.tally.passes)
        for member in self.devices.members.values():
            member.reads_back = purpose not in (Purpose.SEARCH, Purpose.REPEAT)
        for index in self.order:
            test = self.rig.tests[index]
            for segment in test.segments:
                if trip := self._measure(_Request(candidate, purpose, card, index, test, segment)):
                    return card.tripped(trip, segment.duration)
            if forecast and test.is_graded and (value := forecast(card.grades())) is not None:
                return card.dropped(value)
        is_whole = len(self.order) == len(self.rig.tests)
        return card.finished() if is_whole else card.dropped(grade_pass(card.grades()))

    def _measure(self, request: _Request) -> Trip | None:
        """Fills in the card once every case has played the segment, unless one trips."""
        waiting = list(self._states)
        whole: list[tuple[Step, Assessment]] = []
        had_nan: set[str | None] = set()
        while waiting:
            ending = None
            next_round = self._play_round if self.cursor.is_live else self._stored_round
            for step, assessment in next_round(request, waiting):
                self._count(step, request)
                for observer in self.observers:
                    observer(step, assessment)
                if assessment is not None:
                    whole.append((step, assessment))
                    waiting.remove(step.case)
                elif self._ends_pass(step, request, had_nan):
                    ending = ending or step.played.trip
            if ending:
                return ending
        for step, assessment in whole:
            request.card.add(step, assessment)
        return None

    def _play_round(self, request: _Request, waiting: Sequence[str | None]) -> list[Measurement]:
        """Plays the request if its cases are at rest, and homes them otherwise."""
        self._catch_up()
        states = {case: self._states[case] for case in self._supervisor.next_up(waiting)}
        if self.cursor.steps + len(states) * request.segment.cost - 1 >= self.step_limit():
            self.cursor.record("cut", {})
            raise OutOfSteps
        # Real devices home together, as nothing would watch the limits of one that waited.
        probe = self.devices.probe(states)
        is_ready = not probe and all([self._is_ready(c, request) for c in states])  # noqa: C419
        is_own = is_ready or self._homes_with_candidate
        values = (request.candidate if is_own else self.homing.known_good).values
        # Where writing them moves the output, the candidate's own values hold the level first.
        is_ready = is_ready and not any(self._would_bump(case, values) for case in states)
        segment = request.segment if is_ready else probe or request.test.homing
        if self.rig.keeps_control:
            self._name_known_good()
        limits = self._supervisor.limits_for(states, segment, not is_ready)
        begun = time.monotonic()
        pacer = self.pacing(values, segment) if self.pacing else None
        done = self.devices.play(values, segment, limits, pacer)
        self._supervisor.note_round(done, segment, time.monotonic() - begun)
        self._stopped = self.devices.stopped_bystanders(done)
        if done.fault is not None:
            self.cursor.record("fault", {"message": done.fault})
            for case in states.keys() - done.played.keys():
                states[case].lose_track()
        return self._record(done.played, values, segment, request if is_ready else None)

    def _catch_up(self) -> None:
        """Forgets where devices were that have since been stopped, or served by another process."""
        if not self._has_taken_over and (journal := self.cursor.journal):
            self._has_taken_over = True
            for case in self._supervisor.take_over(journal):
                self._states[case].lose_track()
            self.clock.start(journal.last_step())
        while self._stopped:
            self._states[self._stopped.pop()].lose_track_unless_tripped()
        if self._wants_stop:
            self._wants_stop = False
            self.devices.halt()

    def _is_ready(self, case: str | None, request: _Request) -> bool:
        state, test = self._states[case], request.test
        return request.purpose != Purpose.HOMING and (
            state.is_ready(test, request.segment, self.tally.passes)
            or (
                (case in self._bumping or self._homes_with_candidate)
                and state.has_held(request.candidate.values, test.homing.target)
            )
            or self.devices.members[case].settle(request.candidate.values, test.homing)
            or (state.attempts >= self.most_homings and not state.has_tripped)
            or self._supervisor.gives_up_on_rest(case, state, test.homing.target)
        )

    @property
    def _homes_with_candidate(self) -> bool:
        """Whether each candidate homes the rig itself, as a simulation's start keeps tripping."""
        return self._start_cannot_home and self.homing.known_good is self.start

    def _name_known_good(self) -> None:
        trusted = self.homing.known_good
        for member in self.devices.members.values():
            member.known_good = (trusted if trusted.is_sound else self.start).values

    def _would_bump(self, case: str | None, values: Values) -> bool:
        last = self._states[case].last
        return case in self._bumping and last is not None and last.parameters != values

    def _record(
        self,
        by_case: Mapping[str | None, Played],
        values: Values,
        segment: Segment,
        request: _Request | None,
    ) -> list[Measurement]:
        """Grades and stores the steps of a round. `request` is None for homing."""
        measurements: list[Measurement] = []
        number = self.cursor.steps
        for case, played in by_case.items():
            assessment = None
            if played.is_whole:
                require_signals(self.rig, played.trace, case)
                assessment = self._assess(request, case, played) if request else None
            number += (cost := _cost(segment, played))
            step = Step(
                number=number,
                parameters=values,
                purpose=request.purpose if request else Purpose.HOMING,
                target=segment.target,
                played=played,
                elapsed=self.clock.elapsed(),
                trial=request.candidate.trial if request else None,
                pass_number=self.tally.passes if request else None,
                position=request.test.position if request else None,
                grade=assessment.grade if assessment else None,
                features=assessment.features if assessment else None,
                snapshot=self._supervisor.snapshot(case),
                case=case,
                frequency=segment.frequency,
                test=request.index if request else None,
                segment=segment,
                cost=cost,
            )
            measurements.append((step, assessment))
        if len(measurements) > 1:
            measurements = [(replace(s, round_end=number), found) for s, found in measurements]
        for step, _ in measurements:
            self.cursor.add_step(step)
            self._supervisor.note_effort(step)
        return measurements

    def _assess(self, request: _Request, case: str | None, played: Played) -> Assessment:
        try:
            return request.card.assess(case, request.index, played.trace)
        except UngradableError as error:
            raise InputError(f"{request.test.name}: {error}") from None

    def _stored_round(self, request: _Request, waiting: Sequence[str | None]) -> list[Measurement]:
        """The journal's next round, checked against what would be played now."""
        self._wants_stop = False
        if self.cursor.stored_cut():
            raise OutOfSteps
        return [(s, self._reassess(s, request, waiting)) for s in self.cursor.stored_round()]

    def _reassess(
        self, step: Step, request: _Request, waiting: Sequence[str | None]
    ) -> Assessment | None:
        differs = self.cursor.divergence
        if step.case not in waiting:
            raise differs(f"step {step.number} was on {step.case}, which is not due")
        if step.purpose == Purpose.HOMING:
            return None
        if (step.purpose, step.test) != (request.purpose, request.index):
            raise differs(
                f"step {step.number} was {step.purpose} test {step.test}, "
                f"and would now be {request.purpose} test {request.index}"
            )
        pairs = zip(self.rig.space.names, step.parameters, request.candidate.values, strict=True)
        for name, was, now in pairs:
            if was != now and not math.isclose(was, now, rel_tol=SAME):
                raise differs(f"step {step.number} had {name} = {was!r}, now {now!r}")
        if not step.played.is_whole:
            return None
        try:
            found = request.card.assess(step.case, request.index, step.played.trace, step.features)
        except UngradableError as error:
            raise differs(f"step {step.number} cannot be graded: {error}") from None
        if difference := found.difference(step):
            raise differs(difference)
        return found

    def _ends_pass(self, step: Step, request: _Request, had_nan: set[str | None]) -> bool:
        if (trip := step.played.trip) is None:
            return False
        if step.purpose == Purpose.HOMING:
            return (
                self.ends_at_any_trip
                or self._homes_with_candidate
                or self._has_tripped(request.candidate)
            )
        # One NaN may be the sensor's doing. A second in the same step is the candidate's.
        if trip.signal != "invalid" or step.case in had_nan:
            return True
        had_nan.add(step.case)
        return False

    def _count(self, step: Step, request: _Request) -> None:
        played, previous = step.played, self._previous.get(step.case)
        self._previous[step.case] = step
        if step.purpose == Purpose.HOMING:
            self.tally.homings += 1
            is_own = step.parameters == request.candidate.values != self.homing.known_good.values
            if played.trip and previous and self._trips_again_in_simulation(step, previous):
                self._start_cannot_home = is_own = True
            if played.trip and (is_own or is_from_rest(step, previous)):
                card = Scorecard(self.rig, self.tally.passes)
                self._blame(
                    step.parameters, card.tripped(played.trip, request.test.homing.duration)
                )
        elif played.fault is None:
            self._supervisor.note_measured_step()
        self._states[step.case].follow(step, request.candidate)
        self.tally.count(played)

    def _trips_again_in_simulation(self, homing: Step, previous: Step) -> bool:
        """Whether the start, which has never finished a pass, has tripped twice in a row."""
        is_start = homing.parameters == previous.parameters == self.start.values
        is_new = is_start and not self.start.count and not self.devices.is_hardware
        return is_new and previous.purpose == Purpose.HOMING and previous.played.trip is not None

    def _has_tripped(self, candidate: Candidate) -> bool:
        """The start is exempt: it is what the rig had, and what is left if all else fails."""
        return candidate is not self.start and candidate.values in self.tripped

    def _blame(self, values: Values, played: Pass) -> None:
        self.tripped[values] = played
        self.homing.distrust(values)
        if values == self.start.values:
            self.start.add(played)


def _cost(segment: Segment, played: Played) -> int:
    """A long segment that ended early costs only the part that was played."""
    if segment.cost == 1 or played.is_whole:
        return segment.cost
    return min(max(math.ceil(segment.cost * played.seconds / segment.duration), 1), segment.cost)
