"""Turns the measured steps of a pass into its grade and its objectives."""

from __future__ import annotations

from fuzzy_quality import Quality, grade_pass
from hil.journal import Trip
from hil.loop.candidate import Pass
from hil.loop.figures import Measured, figure
from hil.rig.file import Rig


class Scorecard:
    """`quality` defaults to the rig's own."""

    def __init__(self, rig: Rig, quality: Quality | None = None):
        self._rig = rig
        self._quality = quality or rig.quality
        self._steps: dict[int, Measured] = {}

    def add(self, measured: Measured) -> None:
        assert measured.step.position is not None
        self._steps[measured.step.position] = measured

    def grades(self) -> list[float]:
        return [measured.graded.grade for measured in self._steps.values()]

    def unfinished(self, value: float, trip: Trip | None = None) -> Pass:
        return Pass(value, [measured.graded for measured in self._steps.values()], False, trip)

    def finished(self) -> Pass:
        hold = self._rig.tables.experiment.hold
        objectives = tuple(
            figure(o, self._steps, self._quality, hold) for o in self._rig.objectives
        )
        steps = [measured.graded for measured in self._steps.values()]
        return Pass(grade_pass(self.grades()), steps, True, None, objectives)
