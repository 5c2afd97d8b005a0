"""Turns the traces of a pass, on all cases, into its grade and its objectives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fuzzy_quality import Trace, grade_pass
from fuzzy_quality.rules import WORST
from hil.core.experiment import Features, Graded, TestGrade
from hil.core.records import Step, Trip
from hil.core.results import TRIPPED
from hil.errors import InputError
from hil.execution.candidate import Pass
from hil.rig.cases import combined, deciding
from hil.rig.file import Rig
from hil.rig.objectives import EFFORTS, Objective
from hil.rig.validation import advice

SEVERITY_POINTS = 10.0
# Another machine's exp() and eigenvectors may differ in their last digits.
SAME = 1e-9


class Assessment(NamedTuple):
    """What a whole segment shows. `graded` is set if it is the last of its test."""

    traces: Sequence[Trace]
    """Those of its test so far."""
    graded: Graded | None
    grade: float | None
    features: Features

    def difference(self, step: Step) -> str | None:
        """How a stored step's figures differ from these, if they do."""
        if not _is_same(step.grade, self.grade):
            return (
                f"step {step.number} was graded {step.grade}, and its trace now gets {self.grade}"
            )
        for name, now in self.features.items():
            if not _is_same(was := (step.features or {}).get(name), now):
                return f"step {step.number} had a {name} of {was}, and its trace now has {now}"
        return None


class Scorecard:
    """Collects the segments of one pass. `number` counts the passes of a run."""

    def __init__(self, rig: Rig, number: int):
        self._rig, self._number = rig, number
        self._latest: dict[str | None, dict[int, tuple[Step, Assessment]]] = {
            case: {} for case in rig.units
        }
        self._grades: dict[str | None, list[float]] = {case: [] for case in rig.units}

    def assess(
        self, case: str | None, index: int, trace: Trace, stored: Features | None = None
    ) -> Assessment:
        """Assesses the next segment of test `index`. Raises `UngradableError`."""
        test, earlier = self._rig.tests[index], self._latest[case].get(index)
        traces = (*earlier[1].traces, trace) if earlier else (trace,)
        features = test.analysis.segment_features(len(traces) - 1, trace)
        if len(traces) < len(test.segments):
            return Assessment(traces, None, None, features)
        graded = test.analysis.read(traces, stored)
        if not test.is_graded:
            return Assessment(traces, graded, None, features)
        values = {name: reading.value for name, reading in graded.readings.items()}
        further = graded.values if isinstance(graded, TestGrade) else {}
        return Assessment(traces, graded, graded.grade, {**features, **further, **values})

    def add(self, step: Step, assessment: Assessment) -> None:
        assert step.test is not None
        self._latest[step.case][step.test] = step, assessment
        if assessment.grade is not None:
            self._grades[step.case].append(assessment.grade)

    def grades(self) -> list[float]:
        """One for each graded test so far: the deciding case's, or the means of all."""
        if self._rig.cases and self._rig.rule == "mean":
            return list(map(fmean, zip(*self._grades.values(), strict=True)))
        return self._grades[self._deciding_case()]

    def dropped(self, forecast: float) -> Pass:
        case = self._deciding_case()
        return Pass(self._number, forecast, self._graded(case), False, case=case)

    def tripped(self, trip: Trip, duration: float) -> Pass:
        """A pass that tripped. Its value is worse than any grade.

        It is worse still if the trip came early, went far, or followed poor grades.
        """
        grades, count = self.grades(), sum(test.is_graded for test in self._rig.tests)
        survived = (len(grades) + min(max(trip.time / duration, 0), 1)) / count
        roughness = sum(grades) / len(grades) / WORST if grades else 1.0
        severity = (1 - min(survived, 1)) + trip.excess / (1 + trip.excess) + roughness
        value = TRIPPED + SEVERITY_POINTS * severity / 3
        return Pass(self._number, value, self._graded(trip.case), False, trip, case=trip.case)

    def finished(self) -> Pass:
        grades, case = self._grades_by_case(), self._deciding_case()
        return Pass(
            number=self._number,
            value=combined(grades, self._rig.rule),
            tests=self._graded(case),
            is_complete=True,
            objectives=tuple(map(self._objective, self._rig.objectives)),
            cases={name: grades[name] for name in self._rig.cases},
            case=case,
            others=tuple(self._graded(other) for other in self._latest if other != case),
        )

    def _graded(self, case: str | None) -> dict[int, Graded]:
        latest = self._latest[case].items()
        return {index: found.graded for index, (_, found) in latest if found.graded}

    def _grades_by_case(self) -> dict[str | None, float]:
        return {case: grade_pass(grades) for case, grades in self._grades.items()}

    def _deciding_case(self) -> str | None:
        first = next(iter(self._grades))
        if len(self._grades) == 1 or not self._grades[first]:
            return first
        return deciding(self._grades_by_case(), self._rig.rule)

    def _objective(self, objective: Objective) -> float:
        by_case = {}
        for case in [objective.case] if objective.case else self._latest:
            found = [self._figure(objective, case, index) for index in objective.positions]
            if objective.over is None:
                by_case[case] = grade_pass(found)
            else:
                by_case[case] = max(found) if objective.over == "worst" else fmean(found)
        return combined(by_case, self._rig.rule)

    def _figure(self, objective: Objective, case: str | None, index: int) -> float:
        test, (step, found) = self._rig.tests[index], self._latest[case][index]
        assert found.graded is not None
        if objective.measure == "grade":
            return found.graded.grade
        if objective.measure in EFFORTS:
            return _effort(objective.measure, step.played.trace["effort"])
        value = test.analysis.figure(objective.measure, found.graded, found.traces)
        if value is None:  # a feature of the user's, which the requirements of a regrading lack
            value = (step.features or {})[objective.measure] or 0.0
        return 100 * value / test.height if objective.is_percent and test.height else value


def require_signals(rig: Rig, trace: Trace, case: str | None) -> None:
    for name, reason in rig.signals.items():
        if trace.get(name) is None:
            delivered = ["response", *["effort"] * (trace.effort is not None), *trace.signals]
            raise missing_signal(name, reason, delivered)
    for objective in rig.objectives if trace.effort is None else ():
        if objective.measure in EFFORTS and objective.case in (None, case):
            raise InputError(
                f"objectives.{objective.name}: {f'case {case}' if case else 'the device'} reports "
                "no effort; have it record one, or choose another measure"
            )


def missing_signal(name: str, reason: str, delivered: Iterable[str]) -> InputError:
    return InputError(
        f"{reason}: the device delivers no signal {name!r}; {advice(name, delivered)}"
    )


def _effort(measure: str, effort: np.ndarray) -> float:
    if measure == "peak_effort":
        return float(np.abs(effort).max())
    if measure == "effort_travel":
        return float(np.abs(np.diff(effort)).sum())
    return math.sqrt(float(effort @ effort) / len(effort))


def _is_same(was: float | None, now: float | None) -> bool:
    if was is None or now is None:
        return was is now
    return math.isclose(was, now, rel_tol=SAME, abs_tol=SAME)
