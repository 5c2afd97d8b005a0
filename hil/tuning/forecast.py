"""Ends a pass early where its first tests already show that the candidate cannot matter."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence

from fuzzy_quality import grade_pass
from fuzzy_quality.rules import BEST
from strategies import Stakes

# Of those that a strategy keeps, this share is graded in full; it ranks the others by forecast.
GRADED_SHARE = 0.25
MARGIN = 0.5
LEARNING_RATE = 0.1
# The share of its lag behind the good passes that a candidate is expected to keep in later steps.
# More would save steps, but would let the first steps of a pass steer the whole search.
PERSISTENCE = 0.15


class Forecaster:
    """Keeps the typical test grades of the recent passes that were good enough to matter.

    It serves strategies without surrogates. Whole passes teach those more than dropping saves.
    """

    def __init__(self) -> None:
        self._typical: list[float] = []
        self._recent: deque[float] = deque()
        self._seen, self._bar = 0, math.inf

    def set_bar(self, stakes: Stakes, index: int, noise: float) -> None:
        """Finds the grade above which candidate `index` of a batch does not matter."""
        size, cut = len(stakes.bars), math.inf
        while len(self._recent) > size:
            self._recent.popleft()
        if stakes.keep < size and len(self._recent) >= min(size, 8):
            share = GRADED_SHARE * stakes.keep / size
            cut = sorted(self._recent)[math.ceil(share * len(self._recent))]
        self._bar = min(float(stakes.bars[index]), cut) + MARGIN * noise

    def learn(self, value: float, grades: Sequence[float] | None) -> None:
        """`grades` are those of a complete pass."""
        self._recent.append(value)
        if grades and value <= self._bar:
            self._seen += 1
            rate = max(1 / self._seen, LEARNING_RATE)
            pairs = zip(self._typical or grades, grades, strict=True)
            self._typical = [typical + rate * (grade - typical) for typical, grade in pairs]

    def if_hopeless(self, grades: Sequence[float]) -> float | None:
        """The forecast, if it is above the bar and ending the pass here saves anything."""
        done = len(grades)
        # Dropping a pass costs a homing step.
        if len(self._typical) - done < 2:
            return None
        lag = PERSISTENCE * (sum(grades) - sum(self._typical[:done])) / done
        if lag <= 0:
            return None
        forecast = grade_pass([*grades, *(max(g + lag, BEST) for g in self._typical[done:])])
        return forecast if forecast > self._bar else None
