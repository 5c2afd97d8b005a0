"""Guesses a pass's grade from its first steps."""

from __future__ import annotations

from collections.abc import Sequence

from fuzzy_quality import grade_pass
from fuzzy_quality.rules import BEST
from hil.loop.candidate import Pass

LEARNING_RATE = 0.1
# The share of its lag behind the good passes that a candidate is expected to keep in later steps.
# More would save steps, but would let the first steps of a pass steer the whole search.
PERSISTENCE = 0.15


class Forecaster:
    """Keeps the typical step grades of the recent passes that were good enough to matter."""

    def __init__(self) -> None:
        self._typical: list[float] = []
        self._seen = 0

    def learn(self, played: Pass) -> None:
        self._seen += 1
        rate = max(1 / self._seen, LEARNING_RATE)
        former = self._typical or [0.0] * len(played.steps)
        pairs = zip(former, played.steps, strict=True)
        self._typical = [typical + rate * (step.grade - typical) for typical, step in pairs]

    def hopeless(self, grades: Sequence[float], bar: float) -> float | None:
        """The forecast, if it is above `bar` and ending the pass here saves anything."""
        done = len(grades)
        # Dropping a pass costs a homing step.
        if len(self._typical) - done < 2:
            return None
        lag = PERSISTENCE * (sum(grades) - sum(self._typical[:done])) / done
        if lag <= 0:
            return None
        forecast = grade_pass([*grades, *(max(g + lag, BEST) for g in self._typical[done:])])
        return forecast if forecast > bar else None
