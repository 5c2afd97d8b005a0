"""From requirements and a trace to a grade."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from fuzzy_quality import features
from fuzzy_quality.allowance import Allowance
from fuzzy_quality.closed_form import grade_ratios
from fuzzy_quality.features import Feature, Reading
from fuzzy_quality.inference import Inference, infer
from fuzzy_quality.response import DEFAULT_BAND, StepResponse, UngradableError
from fuzzy_quality.rules import Rules
from fuzzy_quality.trace import Trace

SPREAD_WEIGHT = 0.5

READERS = {
    "reach_time": features.read_reach_time,
    "overshoot": features.read_overshoot,
    "ring_down": features.read_ring_down,
    "rise_time": features.read_rise_time,
    "settling_time": features.read_settling_time,
    "undershoot": features.read_undershoot,
}


@dataclass(frozen=True)
class StepGrade:
    """The grade of one step, from 1 (very good) over 6 (failed) to 26."""

    start: float
    target: float
    grade: float
    readings: Mapping[str, Reading]
    rules: Mapping[str, Rules]

    def inference(self) -> Inference:
        """The rules and vetoes behind the grade."""
        return infer({name: reading.ratio for name, reading in self.readings.items()}, self.rules)


@dataclass(frozen=True)
class Quality:
    """What is just acceptable. Each allowance may be given in any form of `Allowance.of`.

    The textbook figures enter the grade only where they have an allowance. `slope_weight` is the
    q of ISE_mod, and `rules` replaces the default rules of the features that it names.
    """

    reach_time: Allowance
    overshoot: Allowance
    ring_down: Allowance
    band: Allowance = field(default=Allowance((0.0,), (DEFAULT_BAND,), relative=True))
    rise_time: Allowance | None = None
    settling_time: Allowance | None = None
    undershoot: Allowance | None = None
    smoothing: int = 1
    slope_weight: float | None = None
    features: Sequence[Feature] = ()
    rules: Mapping[str, Rules] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in (*READERS, "band"):
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, _allowance(name, given))
        if self.smoothing < 1:
            raise ValueError("smoothing must be at least 1 sample")
        if self.slope_weight is not None and not 0 <= self.slope_weight < math.inf:
            raise ValueError("slope_weight must be zero or more")
        graded = self.feature_names
        if len(set(graded)) < len(graded):
            raise ValueError(f"every feature needs a name of its own, but there are {graded}")
        for name in self.rules:
            if name not in graded:
                raise ValueError(f"there are rules for {name!r}, but the features are {graded}")

    @property
    def feature_names(self) -> list[str]:
        built_in = [name for name in READERS if getattr(self, name) is not None]
        return [*built_in, "oscillation", *(feature.name for feature in self.features)]

    def response(self, trace: Trace, start: float, target: float) -> StepResponse:
        """The trace's figures under this band and smoothing."""
        return StepResponse(trace, start, target, self.band.at(abs(target - start)), self.smoothing)

    def grade(self, trace: Trace, start: float, target: float) -> StepGrade:
        """Grade a step from the set point `start` to `target`."""
        response = self.response(trace, start, target)
        readings = {
            name: read(response, allowance.at(response.height))
            for name, read in READERS.items()
            if (allowance := getattr(self, name)) is not None
        }
        readings["oscillation"] = features.read_oscillation(
            response,
            readings["overshoot"].allowed,
            readings["ring_down"].allowed,
            self.slope_weight,
        )
        for feature in self.features:
            readings[feature.name] = feature.read(response)
        ratios = {name: reading.ratio for name, reading in readings.items()}
        return StepGrade(start, target, grade_ratios(ratios, self.rules), readings, self.rules)


def grade_pass(step_grades: Sequence[float]) -> float:
    """The mean of the steps' grades plus half their sample standard deviation."""
    count = len(step_grades)
    total = sum(step_grades)
    if count == 0 or not math.isfinite(total):
        raise UngradableError("a pass needs at least one step, and a finite grade for each")
    mean = total / count
    variance = sum((grade - mean) ** 2 for grade in step_grades) / max(count - 1, 1)
    return mean + SPREAD_WEIGHT * math.sqrt(variance)


def _allowance(name: str, given: object) -> Allowance:
    try:
        return Allowance.of(given)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
