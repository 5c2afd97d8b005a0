"""When samples are due, when they were taken, and whether enough of them came."""

from __future__ import annotations

import math
import statistics
import time
from collections import deque
from collections.abc import Sequence

from hil.devices.fieldbus.backend import Sample
from hil.errors import LinkError

_REMEMBERED = 32
_CLOCK_ERROR = 0.05
"""Far more than that of any oscillator, and far less than that of a wrong unit."""
_WIDEST_SPREAD = 2.0
USUAL_SAMPLES_PER_HOLD = 100
_SHARE_OF_USUAL = 0.5
_SHARE_OF_EXPECTED = 0.25
_REMEMBERED_STEPS = 9


class Pace:
    """A fixed rate, and how often it was not kept."""

    def __init__(self, period: float):
        self.period = period
        self.served = 0
        self.missed = 0
        self.restart()

    def restart(self) -> None:
        self.due = time.perf_counter()
        self._unserved = 0

    def tick(self, now: float, *, is_served: bool) -> int:
        """Move on to the next period, skipping those that are over.

        Returns the periods since the last one served, or 0 if this one is not served either.
        """
        passed = 1 + int((now - self.due) / self.period)
        self.due += passed * self.period
        self.served += is_served
        self.missed += passed - is_served
        self._unserved += passed
        if not is_served:
            return 0
        periods, self._unserved = self._unserved, 0
        return periods


class SampleClock:
    """Puts samples on the host's clock. `slack` is how many seconds late one may arrive."""

    def __init__(self, period: float, slack: float, wrap: float | None):
        self._slack = slack
        self._wrap = wrap
        self._spacings = deque([period], maxlen=_REMEMBERED)
        self._delays: deque[float] = deque(maxlen=_REMEMBERED)
        self._latest = -math.inf
        self.reset()

    def reset(self) -> None:
        """Forget the device's clock, which may have begun anew."""
        self._delays.clear()
        self._stamp: float | None = None
        self._wrapped = 0.0
        self._anchor: tuple[float, float] | None = None

    def align(self) -> None:
        """Match the clocks afresh. Within a step they stay as they are, so its time is even."""
        self._anchor = None

    def place(self, batch: Sequence[Sample]) -> list[tuple[float, Sample]]:
        """Each sample with its time. One that repeats a timestamp is left out."""
        if not batch:
            return []
        return self._by_arrival(batch) if batch[0].stamp is None else self._by_stamp(batch)

    def _by_arrival(self, batch: Sequence[Sample]) -> list[tuple[float, Sample]]:
        """Adapters and a busy host hand over in bursts what the device sent evenly."""
        end = max(batch[-1].arrived, self._latest + 1e-6 * len(batch))
        spacing = (end - self._latest) / len(batch)
        # Spreading them any wider would hide a real gap.
        widest = _WIDEST_SPREAD * statistics.fmean(self._spacings)
        if math.isfinite(spacing):
            self._spacings.append(min(spacing, widest))
        self._latest, spacing = end, min(spacing, widest)
        return [(end - spacing * (len(batch) - n), s) for n, s in enumerate(batch, 1)]

    def _by_stamp(self, batch: Sequence[Sample]) -> list[tuple[float, Sample]]:
        stamped = [(t, sample) for sample in batch if (t := self._unwrap(sample)) is not None]
        if not stamped:
            return []
        stamp, newest = stamped[-1]
        self._delays.append(newest.arrived - stamp)
        # The sample that travelled fastest tells best how the two clocks lie.
        since, offset = self._anchor = self._anchor or (stamp, min(self._delays))
        if abs(self._delays[-1] - offset) > self._slack + _CLOCK_ERROR * (stamp - since):
            ahead = "behind" if self._delays[-1] > offset else "ahead of"
            raise LinkError(
                f"the device's timestamps are {abs(self._delays[-1] - offset):.3g} s {ahead} the "
                "host's clock; check their unit, and that the link carries all samples"
            )
        return [(stamp + offset, sample) for stamp, sample in stamped]

    def _unwrap(self, sample: Sample) -> float | None:
        former, stamp = self._stamp, sample.stamp
        if stamp is None or not math.isfinite(stamp) or stamp == former:
            return None
        if former is not None and stamp < former:
            if self._wrap is None or former - stamp < self._wrap / 2:
                raise LinkError(
                    f"the device's clock went back from {former:g} to {stamp:g} s; "
                    "it may have restarted"
                )
            self._wrapped += self._wrap
        self._stamp = stamp
        return stamp + self._wrapped


class RateCheck:
    """Notices a step with far too few samples. A steady rate need not be that of `period`."""

    def __init__(self, period: float):
        self._period = period
        self._accepted: deque[float] = deque(maxlen=_REMEMBERED_STEPS)

    def check(self, count: int, hold: float) -> None:
        problem = f"the step gave {count} samples in {hold:g} s"
        if count < _SHARE_OF_EXPECTED * min(hold / self._period, USUAL_SAMPLES_PER_HOLD):
            raise LinkError(
                f"{problem}, where {hold / self._period:.0f} were expected; relieve the link and "
                "this computer, or give a device.sample_period that they can keep"
            )
        usual = hold * statistics.median(self._accepted or [0.0])
        if count < _SHARE_OF_USUAL * usual:
            raise LinkError(
                f"{problem}, where {usual:.0f} are usual; relieve the link and this computer"
            )
        self._accepted.append(count / hold)
