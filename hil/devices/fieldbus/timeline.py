"""Puts samples on the host's clock, so that those from before a step can be told from its own."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Sequence

from hil.devices.fieldbus.backend import Sample
from hil.errors import LinkError

_REMEMBERED = 32
_CLOCK_ERROR = 0.05
"""Far more than that of any oscillator, and far less than that of a wrong unit."""
_WIDEST_SPREAD = 2.0


class Timeline:
    """`slack` is how many seconds late a sample may arrive."""

    def __init__(self, period: float, slack: float, wrap: float | None):
        self._slack = slack
        self._wrap = wrap
        self._spacings = deque([period], maxlen=_REMEMBERED)
        self._delays: deque[float] = deque(maxlen=_REMEMBERED)
        self._latest = -math.inf
        self.reset()

    def reset(self) -> None:
        """The device's clock may have begun anew."""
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
        # Spreading them any wider would paper over a real gap.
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
