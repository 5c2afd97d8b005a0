"""What matters only while the rig is live: its clock, its limits, and when to give up."""

from __future__ import annotations

import math
from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from statistics import median
from time import monotonic, sleep

import numpy as np

from hil.core.device import Oscillation, Rewindable
from hil.core.limits import ActiveLimits
from hil.core.records import Purpose, Step
from hil.core.segments import Segment
from hil.errors import RigError
from hil.execution.device_group import DeviceGroup, Round, on_case
from hil.execution.homing import GIVE_UP_AFTER, HomingState
from hil.execution.operator import await_operator
from hil.journal import Journal

DEFAULT_TRIPS_IN_A_ROW = 10
MOST_FAULTS_IN_A_ROW = 20
# A plant that cannot be let go shows instability in its effort long before its response. A step
# trips if its effort swings for a cycle by this many times the median range of the latest ones.
EFFORT_SWING, LATEST_STEPS = 2.0, 15


class Clock:
    """The wall time that a run has taken in all its processes, and what it leaves of the budget."""

    def __init__(self, budget: int, deadline: float | None):
        self.budget = budget
        self.deadline = deadline
        self.start(None)

    @property
    def allowance(self) -> dict[str, float | None]:
        return {"budget": self.budget, "deadline": self.deadline}

    def start(self, last: Step | None) -> None:
        self._first_step, self._before = (last.number, last.elapsed) if last else (0, 0.0)
        self._begun = monotonic()

    def elapsed(self) -> float:
        return self._before + monotonic() - self._begun

    def horizon(self, steps: int) -> int:
        """The step count at which the run must be over, at the pace so far."""
        if self.deadline is None or steps <= self._first_step:
            return self.budget
        elapsed = self.elapsed()
        pace = max(elapsed - self._before, 1e-9) / (steps - self._first_step)
        return min(self.budget, steps + max(math.floor((self.deadline - elapsed) / pace), 0))


class RigSupervisor:
    """Chooses the limits for each segment, and ends a run after too many trips or faults."""

    def __init__(self, devices: DeviceGroup, cautious: bool):
        self._devices = devices
        self._rewindable: dict[str | None, Rewindable] = {}
        self._limits, table = devices.rig.limits, devices.rig.tables.limits
        self._recovery: dict[str | None, ActiveLimits] = {}
        # A bold search of a simulation trips often, and harms nothing.
        usual = DEFAULT_TRIPS_IN_A_ROW if cautious or devices.is_hardware else None
        is_model = not any(member.driver for member in devices.members.values())
        self._most_trips = None if is_model else (table and table.trips_in_a_row) or usual
        self._asks = table is not None and table.after_trip == "ask"
        self._trips = self._faults = 0
        self._last_trouble = ""
        self._longest_step = 0.0
        self._effort_ranges: dict[tuple[str | None, str], deque[float]] = defaultdict(
            lambda: deque(maxlen=LATEST_STEPS)
        )
        """By case and segment."""

    def take_over(self, journal: Journal) -> list[str | None]:
        """Returns the cases whose device may not be where the journal's last step left it."""
        devices = self._devices.each(lambda case, member: member.device)
        self._rewindable = {c: d for c, d in devices.items() if isinstance(d, Rewindable)}
        lost, newest = list(devices), journal.last_step()
        for member in self._devices.members.values():
            if operated := member.operated:
                operated.recall(journal.steps())
        for step in journal.steps() if self._devices.rig.keeps_control else ():
            self.note_effort(step)
        for case, device in self._rewindable.items():
            last = journal.last_step_on(case) if newest and case else newest
            if last is not None and last.snapshot is not None:
                device.rewind(last.snapshot)
                lost.remove(case)
        return lost

    def next_up(self, waiting: Sequence[str | None]) -> Sequence[str | None]:
        """Simulations play one by one and first, so what trips there never moves a real device."""
        for case in waiting:
            if case not in self._devices.real:
                return [case]
        return waiting

    def snapshot(self, case: str | None) -> bytes | None:
        return self._rewindable[case].snapshot() if case in self._rewindable else None

    def limits_for(
        self, states: Mapping[str | None, HomingState], segment: Segment, is_homing: bool
    ) -> dict[str | None, ActiveLimits]:
        """For the next round on these cases. Raises `RigError` if there must be none."""
        self._check_patience()
        members = self._devices.members
        usual = self._limits.allowing(segment.swing) if segment.swing else self._limits
        for case, state in states.items():
            # An operator brings the rig back before the next step.
            if state.last and state.last.played.trip and not members[case].is_operated:
                self._recover(state.last)
        if is_homing:
            return {case: self._recovery.get(case, usual) for case in states}
        return {case: self._watching_effort(usual, case, segment) for case in states}

    def note_effort(self, step: Step) -> None:
        """Learns how far the effort usually ranges in this step."""
        segment, effort = step.segment, step.played.trace.effort
        is_graded = step.played.is_whole and step.purpose != Purpose.HOMING
        is_watched = self._devices.rig.keeps_control and is_graded
        if is_watched and effort is not None and segment and segment.is_steady:
            self._effort_ranges[step.case, segment.as_json].append(float(np.ptp(effort)))

    def note_round(self, done: Round, segment: Segment, seconds: float) -> None:
        if not done.is_clean:
            self._note_trouble(done)
        elif segment.is_steady:
            self._longest_step = max(self._longest_step, seconds)
        for case, played in done.played.items() if self._recovery else ():
            if played.is_whole and self._limits.holds(played.trace.response[-1]):
                self._recovery.pop(case, None)

    def note_safe_pass(self) -> None:
        self._trips = 0

    def note_measured_step(self) -> None:
        self._faults = 0

    def gives_up_on_rest(self, case: str | None, state: HomingState, level: float) -> bool:
        """A simulation goes on from where it is. Hardware that will not rest ends the run."""
        if state.attempts < GIVE_UP_AFTER:
            return False
        if case in self._devices.real:
            problem = (
                f"the rig did not come to rest at {level:g} in {state.attempts} holds under "
                "known-good parameters; check the rig, or lengthen experiment.hold"
            )
            raise RigError(on_case(case, problem))
        return True

    def _watching_effort(
        self, limits: ActiveLimits, case: str | None, segment: Segment
    ) -> ActiveLimits:
        ranges = self._effort_ranges.get((case, segment.as_json))
        if not (ranges and (usual := median(ranges))):
            return limits
        return replace(limits, effort_oscillation=Oscillation(EFFORT_SWING * usual, 1))

    def _recover(self, last: Step) -> None:
        trip = last.played.trip
        # It is widened once only, so that repeated trips cannot push it ever farther.
        is_widened = trip and (trip.signal == "response" or self._devices.rig.keeps_control)
        if trip and is_widened and last.case not in self._recovery:
            self._recovery[last.case] = self._limits.after(trip)
        if self._asks and last.case in self._devices.real:
            await_operator(str(trip))
        elif last.trial is None and last.case in self._devices.real:
            sleep(self._longest_step)  # even the way back tripped: wait in the safe state

    def _note_trouble(self, done: Round) -> None:
        own = [one for one in done.played.values() if not (one.is_whole or one.is_called_off)]
        if trip := next((played.trip for played in own if played.trip), None):
            self._trips += 1
            self._last_trouble = str(trip)
        else:
            self._faults += 1
            self._last_trouble = str(own[0].fault if own else done.fault)

    def _check_patience(self) -> None:
        if self._faults >= MOST_FAULTS_IN_A_ROW:
            raise RigError(f"{self._faults} faults in a row; the last: {self._last_trouble}")
        if self._most_trips and self._trips >= self._most_trips:
            raise RigError(
                f"{self._trips} trips in a row (limits.trips_in_a_row); check the rig, the limits "
                f"and the parameters' bounds; the last: {self._last_trouble}"
            )
