"""Why a step has its grade: the features, the rules that they fired, and the vetoes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from fuzzy_quality import FiredRule, StepGrade
from hil.reports.html import text


@dataclass(frozen=True)
class FeatureReason:
    title: str
    value: str
    allowed: str
    ratio: float
    rules: Sequence[FiredRule]

    @property
    def blame(self) -> float:
        return sum(rule.activation * rule.conclusion for rule in self.rules)


@dataclass(frozen=True)
class Reason:
    """The grade is the sum of the three parts. The features come worst first."""

    title: str
    grade: float
    from_rules: float
    from_vetoes: float
    penalty: float
    features: Sequence[FeatureReason]


def reason_for(step: StepGrade, title: str, unit: str) -> Reason:
    inference = step.inference()
    features = [
        FeatureReason(
            text.feature_title(name),
            text.feature_value(name, reading.value, unit),
            text.feature_value(name, reading.allowed, unit),
            reading.ratio,
            [rule for rule in inference.fired if rule.feature == name],
        )
        for name, reading in step.readings.items()
    ]
    return Reason(
        title,
        step.grade,
        inference.centre,
        max(inference.school_grade - inference.centre, 0.0),
        inference.penalty,
        sorted(features, key=lambda feature: -feature.blame),
    )
