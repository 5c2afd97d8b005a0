"""Notices a step whose samples came evenly, but far too seldom, as on a busy computer."""

from __future__ import annotations

import statistics
from collections import deque

from hil.errors import LinkError

USUAL_SAMPLES_PER_HOLD = 100
_SHARE_OF_USUAL = 0.5
_SHARE_OF_EXPECTED = 0.25
_REMEMBERED = 9


class Rates:
    """A rate that is steady is not held to `period`, as long as a step gets enough samples."""

    def __init__(self, period: float):
        self._period = period
        self._accepted: deque[float] = deque(maxlen=_REMEMBERED)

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
