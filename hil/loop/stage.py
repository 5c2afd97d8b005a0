"""What matters only while the rig is live: its clock, and when enough has gone wrong."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace

from hil.core.device import Rewindable
from hil.core.limits import ActiveLimits
from hil.errors import RigError
from hil.journal import Journal, Step
from hil.loop.bench import Bench
from hil.loop.budget import Clock
from hil.loop.fleet import Fleet, on_case
from hil.loop.rest import GIVE_UP_AFTER, Rest
from hil.loop.rounds import Move, Round, play_round
from hil.rig.parameters import Values
from hil.rig.sweep import Sine

DEFAULT_TRIPS_IN_A_ROW = 10
MOST_FAULTS_IN_A_ROW = 20


class Stage:
    def __init__(self, bench: Bench | Fleet, clock: Clock, cautious: bool):
        self.clock = clock
        self._fleet = bench if isinstance(bench, Fleet) else Fleet.around(bench)
        self.is_hardware = self._fleet.is_hardware
        self._rewindable: dict[str | None, Rewindable] = {}
        limits, sweep = bench.rig.tables.limits, bench.rig.sweep
        self._envelope = self._sine_envelope = bench.rig.limits
        if sweep and (usual_swing := self._envelope.oscillation):
            roomy = replace(usual_swing, swing=usual_swing.swing + sweep.swing)
            self._sine_envelope = replace(self._envelope, oscillation=roomy)
        self._recovery: dict[str | None, ActiveLimits] = {}
        # A bold search of a simulation trips often, and harms nothing.
        usual = DEFAULT_TRIPS_IN_A_ROW if cautious or self.is_hardware else None
        self._most_trips = (limits and limits.trips_in_a_row) or usual
        self._trips = self._faults = 0
        self._last_trouble = ""
        self._longest_step = 0.0

    def take_over(self, journal: Journal) -> list[str | None]:
        """The cases whose device may not be just where the journal's last step left it."""
        devices, newest = self._fleet.each(lambda case, bench: bench.device), journal.last_step()
        self.clock.start(newest)
        self._rewindable = {
            c: found for c, found in devices.items() if isinstance(found, Rewindable)
        }
        lost = list(devices)
        for case, device in self._rewindable.items():
            last = journal.last_step_on(case) if newest and case else newest
            if last is not None and last.snapshot is not None:
                device.rewind(last.snapshot)
                lost.remove(case)
        return lost

    def next_up(self, waiting: Sequence[str | None]) -> Sequence[str | None]:
        """Simulations play one by one and first, so what trips there never moves a real device."""
        for case in waiting:
            if case not in self._fleet.real:
                return [case]
        return waiting

    def snapshot(self, case: str | None) -> bytes | None:
        return self._rewindable[case].snapshot() if case in self._rewindable else None

    def stop(self) -> None:
        self._fleet.each(lambda case, bench: bench.halt())

    def note_safe_pass(self) -> None:
        self._trips = 0

    def play(
        self,
        rests: Mapping[str | None, Rest],
        values: Values,
        target: float,
        sine: Sine | None,
        is_homing: bool,
    ) -> Round:
        """One round on the cases of `rests`."""
        self._check_patience()
        moves = {}
        for case, rest in rests.items():
            envelope = self._sine_envelope if sine else self._envelope
            if rest.last and rest.last.played.trip:
                self._recover(rest.last)
            if is_homing:
                envelope = self._recovery.get(case, envelope)
            moves[case] = Move(values, envelope, target, sine)
        begun = time.monotonic()
        done = play_round(self._fleet, moves)
        if not done.is_clean:
            self._note_trouble(done)
        elif sine is None:
            self._longest_step = max(self._longest_step, time.monotonic() - begun)
        for case, played in done.played.items() if self._recovery else ():
            if played.is_whole and self._envelope.holds(played.trace.response[-1]):
                self._recovery.pop(case, None)
        return done

    def bystanders(self, done: Round) -> list[str | None]:
        """The real devices that this round has stopped without a trip or fault of their own."""
        if not self._fleet.rig.cases or done.is_clean:
            return []
        return [c for c in self._fleet.real if c not in done.played or done.played[c].is_whole]

    def note_measured_step(self) -> None:
        self._faults = 0

    def gives_up_on_rest(self, case: str | None, rest: Rest, level: float) -> bool:
        """A simulation goes on from where it is. Hardware that will not rest ends the run."""
        if rest.attempts < GIVE_UP_AFTER:
            return False
        if case in self._fleet.real:
            problem = (
                f"the rig did not come to rest at {level:g} in {rest.attempts} holds under "
                "known-good parameters; check the rig, or lengthen experiment.hold"
            )
            raise RigError(on_case(case, problem))
        return True

    def _recover(self, last: Step) -> None:
        trip = last.played.trip
        # It is widened once only, so that repeated trips cannot push it ever farther.
        if trip and trip.signal == "response" and last.case not in self._recovery:
            self._recovery[last.case] = self._envelope.after(trip)
        if last.trial is None and last.case in self._fleet.real:
            time.sleep(self._longest_step)  # even the way back tripped: wait in the safe state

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
