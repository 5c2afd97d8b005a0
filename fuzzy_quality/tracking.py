"""The figures of a control error after a load, or in a move."""

from __future__ import annotations

import math

import numpy as np

from fuzzy_quality.response import CONVINCING_STAY, UngradableError, moving_average
from fuzzy_quality.trace import Floats


class TrackingError:
    """The response less its set point. `smoothing` is the length of a moving average in samples."""

    def __init__(self, time: Floats, error: Floats, smoothing: int = 1):
        if len(time) < 2 or not np.isfinite(error).all():
            raise UngradableError("the response needs two or more samples, all of them finite")
        self.time, self.error = moving_average(time, smoothing), moving_average(error, smoothing)
        self._size = np.abs(self.error)
        self.peak = float(self._size.max())

    @property
    def integral(self) -> float:
        """Of the absolute error: the IAE."""
        return float(np.diff(self.time) @ (self._size[1:] + self._size[:-1])) / 2

    def farthest(self, sign: float, since: float) -> float:
        """The largest error in one direction from this time on, or 0."""
        return float((sign * self.error[self.time >= since]).max(initial=0.0))

    def settling(self, band: float, since: float, at_least: float) -> tuple[float | None, float]:
        """The seconds from `since` until the error stays within the band, and a size to grade.

        Where it never does, the time is None. The size is then beyond `at_least`, and grows with
        the error that is left, so that a search has a slope to follow.
        """
        outside = np.flatnonzero(self._size > band)
        if not len(outside):
            return 0.0, 0.0
        last, end = int(outside[-1]), float(self.time[-1])
        if self.time[last] < end - CONVINCING_STAY * (end - self.time[0]):
            pair = [last + 1, last]
            seconds = max(float(np.interp(band, self._size[pair], self.time[pair])) - since, 0.0)
            return seconds, seconds
        left = float(self._size[self.time >= 0.9 * end].max())
        return None, 1.01 * max(end - since, at_least) * math.sqrt(max(left / band, 1.0))
