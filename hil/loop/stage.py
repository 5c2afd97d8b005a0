"""What matters only while the rig is live: its clock, and when enough has gone wrong."""

from __future__ import annotations

import time

from hil.devices.base import Rewindable
from hil.errors import LinkError, RigError
from hil.journal import Journal, Played, Step
from hil.loop.bench import Bench
from hil.loop.budget import Clock
from hil.loop.rest import GIVE_UP_AFTER, Rest
from hil.loop.watch import Envelope
from hil.rig.parameters import Values

DEFAULT_TRIPS_IN_A_ROW = 10
MOST_FAULTS_IN_A_ROW = 20


class Stage:
    def __init__(self, bench: Bench, clock: Clock, cautious: bool):
        self.clock = clock
        self.is_hardware = bench.driver.is_hardware
        self._bench = bench
        self._rewindable: Rewindable | None = None
        limits = bench.rig.tables.limits
        self._envelope = Envelope.of(limits)
        self._recovery: Envelope | None = None
        # A bold search of a simulation trips often, and harms nothing.
        usual = DEFAULT_TRIPS_IN_A_ROW if cautious or self.is_hardware else None
        self._most_trips = (limits and limits.trips_in_a_row) or usual
        self._trips = self._faults = 0
        self._last_trouble = ""
        self._longest_step = 0.0

    def take_over(self, journal: Journal) -> bool:
        """Whether the device is just where the journal's last step left it."""
        device, last = self._bench.device, journal.last_step()
        self.clock.start(last)
        if isinstance(device, Rewindable):
            self._rewindable = device
            if last is not None and last.snapshot is not None:
                device.rewind(last.snapshot)
                return True
        return False

    def snapshot(self) -> bytes | None:
        return self._rewindable.snapshot() if self._rewindable else None

    def note_safe_pass(self) -> None:
        self._trips = 0

    def play(self, values: Values, target: float, is_homing: bool, last: Step | None) -> Played:
        """Raises `LinkError` if a fault came before the step, so that nothing was played."""
        self._check_patience()
        if last and last.played.trip:
            # It is widened once only, so that repeated trips cannot push it ever farther.
            if self._recovery is None and last.played.trip.signal == "response":
                self._recovery = self._envelope.after(last.played.trip)
            if last.trial is None and self.is_hardware:
                time.sleep(self._longest_step)  # even the way back tripped: wait in the safe state
        try:
            self._bench.prepare(values, (is_homing and self._recovery) or self._envelope)
        except LinkError as error:
            self._note_fault(str(error))
            raise
        begun = time.monotonic()
        played = self._bench.play(target)
        if played.trip:
            self._trips += 1
            self._last_trouble = str(played.trip)
        elif played.fault:
            self._note_fault(played.fault)
        else:
            self._longest_step = max(self._longest_step, time.monotonic() - begun)
            if self._envelope.holds(played.trace.response[-1]):
                self._recovery = None
        return played

    def note_measured_step(self) -> None:
        self._faults = 0

    def gives_up_on_rest(self, rest: Rest, level: float) -> bool:
        """A simulation goes on from where it is. Hardware that will not rest ends the run."""
        if rest.attempts < GIVE_UP_AFTER:
            return False
        if self.is_hardware:
            raise RigError(
                f"the rig did not come to rest at {level:g} in {rest.attempts} holds under "
                "known-good parameters; check the rig, or lengthen experiment.hold"
            )
        return True

    def _note_fault(self, message: str) -> None:
        self._faults += 1
        self._last_trouble = message

    def _check_patience(self) -> None:
        if self._faults >= MOST_FAULTS_IN_A_ROW:
            raise RigError(f"{self._faults} faults in a row; the last: {self._last_trouble}")
        if self._most_trips and self._trips >= self._most_trips:
            raise RigError(
                f"{self._trips} trips in a row (limits.trips_in_a_row); check the rig, the limits "
                f"and the parameters' bounds; the last: {self._last_trouble}"
            )
