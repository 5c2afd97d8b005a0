"""Predicts the grade of other parameters from one measured pass and a model of the controller."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from fuzzy_quality import Trace, UngradableError, grade_pass
from fuzzy_quality.spectrum import Complexes, MeasuredResponse
from fuzzy_quality.trace import Floats
from hil.core.device import LARGEST
from hil.core.limits import LimitMonitor
from hil.core.results import TRIPPED
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.methods.twin.measured.spectra import MeasuredPass
from hil.tuning.methods.twin.model_spec import ModelSpec, model_spec
from plants.transfer import Lineariser, LinearLaw, polynomial

DERIVATIVES = {"setpoint_speed": 1, "setpoint_acceleration": 2}

Change = Callable[[Values], tuple[Complexes, Complexes]]
"""For any parameters: C/C0, and (F - C/C0·F0)·set point, as `spectra` defines them."""


class ControllerModel(Protocol):
    """How the controller differs from the measured one under other values of some parameters."""

    def change_at(self, hertz: Floats, setpoints: Complexes) -> Change:
        """`setpoints` has a row each for the set point, its speed and its acceleration."""


class DeclaredLaw:
    """The linear law that `[model]` names. `period` is used if that states none."""

    def __init__(self, rig: Rig, spec: ModelSpec, measured: MeasuredPass):
        self._spec, self._period = spec, spec.sample_period or measured.period
        self._orders = [0, *(DERIVATIVES[name] for name in spec.law.further_inputs)]
        size = max(test.height or test.band for test in rig.tests)
        level = rig.tests[measured.place].homing.target
        self._linearisers = [
            Lineariser(spec.law, self._period, level, 0.0, size, further_input)
            for further_input in (None, *range(len(spec.law.further_inputs)))
        ]
        self._laws = lru_cache(maxsize=1)(self._linearised)
        self._space, self._measured = rig.space, measured.values

    def unread(self) -> list[int]:
        """The places of the parameters that make no difference to the law."""
        usual = self._space.values(np.full(len(self._measured), 0.5))
        return [
            place
            for place, parameter in enumerate(self._space.parameters)
            if self._laws(usual) == self._linearised(with_value(usual, place, parameter.max))
        ]

    def change_at(self, hertz: Floats, setpoints: Complexes) -> Change:
        shift = np.expm1(1j * math.tau * hertz * self._period)

        def outputs(values: Values) -> tuple[Complexes, Complexes]:
            laws = self._laws(values)
            inverses = [1 / polynomial(law.denominator, shift) for law in laws]
            forward = sum(
                polynomial(law.feedforward, shift) * inverse * setpoints[order]
                for law, inverse, order in zip(laws, inverses, self._orders, strict=True)
            )
            return polynomial(laws[0].feedback, shift) * inverses[0], np.asarray(forward)

        old_feedback, old_forward = outputs(self._measured)

        def change(values: Values) -> tuple[Complexes, Complexes]:
            feedback, forward = outputs(values)
            ratio = feedback / old_feedback
            return ratio, forward - ratio * old_forward

        return change

    def _linearised(self, values: Values) -> list[LinearLaw]:
        """With the set point as its input, and then with each derivative that the law reads."""
        parameters = self._spec.parameters(values)
        return [linearise(parameters) for linearise in self._linearisers]


def linear_law(rig: Rig) -> ModelSpec | None:
    """The rig's `[model]`, if that names a law which is linear and reads only the set point."""
    if not rig.declared_controller:
        return None
    spec = model_spec(rig)
    is_usable = set(spec.law.further_inputs) <= DERIVATIVES.keys() and spec.is_linear(rig)
    return spec if is_usable else None


class PredictedGrade(NamedTuple):
    """What a pass under other parameters is expected to give."""

    grade: float
    """`TRIPPED` or more if the parameters must not be played."""
    peak_sensitivity: float = LARGEST


class LoopPredictor:
    """Predicts the rig's loop under any parameters. Its `models` cover different parameters.

    Parameters that change the loop by more than `boldness` count as a trip. Below 1, the others
    cannot make it unstable, by the small-gain theorem.
    """

    def __init__(self, measured: MeasuredPass, models: Sequence[ControllerModel], boldness: float):
        self.measured, self._boldness = measured, boldness
        self._sensitivity = measured.sensitivity.smoothed
        band = self._sensitivity.frequencies
        self._in_band = _combined(models, band, np.zeros((3, len(band)), dtype=np.complex128))
        self._changes = [_combined(models, s.hertz, s.setpoints) for s in measured.stretches]
        self._limits = measured.rig.limits
        self._has_margins = measured.analysis.grade(self._sensitivity)[1] is None

    def ratio(self, values: Values) -> Complexes:
        """The open loop over the measured one, at the frequencies of the smoothed sensitivity."""
        return self._in_band(values)[0]

    def predict(self, values: Values) -> PredictedGrade:
        old, ratio = self._sensitivity, self.ratio(values)
        shift = (ratio - 1) * (1 - old.ratios)
        # The loop stays stable if 1 + shift does not circle the origin (Nyquist). At the lowest
        # frequencies it is the ratio of the two laws, which may lead or lag by a quarter turn.
        is_stable = abs(np.unwrap(np.angle(1 + shift))[-1]) < math.pi
        is_below_one = np.abs(1 - old.ratios) < np.abs(old.ratios)
        excess = float(np.abs(shift[is_below_one]).max(initial=0.0)) / self._boldness
        if not (is_stable and excess <= 1):
            return PredictedGrade(TRIPPED + 1 + math.log1p(excess))
        errors = old.errors * np.abs(ratio / (1 + shift))
        new = MeasuredResponse(old.frequencies, old.ratios / (1 + shift), errors)
        margins, doubt = self.measured.analysis.grade(new)
        if doubt and self._has_margins:  # such a design could not be checked
            return PredictedGrade(TRIPPED + min(float(errors.max()), 1.0))
        try:
            grades = {self.measured.place: margins.grade, **self._grades_of_traces(values)}
        except UngradableError:
            return PredictedGrade(TRIPPED)
        grade = max(grades.values())
        if grade < TRIPPED:
            grade = grade_pass(list(grades.values()))
        return PredictedGrade(grade, float(np.abs(new.ratios).max()))

    def _grades_of_traces(self, values: Values) -> dict[int, float]:
        """By the place of the test."""
        tests, traces = self.measured.rig.tests, defaultdict[int, list[Trace]](list)
        for stretch, change in zip(self.measured.stretches, self._changes, strict=True):
            predicted = stretch.traces(stretch.equivalent_injection(*change(values)))
            for step, trace in zip(stretch.steps, predicted, strict=True):
                assert step.test is not None
                assert step.segment is not None
                if trip := LimitMonitor(self._limits.allowing(step.segment.swing)).check(trace):
                    return {step.test: TRIPPED + trip.excess}
                traces[step.test].append(trace)
        return {
            place: tests[place].analysis.read(own).grade
            for place, own in traces.items()
            if tests[place].is_graded
        }


def with_value(values: Values, place: int, value: float) -> Values:
    return (*values[:place], value, *values[place + 1 :])


def _combined(models: Sequence[ControllerModel], hertz: Floats, setpoints: Complexes) -> Change:
    """Each further model changes the controller that the earlier ones give."""
    first, *further = (model.change_at(hertz, setpoints) for model in models)

    def change(values: Values) -> tuple[Complexes, Complexes]:
        ratio, forward = first(values)
        for factor, added in (other(values) for other in further):
            ratio, forward = ratio * factor, forward * factor + added
        return ratio, forward

    return change
