"""Looks after a device that keeps running while the tuner thinks.

From waking to stopping, every sample is checked against the limits, whether a step is being
recorded or not. All methods run on the worker's thread.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import cast

from fuzzy_quality import Trace
from hil.core.device import DeviceTripError, Signal
from hil.core.limits import ActiveLimits, LimitMonitor
from hil.devices.fieldbus.backend import Sample, Wire
from hil.devices.fieldbus.pace import Pace
from hil.devices.fieldbus.regulator import Regulator
from hil.devices.fieldbus.timeline import Timeline
from hil.errors import LinkError

_LONGEST_LISTEN = 0.005
"""A job waits no longer than this for the thread to stop listening to a stream."""
_PAUSE_AFTER_TROUBLE = 0.1


@dataclass
class Recording:
    """`blocks` ends with None, or with what went wrong."""

    hold: float
    blocks: SimpleQueue[Trace | Exception | None] = field(default_factory=SimpleQueue)


class Keeper:
    def __init__(self, wire: Wire, regulator: Regulator | None, period: float, timeout: float):
        self.wire = wire
        self.regulator = regulator
        self.pace = Pace(period)
        self.envelope = ActiveLimits()
        self.trouble: Exception | None = None
        """What went wrong between two steps. The next one raises it."""
        self._patience = timeout + 2 * period
        self._timeline = Timeline(period, self._patience, wire.clock_wrap)
        self._is_awake = self._owes_stop = False
        self._recording: Recording | None = None
        self._watch = LimitMonitor(self.envelope)
        self._reading: float | None = None
        self._setpoint = self._start = self._hold = self._heard = self._watch_until = 0.0
        self._tend_at = self._paused_until = -math.inf

    def await_sample(self) -> None:
        deadline = time.perf_counter() + self._patience
        while not self.wire.samples(_LONGEST_LISTEN):
            if time.perf_counter() > deadline:
                raise self._silence()

    def begin(self, setpoint: float, recording: Recording) -> None:
        if self.trouble is None and self._is_awake and not self.wire.is_polled:
            self._guarding(lambda: self._take(self.wire.samples(0.0)))
        trouble, self.trouble = self.trouble, None
        if trouble is not None:
            raise trouble
        self.wire.before_step()
        if not self._is_awake:
            self._wake(self.regulator.off if self.regulator else setpoint)
        self._setpoint, self._hold = setpoint, recording.hold
        if self.regulator:
            self._start = self.pace.due
        else:
            self._start = time.perf_counter()
            self.wire.command(setpoint)
            self.pace.restart()
        self._recording = recording
        self._watch_anew(self._start)

    def forget_trouble(self) -> None:
        self.trouble = None

    def stop(self) -> None:
        """It settles a trip or a passing fault. After an alarm, the device must not be woken."""
        if not _is_grave(self.trouble):
            self.forget_trouble()
        self._end_recording(LinkError("the device was stopped in mid-step"))
        self._switch_off()

    def close(self) -> None:
        try:
            if self._is_awake or self._owes_stop:
                self.stop()
        finally:
            self.wire.close()

    def chores(self) -> float:
        """Returns the seconds until more is due."""
        if time.perf_counter() >= self._paused_until:
            self._guarding(self._turn)
        due = self._tend_at
        if self._owes_stop or not self.wire.is_polled:
            due = -math.inf
        elif self._is_awake:
            due = min(due, self.pace.due)
        return max(due, self._paused_until) - time.perf_counter()

    def _guarding(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            was_awake = self._is_awake
            if was_awake:
                with suppress(Exception):  # it stays owed, and is tried until it works
                    self._switch_off()
            self._timeline.reset()
            if self._recording:
                self._end_recording(error)
            elif self.trouble is None or (_is_grave(error) and not _is_grave(self.trouble)):
                self.trouble = error
            if not was_awake:
                self._paused_until = time.perf_counter() + _PAUSE_AFTER_TROUBLE

    def _wake(self, value: float) -> None:
        self._owes_stop = True  # if waking fails halfway
        self._paused_until = -math.inf
        self.wire.wake(value)
        self._is_awake, self._owes_stop = True, False
        self._heard, self._reading = time.perf_counter(), None
        self._timeline.reset()
        self.pace.restart()

    def _switch_off(self) -> None:
        self._is_awake, self._owes_stop = False, True
        try:
            if self.regulator:
                self.regulator.reset()
                self.wire.command(self.regulator.off)
        finally:
            self.wire.stop()
        self._owes_stop = False

    def _turn(self) -> None:
        if self._owes_stop:
            self._switch_off()
        now = time.perf_counter()
        if now >= self._tend_at:
            self._tend_at = now + (self.wire.tend_period or math.inf)
            self.wire.tend()
        if not self.wire.is_polled:
            due = self.pace.due if self.regulator and self._is_awake else math.inf
            wait = min(min(due, self._tend_at) - now, _LONGEST_LISTEN)
            batch = self.wire.samples(max(wait, 0.0))
            if self._is_awake:
                self._take(batch)
        elif self._is_awake and now >= self.pace.due:
            self._take(self.wire.samples(0.0), now)

    def _take(self, batch: Sequence[Sample], polled_at: float | None = None) -> None:
        now = time.perf_counter()
        placed = self._timeline.place(batch)
        if placed:
            self._heard, self._reading = now, placed[-1][1].response
        elif now - self._heard > self._patience:
            raise self._silence()
        regulator, periods = self.regulator, 0
        if polled_at is not None:
            periods = self.pace.tick(polled_at, is_served=bool(placed))
        elif regulator and now >= self.pace.due:
            periods = self.pace.tick(now, is_served=self._reading is not None)
        if regulator and periods and self._reading is not None:
            regulator.update(self._setpoint, self._reading, periods)
        if placed:
            self._follow(placed)
        if regulator and periods:
            if not math.isfinite(regulator.effort):
                raise DeviceTripError("effort", regulator.effort, max(now - self._start, 0.0))
            self.wire.command(regulator.effort)

    def _follow(self, placed: list[tuple[float, Sample]]) -> None:
        """All samples are checked, but only those from within the step are recorded."""
        efforts = [self.regulator.effort if self.regulator else s.effort for _, s in placed]
        block = Trace(
            [moment - self._start for moment, _ in placed],
            [sample.response for _, sample in placed],
            None if None in efforts else cast(list[float], efforts),
        )
        trip = self._watch.check(block)
        if self._recording:
            kept = (block.time >= 0) & (block.time < self._hold)
            if trip:
                kept &= block.time <= trip.time
            if kept.any():
                effort = None if block.effort is None else block.effort[kept]
                self._recording.blocks.put(Trace(block.time[kept], block.response[kept], effort))
        if trip:
            signal = cast(Signal, "response" if trip.signal == "invalid" else trip.signal)
            reading = math.nan if trip.reading is None else trip.reading
            raise DeviceTripError(signal, reading, max(trip.time, 0.0))
        if placed[-1][0] >= self._watch_until:
            self._end_recording(None)
            self._watch_anew(placed[-1][0])

    def _watch_anew(self, start: float) -> None:
        """Swings are counted for a hold at a time, between steps too."""
        self._watch, self._watch_until = LimitMonitor(self.envelope), start + self._hold
        self._timeline.align()

    def _end_recording(self, error: Exception | None) -> None:
        recording, self._recording = self._recording, None
        if recording:
            recording.blocks.put(error)

    def _silence(self) -> LinkError:
        return LinkError(
            f"no sample has come from {self.wire.address} for {self._patience:.3g} s; "
            f"{self.wire.why_no_samples()}"
        )


def _is_grave(trouble: Exception | None) -> bool:
    return trouble is not None and not isinstance(trouble, LinkError | DeviceTripError)
