"""Measures the starting parameters again now and then, to see whether the rig is changing."""

from __future__ import annotations

from hil.core.records import Purpose
from hil.core.statistics import trend
from hil.execution.candidate import Pass
from hil.execution.evaluator import Evaluator

FEWEST_PASSES_BETWEEN = 20
# Checks grow rarer as the run goes on, as a warm-up slows down too.
SHARE_BETWEEN = 0.08
RISK = 0.001
SMALLEST_DRIFT = 0.1


class DriftMonitor:
    """Follows the grade of the start over a run, and records a change that is beyond doubt."""

    def __init__(self, evaluator: Evaluator):
        self.change: float | None = None
        """By how much the reference's grade has moved, once that is beyond doubt."""
        self._evaluator = evaluator
        self._reference = evaluator.start
        self._steps: list[float] = []
        self._grades: list[float] = []

    def check_if_due(self) -> None:
        if self._steps and self._reference.is_sound:
            last = self._steps[-1]
            pause = max(FEWEST_PASSES_BETWEEN * self._evaluator.rig.pass_cost, SHARE_BETWEEN * last)
            if self._evaluator.cursor.steps >= last + pause:
                self.measure(Purpose.DRIFT)

    def measure(self, purpose: Purpose) -> Pass:
        played = self._evaluator.evaluate(self._reference, purpose)
        if played.is_complete:
            self._follow(played.value)
        return played

    def _follow(self, grade: float) -> None:
        self._steps.append(self._evaluator.cursor.steps)
        self._grades.append(grade)
        change = trend(self._steps, self._grades, RISK)
        if change is None or abs(change) < SMALLEST_DRIFT:
            self.change = None
            return
        if self.change is None:
            self._evaluator.cursor.record_once("drift", {"change": change})
        self.change = change
