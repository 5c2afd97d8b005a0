"""The grade of a pass as a composite objective, with one part for each test on each case."""

from __future__ import annotations

import numpy as np

from fuzzy_quality.many import grade_passes
from fuzzy_quality.rules import WORST
from fuzzy_quality.trace import Floats
from hil.core.records import Step
from hil.execution.scorecard import Assessment
from hil.rig.file import Rig
from strategies.guided.models import WINDOW

# Smooth features know nothing of the tests that fail by chance, but their grades do. Those are
# rough, so their surrogates count in full only with this many passes for each parameter.
PASSES_PER_PARAMETER = 10
# Where all tests fail alike, mending one adds more to their spread than it takes off their mean.
# Strategies that keep their best stick there, unless this share of the spread is waived.
EASING = 0.6
# Between these mean grades the waiver sets in, so that a good candidate is judged as it is.
EASED_FROM = (2.0, 4.0)

Observation = tuple[Floats, int, Floats | None]
"""A point, a part, and the numbers that describe it there. A trip has none."""


class GradeDecomposition:
    """The grade of a pass as a function of numbers that surrogates can predict.

    Each test's analysis says which numbers describe it. Tests that are alike share one such model.
    """

    failure_cost = WORST

    def __init__(self, rig: Rig):
        self._rig = rig
        graded = [index for index, test in enumerate(rig.tests) if test.is_graded]
        places = [(case, index) for case in rig.units for index in graded]
        self._parts = {place: part for part, place in enumerate(places)}
        self.parts = len(places)
        analyses = [rig.tests[index].analysis for _, index in places]
        kinds: dict[object, list[int]] = {}
        for part, analysis in enumerate(analyses):
            kinds.setdefault((type(analysis), *analysis.feature_names), []).append(part)
        self._groups = [
            (parts, analyses[parts[0]].feature_model([analyses[part] for part in parts]))
            for parts in kinds.values()
        ]
        self._models = {p: (m, at) for parts, m in self._groups for at, p in enumerate(parts)}
        self._width = max(model.width for _, model in self._groups)
        self._observed = 0
        self._is_stepped = any(parameter.step for parameter in rig.space.parameters)

    def observed(self, step: Step, found: Assessment | None) -> tuple[int, Floats | None] | None:
        """The part and its numbers, if this step ends a graded test or trips in one."""
        if step.test is None or (part := self._parts.get((step.case, step.test))) is None:
            return None
        if step.played.trip:
            return part, None
        if found is None or found.graded is None:
            return None
        self._observed += 1
        model, index = self._models[part]
        numbers = model.describe(index, found.graded, found.traces)
        if model.width < self._width:
            numbers = np.pad(numbers, (0, self._width - model.width))
        return part, numbers

    def value(self, readings: Floats, is_eased: bool = False) -> Floats:
        passes_held = min(self._observed / self.parts, WINDOW)
        share = min(passes_held / (PASSES_PER_PARAMETER * len(self._rig.space.names)), 1.0)
        grades = np.empty(readings.shape[:-1])
        for parts, model in self._groups:
            derived, direct = model.grades(
                readings[..., parts, :] if self._groups[1:] else readings
            )
            grades[..., parts] = share * direct + (1 - share) * derived
        by_case = grades.reshape(*grades.shape[:-1], len(self._rig.units), -1)
        passes = grade_passes(by_case)
        if is_eased:
            means = by_case.mean(axis=-1)
            passes -= np.interp(means, EASED_FROM, (0, EASING)) * (passes - means)
        return np.asarray(passes.mean(axis=-1) if self._rig.rule == "mean" else passes.max(axis=-1))

    def nearest(self, points: Floats) -> Floats:
        if not self._is_stepped:
            return points
        return np.array([self._rig.space.point(self._rig.space.values(point)) for point in points])
