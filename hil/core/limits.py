"""Checks the samples of a segment: against the limits as they arrive, and then their timing."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from fuzzy_quality.trace import Floats, Trace, extremes
from hil.core.device import LARGEST, Bounds, DeviceTripError, Oscillation
from hil.core.records import Trip
from hil.errors import RigError

# A stopped plant coasts on, so the way back may go this share of the range farther than it was.
RECOVERY_MARGIN = 0.25
# A device's trip is on one of our limits if it is within this share of their range of it.
ROUNDED_READING = 1e-3
# Host-timed samples jitter, so a pause counts as a gap only if it is long in both senses.
LONG_PAUSE_IN_SAMPLES = 5.0
LONG_PAUSE_OF_HOLD = 0.1
EVEN_SHARE = 0.9


@dataclass(frozen=True)
class ActiveLimits:
    """The limits in force during one segment."""

    response: Bounds | None = None
    effort: Bounds | None = None
    oscillation: Oscillation | None = None
    signals: Mapping[str, Bounds] = field(default_factory=dict)
    effort_oscillation: Oscillation | None = None
    """Only the host watches for it."""

    def after(self, trip: Trip) -> ActiveLimits:
        """For the step that leads back from a trip: wider on the side where it happened."""
        bounds = {"response": self.response, **self.signals}.get(trip.signal)
        if bounds is None or trip.reading is None or trip.limit is None:
            return self
        low, high = bounds
        margin = (trip.excess + RECOVERY_MARGIN) * (high - low)
        above = trip.reading > (low + high) / 2
        wider = (low, high + margin) if above else (low - margin, high)
        if trip.signal == "response":
            return replace(self, response=wider)
        return replace(self, signals={**self.signals, trip.signal: wider})

    def allowing(self, swing: float) -> ActiveLimits:
        """For a segment that is meant to swing by this much."""
        if self.oscillation is None:
            return self
        wider = replace(self.oscillation, swing=self.oscillation.swing + swing)
        return replace(self, oscillation=wider)

    def holds(self, reading: float) -> bool:
        return self.response is None or self.response[0] <= reading <= self.response[1]

    def trip_from(self, error: DeviceTripError) -> Trip:
        if error.reading is None:
            return Trip(error.signal, None, None, error.time)
        if not abs(error.reading) <= LARGEST:
            return Trip("invalid", None, None, error.time)
        if error.signal == "oscillation":
            swing = self.oscillation.swing if self.oscillation else error.reading
            return Trip("oscillation", error.reading, swing, error.time)
        bounds = {"response": self.response, "effort": self.effort, **self.signals}.get(
            error.signal
        )
        low, high = bounds or (-LARGEST, LARGEST)
        slack = ROUNDED_READING * (high - low)
        is_ours = not low + slack < error.reading < high - slack
        limit = high if error.reading > (low + high) / 2 else low
        return Trip(error.signal, error.reading, limit if is_ours else None, error.time)


class LimitMonitor:
    """Checks the samples of one segment against the limits, block by block."""

    def __init__(self, limits: ActiveLimits):
        self._limits = limits
        self._travel = 0.0
        self._uncounted: list[Trace] = []
        self._swings = 0
        self._direction = 0.0
        self._extremes: Bounds | None = None
        swings = limits.effort_oscillation
        self._of_effort = LimitMonitor(ActiveLimits(oscillation=swings)) if swings else None

    def check(self, block: Trace) -> Trip | None:
        """The earliest trip in this block."""
        if len(block) == 0:
            return None
        found = [_beyond("response", block.time, block.response, self._limits.response)]
        if block.effort is not None:
            found.append(_beyond("effort", block.time, block.effort, self._limits.effort))
        for name, bounds in self._limits.signals.items():
            if (samples := block.signals.get(name)) is None:
                raise RigError(f"the device's samples lack the signal {name}, which has a limit")
            found.append(_beyond(name, block.time, samples, bounds))
        if self._limits.oscillation is not None and found[0] is None:
            found.append(self._watch_swings(block, self._limits.oscillation))
        if self._of_effort and block.effort is not None and not any(found):
            swinging = self._of_effort.check(Trace(block.time, block.effort))
            found.append(swinging and replace(swinging, signal="the effort's swing"))
        return min(filter(None, found), key=lambda trip: trip.time) if any(found) else None

    def _watch_swings(self, block: Trace, limit: Oscillation) -> Trip | None:
        """Counting is put off until the response has travelled far enough to trip at all."""
        samples = block.response
        self._travel += float(np.add.reduce(np.abs(samples[1:] - samples[:-1])))
        if self._uncounted:
            self._travel += abs(samples[0] - self._uncounted[-1].response[-1])
        self._uncounted.append(block)
        if self._travel <= 2 * limit.cycles * limit.swing:
            return None
        waiting, self._uncounted = Trace.join(self._uncounted), []
        return self._count_swings(waiting, limit)

    def _count_swings(self, block: Trace, limit: Oscillation) -> Trip | None:
        """A swing is a retreat of more than `limit.swing` from the farthest point so far."""
        first = 0
        while first < len(block):
            samples = block.response[first:]
            low, high = self._extremes or (float(samples[0]),) * 2
            least, greatest = extremes(samples)
            lowest, highest = min(low, least), max(high, greatest)
            if highest - lowest <= limit.swing:
                self._extremes = lowest, highest
                return None
            retreat = self._retreat(samples, low, high)
            index = int((retreat > limit.swing).argmax())
            if retreat[index] <= limit.swing:
                self._extremes = (highest if self._direction > 0 else lowest,) * 2
                return None
            reading = float(samples[index])
            rising = reading > samples[:index].max(initial=high)
            self._direction = -self._direction or (1.0 if rising else -1.0)
            self._extremes = reading, reading
            self._swings += 1
            # The first swing is the step itself.
            if self._swings > 2 * limit.cycles:
                excess = min(float(np.ptp(block.response)) / limit.swing / 10, 1.0)
                time = float(block.time[first + index])
                return Trip("oscillation", float(retreat[index]), limit.swing, time, excess)
            first += index + 1
        return None

    def _retreat(self, samples: Floats, low: float, high: float) -> Floats:
        if self._direction > 0:
            return np.maximum(np.maximum.accumulate(samples), high) - samples
        rise = samples - np.minimum(np.minimum.accumulate(samples), low)
        if self._direction < 0:
            return rise
        return np.maximum(rise, np.maximum(np.maximum.accumulate(samples), high) - samples)


def _beyond(signal: str, time: Floats, samples: Floats, bounds: Bounds | None) -> Trip | None:
    low, high = bounds or (-LARGEST, LARGEST)
    least, greatest = extremes(samples)
    if low <= least and greatest <= high:
        return None
    outside = ~((samples >= low) & (samples <= high))
    # A true reading beyond the limit outranks a NaN before it.
    readable = np.abs(samples) <= LARGEST
    broken = outside & readable
    index = int((broken if broken.any() else outside).argmax())
    when = float(time[index]) if math.isfinite(time[index]) else 0.0
    if not broken.any():
        return Trip("invalid", None, None, when)
    farthest = max(low - samples[readable].min(), samples[readable].max() - high)
    reading = float(samples[index])
    limit = high if reading > high else low
    return Trip(signal, reading, limit, when, float(farthest) / (high - low))


def flaw(trace: Trace, hold: float) -> str | None:
    """What is wrong with the trace's timing, if anything."""
    time = trace.time
    if len(time) < 2:
        return f"the step gave {len(time)} samples"
    if trace.period and abs(len(time) * trace.period - hold) <= trace.period:
        return None
    pauses = time[1:] - time[:-1]
    if not (pauses.min() > 0 and np.isfinite(time[-1] - time[0])):
        return "the samples' time does not rise; it must count seconds since the step"
    usual, longest = float(time[-1] - time[0]) / len(pauses), float(pauses.max())
    if longest > 1.2 * usual:
        usual = float(np.median(pauses))
        even = np.mean(np.abs(pauses - usual) < 0.01 * usual) >= EVEN_SHARE
        long = (
            1.5 * usual if even else max(LONG_PAUSE_IN_SAMPLES * usual, LONG_PAUSE_OF_HOLD * hold)
        )
        if longest > long:
            return f"the samples have a gap of {longest:.3g} s after {time[pauses.argmax()]:.3g} s"
    slack = max(2.5 * usual, LONG_PAUSE_OF_HOLD * hold)
    if time[0] > slack or time[-1] < hold - slack:
        return f"the samples cover {time[0]:.4g} to {time[-1]:.4g} s of a hold of {hold:g} s"
    return None
