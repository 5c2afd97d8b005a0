"""Samples a device that keeps running while the tuner computes.

From waking to stopping, every sample is checked against the limits, whether a step is being
recorded or not. All methods run on the device's thread.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import cast

from fuzzy_quality import Trace
from hil.core.device import DeviceTripError
from hil.core.limits import ActiveLimits, LimitMonitor
from hil.core.segments import SETPOINT
from hil.core.waveforms import Constant, Waveform
from hil.core.worker import TimedQueue
from hil.devices.fieldbus.backend import Backend, Sample
from hil.devices.fieldbus.host_controller import ADDED_INPUTS, Regulator
from hil.devices.fieldbus.timing import Pace, SampleClock
from hil.errors import LinkError, RigError

_LONGEST_LISTEN = 0.005
"""A job waits no longer than this for the thread to stop listening to a stream."""
_PAUSE_AFTER_ERROR = 0.1


@dataclass
class Capture:
    """The recording of one segment. `blocks` ends with None, or with what went wrong."""

    hold: float
    blocks: TimedQueue[Trace | Exception | None] = field(default_factory=TimedQueue)


class Sampler:
    """Collects every sample, in and between segments, and stops the device at a limit."""

    def __init__(
        self,
        backend: Backend,
        regulator: Regulator | None,
        period: float,
        timeout: float,
        keeps_control: bool,
    ):
        self.backend = backend
        self.regulator = regulator
        self.pace = Pace(period)
        self.limits = ActiveLimits()
        self._keeps_control = keeps_control
        """If so, the device runs on where it would be stopped."""
        self._error: Exception | None = None
        """What went wrong between two steps. The next one raises it."""
        self._patience = timeout + 2 * period
        self._clock = SampleClock(period, self._patience, backend.clock_wrap)
        self._is_awake = self._owes_stop = False
        self._capture: Capture | None = None
        self._monitor = LimitMonitor(self.limits)
        self._reading: float | None = None
        self._inputs: Mapping[str, Waveform] = {}
        self._commanded: float | None = None
        self._is_playing = False
        """Whether the device's own set point has yet to reach the end of a waveform."""
        self._start = self._hold = self._heard = self._monitor_until = 0.0
        self._keep_alive_at = self._paused_until = -math.inf

    def await_sample(self) -> None:
        deadline = time.perf_counter() + self._patience
        while not self.backend.samples(_LONGEST_LISTEN):
            if time.perf_counter() > deadline:
                raise self._silence()

    def begin(self, inputs: Mapping[str, Waveform], capture: Capture) -> None:
        if self._error is None and self._is_awake and not self.backend.is_polled:
            self._stopping_on_error(lambda: self._take(self.backend.samples(0.0)))
        error, self._error = self._error, None
        if error is not None:
            raise error
        self.backend.before_step()
        if SETPOINT not in inputs and SETPOINT not in self._inputs:
            raise RigError("there is no set point to stay at yet; give one")
        self._inputs = {SETPOINT: Constant(self._input(SETPOINT, math.inf)), **inputs}
        self._hold = capture.hold
        if not self._is_awake:
            self._wake(self.regulator.off if self.regulator else self._input(SETPOINT, 0.0))
        if self.regulator:
            self._start = self.pace.due
        else:
            self._start, self._commanded = time.perf_counter(), None
            self._send_setpoint(0.0)
            self.pace.restart()
        self._capture = capture
        self._restart_monitor(self._start)

    def forget_error(self) -> None:
        self._error = None

    def treat_trip_as_fault(self) -> None:
        """For a write: a trip from before it must not be blamed on the new parameters."""
        if isinstance(self._error, DeviceTripError):
            self._error = LinkError(f"between two steps, {self._error}")

    def stop(self) -> None:
        """Stops the device. That clears a trip or a passing fault, but not an alarm."""
        if not _ends_run(self._error):
            self.forget_error()
        self._end_capture(LinkError("the device was stopped in mid-step"))
        self._switch_off()

    def close(self) -> None:
        try:
            if self._is_awake or self._owes_stop:
                self.stop()
        finally:
            self.backend.close()

    def poll(self) -> float:
        """Do what is due. Returns the seconds until more is due."""
        if time.perf_counter() >= self._paused_until:
            self._stopping_on_error(self._turn)
        due = self._keep_alive_at
        if self._owes_stop or not self.backend.is_polled:
            due = -math.inf
        elif self._is_awake:
            due = min(due, self.pace.due)
        return max(due, self._paused_until) - time.perf_counter()

    def _stopping_on_error(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            was_awake = self._is_awake
            if was_awake:
                with suppress(Exception):  # it stays owed, and is tried until it works
                    self._switch_off()
            self._clock.reset()
            if self._capture:
                self._end_capture(error)
            elif self._error is None or (_ends_run(error) and not _ends_run(self._error)):
                self._error = error
            if not was_awake:
                self._paused_until = time.perf_counter() + _PAUSE_AFTER_ERROR

    def _wake(self, value: float) -> None:
        self._owes_stop = True  # if waking fails halfway
        self._paused_until = -math.inf
        self.backend.wake(value)
        self._is_awake, self._owes_stop = True, False
        self._heard, self._reading = time.perf_counter(), None
        self._clock.reset()
        self.pace.restart()

    def _switch_off(self) -> None:
        self._is_awake, self._owes_stop = False, True
        try:
            if self.regulator:
                self.regulator.reset()
                self.backend.command(self.regulator.off)
        finally:
            if not self._keeps_control:
                self.backend.stop()
        self._owes_stop = False

    def _turn(self) -> None:
        if self._owes_stop:
            self._switch_off()
        now = time.perf_counter()
        if now >= self._keep_alive_at:
            self._keep_alive_at = now + (self.backend.keep_alive_period or math.inf)
            self.backend.keep_alive()
        if not self.backend.is_polled:
            due = self.pace.due if self._is_paced and self._is_awake else math.inf
            wait = min(min(due, self._keep_alive_at) - now, _LONGEST_LISTEN)
            batch = self.backend.samples(max(wait, 0.0))
            if self._is_awake:
                self._take(batch)
        elif self._is_awake and now >= self.pace.due:
            self._take(self.backend.samples(0.0), now)

    def _take(self, batch: Sequence[Sample], polled_at: float | None = None) -> None:
        now = time.perf_counter()
        placed = self._clock.place(batch)
        if placed:
            self._heard, self._reading = now, placed[-1][1].response
        elif now - self._heard > self._patience:
            raise self._silence()
        regulator, periods = self.regulator, 0
        if polled_at is not None:
            periods = self.pace.tick(polled_at, is_served=bool(placed))
        elif self._is_paced and now >= self.pace.due:
            periods = self.pace.tick(now, is_served=self._reading is not None)
        if regulator and periods and self._reading is not None:
            elapsed = max((polled_at or now) - self._start, 0.0)
            added = sum(self._input(name, elapsed) for name in ADDED_INPUTS)
            setpoint, *derivatives = (
                self._input(SETPOINT, elapsed, order) for order in (0, *regulator.derivative_orders)
            )
            regulator.update(setpoint, self._reading, periods, added, derivatives)
        if placed:
            self._follow(placed)
        if regulator and periods:
            if not math.isfinite(regulator.effort):
                raise DeviceTripError("effort", regulator.effort, max(now - self._start, 0.0))
            self.backend.command(regulator.effort)
        elif self._is_playing and (periods or self._capture is None):
            self._send_setpoint(time.perf_counter() - self._start if self._capture else math.inf)

    @property
    def _is_paced(self) -> bool:
        """Whether something has to be sent in every period."""
        return self.regulator is not None or self._is_playing

    def _input(self, name: str, elapsed: float, derivative: int = 0) -> float:
        if (waveform := self._inputs.get(name)) is None:
            return 0.0
        if elapsed < self._hold:
            return float(waveform(elapsed, derivative))
        return 0.0 if derivative else waveform.level

    def _send_setpoint(self, elapsed: float) -> None:
        """The device holds it for a period, so the value from the middle of that adds no lag."""
        elapsed += self.pace.period / 2
        self._is_playing = elapsed < self._hold and not isinstance(self._inputs[SETPOINT], Constant)
        if (value := self._input(SETPOINT, elapsed)) != self._commanded:
            self.backend.command(value)
            self._commanded = value

    def _follow(self, placed: list[tuple[float, Sample]]) -> None:
        """All samples are checked, but only those from within the step are recorded."""
        efforts = [self.regulator.effort if self.regulator else s.effort for _, s in placed]
        block = Trace(
            [moment - self._start for moment, _ in placed],
            [sample.response for _, sample in placed],
            None if None in efforts else cast(list[float], efforts),
            {name: [s.signals[name] for _, s in placed] for name in placed[0][1].signals},
        )
        trip = self._monitor.check(block)
        if self._capture:
            kept = (block.time >= 0) & (block.time < self._hold)
            if trip:
                kept &= block.time <= trip.time
            if kept.any():
                effort = None if block.effort is None else block.effort[kept]
                signals = {name: samples[kept] for name, samples in block.signals.items()}
                part = Trace(block.time[kept], block.response[kept], effort, signals)
                self._capture.blocks.put(part)
        if trip:
            signal = "response" if trip.signal == "invalid" else trip.signal
            reading = math.nan if trip.reading is None else trip.reading
            raise DeviceTripError(signal, reading, max(trip.time, 0.0))
        if placed[-1][0] >= self._monitor_until:
            self._end_capture(None)
            self._restart_monitor(placed[-1][0])

    def _restart_monitor(self, start: float) -> None:
        """Swings are counted for a hold at a time, between steps too."""
        self._monitor, self._monitor_until = LimitMonitor(self.limits), start + self._hold
        self._clock.align()

    def _end_capture(self, error: Exception | None) -> None:
        capture, self._capture = self._capture, None
        if capture:
            capture.blocks.put(error)

    def _silence(self) -> LinkError:
        return LinkError(
            f"no sample has come from {self.backend.address} for {self._patience:.3g} s; "
            f"{self.backend.why_no_samples()}"
        )


def _ends_run(error: Exception | None) -> bool:
    return error is not None and not isinstance(error, LinkError | DeviceTripError)
