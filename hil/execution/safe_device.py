"""The only code that touches a device: checked writes, watched segments, and the way back."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from threading import Barrier
from typing import TypeVar

from fuzzy_quality import Trace
from hil.core.device import (
    Device,
    DeviceTripError,
    Guarded,
    OscillationGuarded,
    Settling,
    start_segment,
)
from hil.core.limits import ActiveLimits, LimitMonitor, flaw
from hil.core.records import CALLED_OFF
from hil.core.segments import Segment
from hil.devices.driver import Driver
from hil.devices.registry import context_for, driver_for
from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError
from hil.execution.interrupts import raise_if_interrupted
from hil.journal import Played, Trip
from hil.rig.complaints import advice
from hil.rig.file import Rig, error_context
from hil.rig.parameters import Values
from hil.rig.user_code import describe

T = TypeVar("T")

WRITE_ATTEMPTS = 2
LINK_ATTEMPTS = 8
RECONNECT_PAUSE = 0.1
SILENCE_BEYOND_HOLD = 2.0
LONGEST_STEP_IN_HOLDS = 3.0
MOST_SAMPLES = 5_000_000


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
        self.reconnect_time = driver.reconnect if driver else 0.0
        self.on_write: Callable[[Values], None] = lambda values: None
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
            self._device = self._reconnect() if self._was_open else self._open()
            self._was_open = True
        return self._device

    def expect_device(self) -> None:
        """An earlier process had it open, so it is waited for as after a lost link."""
        self._was_open = True

    def read(self) -> Values:
        """The values now in use."""
        return self.with_retries(self._read)

    def prepare(self, values: Values, limits: ActiveLimits) -> None:
        """Make the device ready to step. After a `LinkError`, it may be called again."""
        raise_if_interrupted()
        if limits is self._limits and values is self._written:
            return
        with self._translating_errors():
            device = self.device
            if self._needs_stop:
                device.stop()
                self._needs_stop = False
            if limits != self._limits:
                if isinstance(device, Guarded):
                    device.set_limits(limits.response, limits.effort)
                if isinstance(device, OscillationGuarded):
                    device.set_oscillation_limit(limits.oscillation)
                self._limits = limits
            if values != self._written:
                self._write(values)

    def play(self, segment: Segment, barrier: Barrier | None = None) -> Played:
        """One segment, after `prepare`. Unless it comes out whole, the device is stopped.

        It is called off as soon as `barrier` is broken, and breaks it if it goes wrong itself.
        """
        assert self._limits is not None, "prepare comes first"
        hold = segment.duration
        reader = SampleReader(self._limits, hold, hold + SILENCE_BEYOND_HOLD, barrier)
        trip, fault = None, None
        try:
            trip = reader.follow(start_segment(self.device, segment))
        except LinkError as error:
            self._distrust(error)
            fault = str(error)
        except (Exception, SystemExit):
            # Entered only now, as that takes a noticeable share of a simulated step's time.
            with self._translating_errors():
                raise
        trace = Trace.join(reader.blocks)
        if trip is None and fault is None:
            fault = flaw(trace, hold)
        if trip or fault:
            if barrier:
                barrier.abort()
            self.halt()
        return Played(trace, trip, fault)

    def settle(self, values: Values, homing: Segment) -> bool:
        """Puts a model at rest under these values, in place of homing. Others cannot be."""
        if self.driver or not isinstance(device := self.device, Settling):
            return False
        self.put(values)
        device.settle(homing)
        return True

    def halt(self) -> None:
        """Stop the device if it answers. If it does not, `prepare` sees to that."""
        self._forget()
        if self._device is not None:
            with suppress(LinkError), self._translating_errors():
                self._device.stop()
                self._needs_stop = False

    def leave(self, values: Values) -> None:
        """Stop the device and leave these values on it. A failed stop does not prevent that."""
        self._forget()
        try:
            self.with_retries(lambda: self.device.stop())
        except HilError as error:
            self.put(values)
            raise NotStoppedError(
                f"{error}; its parameters are restored, but it may not be in its safe state"
            ) from error
        self.put(values)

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
        device, self._device = self._device, None
        if device is not None:
            with suppress(Exception):  # the rig is safe or lost by now, and either was reported
                device.close()

    def _open(self) -> Device:
        with error_context(self.rig.name):
            return self._connect()

    def _reconnect(self) -> Device:
        patience = 0.0 if self._unreachable else self.reconnect_time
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
        self._written = self._limits = None
        self._needs_stop = True

    def _distrust(self, error: LinkError) -> None:
        self._forget()
        if isinstance(error, LinkLostError):
            self.close()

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


@dataclass(slots=True)
class SampleReader:
    """Follows the samples of one segment as they arrive.

    `barrier` is shared by devices that move at the same time. Once broken, it ends them all.
    """

    limits: ActiveLimits
    hold: float
    longest_silence: float
    barrier: Barrier | None = None
    blocks: list[Trace] = field(default_factory=list)

    def follow(self, stream: Iterator[Trace] | Trace) -> Trip | None:
        is_whole = False
        try:
            trip = self._watch(stream)
            is_whole = trip is None
        except DeviceTripError as error:
            trip = self.limits.trip_from(error)
        finally:
            # First of all, as ending the stream and stopping may take long on a dead link.
            if self.barrier and not is_whole:
                self.barrier.abort()
            if callable(close := getattr(stream, "close", None)):
                with suppress(LinkError):
                    close()
        return trip

    def _watch(self, stream: Iterator[Trace] | Trace) -> Trip | None:
        monitor, heard, count = LimitMonitor(self.limits), time.monotonic(), 0
        for block in [stream] if isinstance(stream, Trace) else stream:
            if not isinstance(block, Trace):
                raise RigError(f"step must yield hil.Trace, not {type(block).__name__}")
            raise_if_interrupted()
            if len(block) > 0:
                heard = time.monotonic()
                self.blocks.append(block)
                if trip := monitor.check(block):
                    return trip
                count += len(block)
                self._refuse_endless(block.time[-1], count)
            elif (silence := time.monotonic() - heard) > self.longest_silence:
                raise LinkError(f"no sample has come for {silence:.3g} s")
            if self.barrier and self.barrier.broken:
                raise LinkError(CALLED_OFF)
        return None

    def _refuse_endless(self, latest: float, count: int) -> None:
        if latest > LONGEST_STEP_IN_HOLDS * self.hold:
            raise RigError(
                f"a sample's time is {latest:g} in a hold of {self.hold:g} s; "
                "it must count seconds since the step"
            )
        if count > MOST_SAMPLES:
            raise RigError(
                f"a step has over {MOST_SAMPLES:,} samples after {latest:g} s of a hold of "
                f"{self.hold:g} s; check that the device's clock runs, or have it send fewer"
            )
