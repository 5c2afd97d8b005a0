"""The only code that touches a device: checked writes, watched steps, and the way back.

A bench holds one device. `hil.loop.fleet.Fleet` holds a bench for each case of a rig, and
`hil.loop.delivery.deliver` leaves a result on all of them, or on none.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Barrier
from typing import TypeVar

from fuzzy_quality import Trace
from hil.core import device as base
from hil.core.device import Device
from hil.core.limits import ActiveLimits
from hil.devices.driver import Driver
from hil.devices.registry import context_for
from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError
from hil.journal import Played
from hil.loop.following import Follower
from hil.loop.integrity import flaw
from hil.loop.interrupts import heed_signals
from hil.rig.complaints import advice
from hil.rig.file import Rig, error_context
from hil.rig.parameters import Values
from hil.rig.sweep import Sine
from hil.rig.user_code import describe

T = TypeVar("T")

WRITE_ATTEMPTS = 2
LINK_ATTEMPTS = 8
RECONNECT_PAUSE = 0.1
SILENCE_BEYOND_HOLD = 2.0


class NotStoppedError(RigError):
    """The parameters are back on the device, but stopping it failed."""


class Bench:
    """Making one opens nothing. `on_write` hears of every write before it is sent."""

    def __init__(self, rig: Rig, driver: Driver, seed: int = 1):
        self.rig = rig
        self.driver = driver
        self.on_write: Callable[[Values], None] = lambda values: None
        self._context = context_for(rig, rig.case.seed(seed) if rig.case else seed)
        self._device: Device | None = None
        self._was_open = False
        self._unreachable = False
        self._needs_stop = False
        self._written: Values | None = None
        self._envelope: ActiveLimits | None = None

    @property
    def device(self) -> Device:
        if self._device is None:
            self._device = self._reconnect() if self._was_open else self._open()
            self._was_open = True
        return self._device

    def expect_device(self) -> None:
        """An earlier process had it open, so it is waited for as after a lost link."""
        self._was_open = True

    def read(self) -> Values:
        """The values now in use."""
        return self.insisting(self._read)

    def prepare(self, values: Values, envelope: ActiveLimits) -> None:
        """Make the device ready to step. After a `LinkError`, it may be called again."""
        heed_signals()
        if envelope is self._envelope and values is self._written:
            return
        with self._talking():
            device = self.device
            if self._needs_stop:
                device.stop()
                self._needs_stop = False
            if envelope is not self._envelope:
                if isinstance(device, base.Guarded):
                    device.set_limits(envelope.response, envelope.effort)
                if isinstance(device, base.OscillationGuarded):
                    device.set_oscillation_limit(envelope.oscillation)
                self._envelope = envelope
            if values != self._written:
                self._write(values)

    def play(
        self, setpoint: float, sine: Sine | None = None, fellows: Barrier | None = None
    ) -> Played:
        """One prepared step, or sine around `setpoint`. Unless it is whole, the device is stopped.

        It is called off as soon as `fellows` is broken, and breaks it if it goes wrong itself.
        """
        assert self._envelope is not None, "prepare comes first"
        hold = sine.duration if sine else self.rig.tables.experiment.hold
        follower = Follower(self._envelope, hold, hold + SILENCE_BEYOND_HOLD, fellows)
        trip, fault = None, None
        try:
            trip = follower.follow(self._begin(setpoint, hold, sine))
        except LinkError as error:
            self._distrust(error)
            fault = str(error)
        except (Exception, SystemExit):
            # Entered only now, as that takes a noticeable share of a simulated step's time.
            with self._talking():
                raise
        trace = Trace.join(follower.blocks)
        if trip is None and fault is None:
            fault = flaw(trace, hold)
        if trip or fault:
            if fellows:
                fellows.abort()
            self.halt()
        return Played(trace, trip, fault)

    def halt(self) -> None:
        """Stop the device if it answers. If it does not, `prepare` sees to that."""
        self._forget()
        if self._device is not None:
            with suppress(LinkError), self._talking():
                self._device.stop()
                self._needs_stop = False

    def leave(self, values: Values) -> None:
        """Stop the device and leave these values on it. A failed stop does not prevent that."""
        self._forget()
        try:
            self.insisting(lambda: self.device.stop())
        except HilError as error:
            self.put(values)
            raise NotStoppedError(
                f"{error}; its parameters are restored, but it may not be in its safe state"
            ) from error
        self.put(values)

    def put(self, values: Values) -> None:
        self.insisting(lambda: self._write(values))

    def insisting(self, action: Callable[[], T]) -> T:
        """Repeats, through passing faults, an action that moves nothing."""
        for _ in range(LINK_ATTEMPTS - 1):
            try:
                with self._talking():
                    return action()
            except LinkError:
                if not self._was_open:
                    raise
        with self._talking():
            return action()

    def close(self) -> None:
        device, self._device = self._device, None
        if device is not None:
            with suppress(Exception):  # the rig is safe or lost by now, and either was reported
                device.close()

    def _open(self) -> Device:
        with error_context(self.rig.name):
            return self.driver.open(self._context)

    def _reconnect(self) -> Device:
        patience = 0.0 if self._unreachable else self.driver.reconnect
        deadline = time.monotonic() + patience
        while True:
            try:
                device = self._open()
            except HilError as error:
                if time.monotonic() >= deadline:
                    self._unreachable = True
                    raise RigError(f"the device did not come back: {error}") from None
                time.sleep(RECONNECT_PAUSE)
            else:
                self._unreachable = False
                return device

    def _forget(self) -> None:
        """The device may have rebooted or stopped: assume nothing about it."""
        self._written = self._envelope = None
        self._needs_stop = True

    def _distrust(self, error: LinkError) -> None:
        self._forget()
        if isinstance(error, LinkLostError):
            self.close()

    @contextmanager
    def _talking(self) -> Iterator[None]:
        try:
            yield
        except LinkError as error:
            self._distrust(error)
            raise
        except HilError:
            raise
        except (Exception, SystemExit) as error:
            raise RigError(describe("the device", error)) from error

    def _read(self) -> Values:
        present = self.device.read_parameters()
        for name in self.rig.space.names:
            if name not in present:
                raise InputError(
                    f"{self.rig.name}: parameters.{name}: the device has no such parameter; "
                    f"{advice(name, present)}"
                )
            if not math.isfinite(present[name]):
                raise RigError(f"the device gives {present[name]} as the value of {name}")
        return tuple(float(present[name]) for name in self.rig.space.names)

    def _write(self, values: Values) -> None:
        space = self.rig.space
        self._written = None
        for _ in range(WRITE_ATTEMPTS):
            self.on_write(values)
            self.device.write_parameters(space.named(values))
            found = self._read()
            pairs = zip(space.names, space.parameters, values, found, strict=True)
            wrong = [(name, a, b) for name, p, a, b in pairs if a != b and not p.agrees(a, b)]
            if not wrong:
                self._written = values
                return
        name, written, read = wrong[0]
        raise RigError(
            f"{name} was written as {written:.7g} but reads back as {read:.7g}; if the device "
            f"rounds or clamps it, give parameters.{name} a step or narrower bounds"
        )

    def _begin(self, setpoint: float, hold: float, sine: Sine | None) -> Iterator[Trace]:
        if sine is None:
            return self.device.step(setpoint, hold)
        return base.sine_player(self.device).sine(setpoint, sine.amplitude, sine.frequency, hold)
