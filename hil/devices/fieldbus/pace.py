"""A fixed rate, and how often it was not kept."""

from __future__ import annotations

import time


class Pace:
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
