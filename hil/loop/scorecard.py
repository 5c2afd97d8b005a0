"""Turns what was measured in a pass, on all cases, into its grade and its objectives."""

from __future__ import annotations

from statistics import fmean

from fuzzy_quality import Quality, StepGrade, grade_pass
from fuzzy_quality.frequency import FrequencyResponse
from hil.journal import Step, Trip
from hil.loop.candidate import Pass
from hil.loop.figures import Measured, figure, sweep_figure
from hil.rig.cases import combined, deciding
from hil.rig.file import Rig
from hil.rig.objectives import SWEPT, Objective

Reading = StepGrade | complex
"""Of a step, its grade. Of a sine, the response over the set point."""


class Scorecard:
    """`quality` defaults to the rig's own."""

    def __init__(self, rig: Rig, quality: Quality | None = None):
        self._rig = rig
        self._quality = quality or rig.quality
        self._steps: dict[str | None, dict[int, Measured]] = {case: {} for case in rig.units}
        self._ratios: dict[str | None, list[complex]] = {case: [] for case in rig.units}

    def add(self, step: Step, reading: Reading) -> None:
        if isinstance(reading, complex):
            self._ratios[step.case].append(reading)
        else:
            assert step.position is not None
            self._steps[step.case][step.position] = Measured(step, reading)

    def grades(self) -> list[float]:
        """One for each position played: the deciding case's, or the means of all."""
        if not self._rig.cases:
            return self._grades_of(None)
        if self._rig.rule == "mean":
            return list(map(fmean, zip(*map(self._grades_of, self._steps), strict=True)))
        return self._grades_of(self._deciding_case())

    def unfinished(self, value: float, trip: Trip | None = None) -> Pass:
        case = trip.case if trip else self._deciding_case()
        return Pass(value, self._graded(case), False, trip, case=case)

    def finished(self) -> Pass:
        grades, case = self._grades_by_case(), self._deciding_case()
        sweeps = self._sweeps()
        return Pass(
            value=combined(grades, self._rig.rule),
            steps=self._graded(case),
            is_complete=True,
            objectives=tuple(self._figure(o, sweeps) for o in self._rig.objectives),
            cases={name: grades[name] for name in self._rig.cases},
            case=case,
            sweep=sweeps.get(case),
        )

    def _graded(self, case: str | None) -> list[StepGrade]:
        return [measured.graded for measured in self._steps[case].values()]

    def _grades_of(self, case: str | None) -> list[float]:
        return [measured.graded.grade for measured in self._steps[case].values()]

    def _grades_by_case(self) -> dict[str | None, float]:
        return {case: grade_pass(self._grades_of(case)) for case in self._steps}

    def _deciding_case(self) -> str | None:
        first = next(iter(self._steps))
        if len(self._steps) == 1 or not self._steps[first]:
            return first
        return deciding(self._grades_by_case(), self._rig.rule)

    def _sweeps(self) -> dict[str | None, FrequencyResponse]:
        if (plan := self._rig.sweep) is None:
            return {}
        frequencies = plan.analysis.frequencies
        return {case: FrequencyResponse(frequencies, (*r,)) for case, r in self._ratios.items()}

    def _figure(self, objective: Objective, sweeps: dict[str | None, FrequencyResponse]) -> float:
        rig, cases = self._rig, [objective.case] if objective.case else self._steps
        if rig.sweep and objective.measure in SWEPT:
            found = {c: sweep_figure(objective, sweeps[c], rig.sweep.quality) for c in cases}
        else:
            hold = rig.tables.experiment.hold
            found = {c: figure(objective, self._steps[c], self._quality, hold) for c in cases}
        return combined(found, rig.rule)
