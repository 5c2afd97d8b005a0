"""The only code that touches a device: checked writes, watched segments and the safe stop."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from threading import Barrier
from typing import TypeVar, cast

from fuzzy_quality import Trace
from hil.core.device import (
    Described,
    Device,
    Guarded,
    OscillationGuarded,
    Settling,
    SignalGuarded,
    start_segment,
)
from hil.core.limits import ActiveLimits, flaw
from hil.core.records import Played
from hil.core.segments import Segment
from hil.core.worker import DeviceThread
from hil.devices.driver import Driver
from hil.devices.registry import context_for, driver_for
from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError
from hil.execution.interrupts import GRACE, CallTimer, raise_if_interrupted, run_as_cleanup
from hil.execution.operator import Operated
from hil.execution.ownership import Ownership, Unrestored, listed
from hil.execution.pieces import DeviceTime, PacedStep, Pacer
from hil.execution.sample_reader import SampleReader
from hil.execution.sensor import SensorWatch, Unwrapper
from hil.rig.file import Rig, error_context
from hil.rig.parameters import Values
from hil.rig.user_code import describe
from hil.rig.validation import advice

T = TypeVar("T")

WRITE_ATTEMPTS = 2
LINK_ATTEMPTS = 8
RECONNECT_PAUSE = 0.1
SILENCE_BEYOND_HOLD = 2.0
STILL_RUNNING = "may not be in its safe state and may still be running, so make it safe by hand"


class NotStoppedError(RigError):
    """The parameters are back on the device, but stopping it failed."""


class SafeDevice:
    """A device wrapper that checks every write and watches the limits.

    It calls `connect` on first use, and again after a lost link. A device without a `driver` is a
    model in this process. `on_write` hears of every write before it is sent.
    """

    def __init__(self, rig: Rig, connect: Callable[[], Device], driver: Driver | None = None):
        self.rig = rig
        self.driver = driver
        self.is_hardware = driver is not None and driver.is_hardware
        self.is_operated = driver is not None and driver.is_operated
        is_linked = self.is_hardware and not self.is_operated
        self.time = DeviceTime(is_linked, pause=math.inf if self.is_operated else 0.0)
        self.reconnect_time = driver.reconnect if driver else 0.0
        self.on_write: Callable[[Values], None] = lambda values: None
        self.reads_back = False
        """Whether a segment counts only if the parameters are still the same after it."""
        self.notices: list[str] = []
        self.timer = CallTimer(driver.longest_call if driver and is_linked else math.inf)
        self.owner = Ownership(rig, driver, self.notices) if driver and is_linked else None
        limits = rig.tables.limits
        self.keeps_control = driver is not None and rig.keeps_control
        """Whether its safe state is to run on under `known_good`, so that it is never stopped."""
        self.known_good: Values | None = None
        is_watched = is_linked and limits is not None and limits.watch_sensor
        self.sensor = SensorWatch() if is_watched else None
        self._unwrapper = Unwrapper(driver.wrap) if driver and driver.wrap else None
        self._identity: str | None = None
        self._originals: Values | None = None
        self._longest_write = 0.0
        self._connect = connect
        self._device: Device | None = None
        self._was_open = False
        self._unreachable = False
        self._needs_stop = False
        self._written: Values | None = None
        self._limits: ActiveLimits | None = None

    @classmethod
    def of(cls, rig: Rig, seed: int = 1, driver: Driver | None = None) -> SafeDevice:
        """The device of a plain rig, or of one case. Nothing is opened yet."""
        driver = driver or driver_for(rig)
        context = context_for(rig, rig.case.seed(seed) if rig.case else seed)
        return cls(rig, partial(driver.open, context), driver)

    @property
    def device(self) -> Device:
        if self._device is None:
            if self.owner:
                self.owner.claim()
            self._device = self._reconnect() if self._was_open else self._open()
            self._was_open = True
        return self._device

    @property
    def operated(self) -> Operated | None:
        return cast(Operated, self.device) if self.is_operated else None

    def expect_device(self) -> None:
        """An earlier process had it open, so it is waited for as after a lost link."""
        self._was_open = True

    def read(self) -> Values:
        """The values now in use."""
        return self.with_retries(self._read)

    def identity(self) -> str | None:
        """What a real device says to tell it from others, if anything."""
        if self._identity is None and self.is_hardware:
            self._identity = self.with_retries(lambda: self._identify(self.device))
        return self._identity

    def originals(self, unrestored: Unrestored | None = None) -> Values:
        """The device's own values, even if a command that was killed left trial values on it."""
        if self._originals is None:
            if self.owner:
                self._originals = self.owner.originals(self.read(), self.identity(), unrestored)
            else:
                self._originals = (
                    tuple(unrestored.originals.values()) if unrestored else self.read()
                )
        return self._originals

    def prepare(self, values: Values, limits: ActiveLimits) -> None:
        """Make the device ready to step. After a `LinkError`, it may be called again."""
        raise_if_interrupted()
        if limits is self._limits and values is self._written:
            return
        with self._translating_errors():
            device = self.device
            if self._needs_stop and not self.keeps_control:
                device.stop()
                self._needs_stop = False
            if limits != self._limits:
                self._send_limits(device, limits)
                self._limits = limits
            if values != self._written:
                self._write(values)

    def play(
        self, segment: Segment, barrier: Barrier | None = None, pacer: Pacer | None = None
    ) -> Played:
        """Plays one segment, after `prepare`. Unless it comes out whole, the device is stopped.

        It is called off as soon as `barrier` is broken, and breaks it if it goes wrong itself.
        A `pacer` decides on the way how long a step lasts, unless an operator makes the step.
        """
        assert self._limits is not None, "prepare comes first"
        hold = segment.duration
        reader = SampleReader(self._limits, hold, hold + SILENCE_BEYOND_HOLD, barrier)
        self._attach_sensor(reader, segment)
        trip, fault, paced = None, None, None
        try:
            if pacer and not self.is_operated:
                paced = PacedStep(self.device, segment, pacer, self.time)
            trip = reader.follow(paced.blocks() if paced else start_segment(self.device, segment))
            if self.reads_back and trip is None:
                self._require_unchanged()
        except LinkError as error:
            self._distrust(error)
            fault = str(error)
        except (Exception, SystemExit):
            # Entered only now, as that takes a noticeable share of a simulated step's time.
            with self._translating_errors():
                raise
        trace = Trace.join(reader.blocks)
        if trip is None and fault is None:
            fault = paced.flaw if paced else self._review(trace, hold, pacer)
        if self.sensor and trip is None and fault is None:
            fault = self.sensor.finish(trace)
        if trip or fault:
            if barrier:
                barrier.abort()
            self.halt()
        return Played(trace, trip, fault)

    def settle(self, values: Values, homing: Segment) -> bool:
        """Puts a model at rest without homing, or leaves that to an operator. False otherwise."""
        is_played = self.driver and not self.is_operated
        if is_played or not isinstance(device := self.device, Settling):
            return False
        self.put(values)
        device.settle(homing)
        return True

    def halt(self) -> None:
        """Make the device safe if it answers. If it does not, `prepare` sees to that."""
        self._forget()
        if self.keeps_control:
            self.fall_back()
        elif self._device is not None:
            with suppress(LinkError), self._translating_errors():
                self.timer.run("stop", self._device.stop)
                self._needs_stop = False

    def fall_back(self) -> None:
        """A device that keeps control gets the known-good parameters, if it answers."""
        values = self.known_good
        if self.keeps_control and self._device is not None and values and values != self._written:
            with suppress(LinkError), self._translating_errors():
                self._write(values)

    def make_safe(self) -> None:
        """Stop the device, through passing faults, unless it keeps control."""
        if not self.keeps_control:
            self.with_retries(lambda: self.timer.run("stop", self._connect_timed().stop))

    def leave(self, values: Values) -> None:
        """Stop the device and leave these values on it. A failed stop does not prevent that."""
        self._forget()
        unstopped = None
        try:
            self.make_safe()
        except HilError as error:
            unstopped = error
        try:
            self.with_retries(partial(self._write, values, is_timed=True))
        except HilError as error:
            running = f"{STILL_RUNNING}; it " if unstopped or self.keeps_control else ""
            raise RigError(
                f"{error}; the device {running}may still hold "
                f"trial parameters in place of {listed(self.rig.space.named(values))}"
            ) from error
        if self.owner:
            self.owner.note_left(values)
        if unstopped:
            raise NotStoppedError(
                f"{unstopped}; its parameters are restored, but it {STILL_RUNNING}"
            ) from unstopped

    def put(self, values: Values) -> None:
        self.with_retries(lambda: self._write(values))

    def with_retries(self, action: Callable[[], T]) -> T:
        """Repeats, through passing faults, an action that moves nothing."""
        for _ in range(LINK_ATTEMPTS - 1):
            try:
                with self._translating_errors():
                    return action()
            except LinkError:
                if not self._was_open:
                    raise
        with self._translating_errors():
            return action()

    def close(self) -> None:
        self._disconnect()
        if self.owner:
            self.owner.release()

    def _disconnect(self) -> None:
        device, self._device = self._device, None
        if device is None:
            return
        with suppress(Exception):  # the rig is safe or lost by now, and either was reported
            if self.timer.hung:  # so this may hang too, and must not keep that from being told
                thread = DeviceThread("hil-close")
                thread.submit(device.close).wait(GRACE)
                thread.dismiss()
            elif self.is_hardware:
                run_as_cleanup(partial(self.timer.run, "close", device.close))
            else:
                device.close()

    def _connect_timed(self) -> Device:
        return self.timer.run("connecting", lambda: self.device, self.reconnect_time)

    def _open(self) -> Device:
        with error_context(self.rig.name):
            return self._connect()

    def _reconnect(self) -> Device:
        patience = 0.0 if self._unreachable else self.reconnect_time
        deadline = time.monotonic() + patience
        while True:
            try:
                self._device = device = self._open()
                self._require_same(device)
            except BaseException as error:
                self._disconnect()  # what has not been recognised must get no originals
                if not isinstance(error, HilError):
                    raise
                if time.monotonic() >= deadline:
                    self._unreachable = True
                    raise RigError(f"the device did not come back: {error}") from None
                time.sleep(RECONNECT_PAUSE)
            else:
                self._unreachable = False
                return device

    def _review(self, trace: Trace, hold: float, pacer: Pacer | None) -> str | None:
        """The flaw of a step that came whole. An operator's device has judged its own."""
        if pacer:
            pacer(trace)
        return None if self.is_operated else flaw(trace, hold)

    def _attach_sensor(self, reader: SampleReader, segment: Segment) -> None:
        reader.unwrapper, reader.sensor = self._unwrapper, self.sensor
        if self._unwrapper:
            self._unwrapper.begin(segment.target)
        if self.sensor:
            self.sensor.begin(segment, self.rig.tests)

    def _send_limits(self, device: Device, limits: ActiveLimits) -> None:
        """Gives the device the limits that it can check itself.

        It gets none if it must not stop, and none on a response that only the host unwraps.
        """
        if operated := self.operated:
            operated.watch(limits)
        if self.keeps_control:
            limits = ActiveLimits()
        elif self._unwrapper:
            limits = replace(limits, response=None, oscillation=None)
        if isinstance(device, Guarded):
            device.set_limits(limits.response, limits.effort)
        if isinstance(device, SignalGuarded):
            device.set_signal_limits(limits.signals)
        if isinstance(device, OscillationGuarded):
            device.set_oscillation_limit(limits.oscillation)

    def _identify(self, device: Device) -> str | None:
        if not isinstance(device, Described):
            return None
        found = device.describe()
        # The other drivers give the address as the name.
        is_users = self.rig.tables.device["driver"] == "python"
        return found.identity or (found.name if is_users else None)

    def _require_same(self, device: Device) -> None:
        """After a lost link, another device may have taken the address."""
        if self.owner is None or self._originals is None:
            return
        with self._translating_errors():
            if self._identity is not None:
                if (found := self._identify(device)) != self._identity:
                    raise RigError(f"{found!r} answers in place of {self._identity!r}")
            elif (held := self._read()) != self._originals and not self.owner.knows(held):
                raise RigError(
                    f"the one that answers holds {listed(self.rig.space.named(held))}, so it may "
                    "be another (if not, give `hil resume` the flag --force)"
                )

    def _require_unchanged(self) -> None:
        if self._written and (wrong := self._difference(self._written)):
            name, written, read = wrong
            if not any("read back" in notice for notice in self.notices):
                self.notices.append(
                    f"{name} was read back as {read:.7g} after a step under {written:.7g}, so that "
                    "step was played again; see that nothing else writes to the device"
                )
            raise LinkError(f"{name} changed from {written:.7g} to {read:.7g} by itself")

    def _forget(self) -> None:
        """The device may have rebooted or stopped: assume nothing about it."""
        self._written = self._limits = None
        self._needs_stop = True
        if self._unwrapper and not self.keeps_control:
            self._unwrapper.lose_track()

    def _distrust(self, error: LinkError) -> None:
        self._forget()
        if isinstance(error, LinkLostError):
            self._disconnect()

    @contextmanager
    def _translating_errors(self) -> Iterator[None]:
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

    def _difference(self, values: Values) -> tuple[str, float, float] | None:
        """The first parameter that the device does not hold as given: name, given and held."""
        space = self.rig.space
        pairs = zip(space.names, space.parameters, values, self._read(), strict=True)
        return next(
            ((name, a, b) for name, p, a, b in pairs if a != b and not p.agrees(a, b)), None
        )

    def _write(self, values: Values, is_timed: bool = False) -> None:
        """Writes and reads back. The timer leaves out the journal, whose disk may be slow."""
        self._written, device = None, self._connect_timed() if is_timed else self.device

        def send() -> tuple[str, float, float] | None:
            device.write_parameters(self.rig.space.named(values))
            return self._difference(values)

        for _ in range(WRITE_ATTEMPTS):
            self.on_write(values)
            if self.owner:
                self.owner.note_write(values)
            begun = time.monotonic()
            wrong = self.timer.run("writing", send, 3 * self._longest_write) if is_timed else send()
            if wrong is None:
                self._written = values
                self._longest_write = max(self._longest_write, time.monotonic() - begun)
                return
        assert wrong is not None
        name, written, read = wrong
        raise RigError(
            f"{name} was written as {written:.7g} but reads back as {read:.7g}; if the device "
            f"rounds or clamps it, give parameters.{name} a step or narrower bounds"
        )
