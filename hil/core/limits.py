"""Checks the samples of one step against the limits, as they arrive."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats, Trace, extremes
from hil.core.device import LARGEST, Bounds, DeviceTripError, Oscillation
from hil.core.records import Trip

# A stopped plant coasts on, so the way back may go this share of the range farther than it was.
RECOVERY_MARGIN = 0.25


@dataclass(frozen=True)
class ActiveLimits:
    """The limits in force during one step."""

    response: Bounds | None = None
    effort: Bounds | None = None
    oscillation: Oscillation | None = None

    def after(self, trip: Trip) -> ActiveLimits:
        """For the step that leads back from a trip: wider on the side where it happened."""
        if trip.signal != "response" or self.response is None or trip.reading is None:
            return self
        low, high = self.response
        margin = (trip.excess + RECOVERY_MARGIN) * (high - low)
        above = trip.reading > (low + high) / 2
        return replace(self, response=(low, high + margin) if above else (low - margin, high))

    def holds(self, reading: float) -> bool:
        return self.response is None or self.response[0] <= reading <= self.response[1]

    def trip_from(self, error: DeviceTripError) -> Trip:
        if not abs(error.reading) <= LARGEST:
            return Trip("invalid", None, None, error.time)
        if error.signal == "oscillation":
            swing = self.oscillation.swing if self.oscillation else error.reading
            return Trip("oscillation", error.reading, swing, error.time)
        bounds = self.response if error.signal == "response" else self.effort
        limit = min(bounds or [error.reading], key=lambda bound: abs(bound - error.reading))
        return Trip(error.signal, error.reading, limit, error.time)


class LimitMonitor:
    """Follows one step."""

    def __init__(self, envelope: ActiveLimits):
        self._envelope = envelope
        self._travel = 0.0
        self._uncounted: list[Trace] = []
        self._swings = 0
        self._direction = 0.0
        self._extremes: Bounds | None = None

    def check(self, block: Trace) -> Trip | None:
        """The earliest trip in this block."""
        if len(block) == 0:
            return None
        found = [_beyond("response", block.time, block.response, self._envelope.response)]
        if block.effort is not None:
            found.append(_beyond("effort", block.time, block.effort, self._envelope.effort))
        if self._envelope.oscillation is not None and found[0] is None:
            found.append(self._watch_swings(block, self._envelope.oscillation))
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
