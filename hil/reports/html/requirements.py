"""Pass or fail for each requirement, and the rules and vetoes behind each grade."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fuzzy_quality import FiredRule, StepGrade
from hil.reports.html import text

Figures = Mapping[str, float | None]
"""By feature. None if the response never got there, and empty if the step was not completed."""


@dataclass(frozen=True)
class StepFigures:
    title: str
    allowed: Mapping[str, float]
    before: Figures
    after: Figures


@dataclass(frozen=True)
class Cell:
    text: str
    share: float
    """Of the allowed value; infinite where there is no figure."""

    @property
    def is_met(self) -> bool:
        return self.share <= 1


@dataclass(frozen=True)
class Check:
    """One requirement on one step."""

    step: str
    allowed: str
    before: Cell
    after: Cell


@dataclass(frozen=True)
class Requirement:
    name: str
    title: str
    meaning: str
    checks: Sequence[Check]

    @property
    def tightest(self) -> Check:
        return max(self.checks, key=lambda check: (check.after.share, check.before.share))

    @property
    def is_met(self) -> bool:
        return self.tightest.after.is_met

    @property
    def steps_met(self) -> int:
        return sum(check.after.is_met for check in self.checks)

    @property
    def steps_met_before(self) -> int:
        return sum(check.before.is_met for check in self.checks)


def judge(steps: Sequence[StepFigures], unit: str) -> list[Requirement]:
    names = dict.fromkeys(name for step in steps for name in step.allowed)
    return [
        Requirement(
            name,
            text.feature_title(name),
            text.feature_meaning(name),
            [_check(name, step, unit) for step in steps],
        )
        for name in names
    ]


def _check(name: str, step: StepFigures, unit: str) -> Check:
    allowed = step.allowed.get(name)

    def cell(figures: Figures) -> Cell:
        if name not in figures or allowed is None:
            return Cell("no data", math.inf)
        value = figures[name]
        share = math.inf if value is None else value / allowed
        # As in the grade: oscillation is a squared error, and its ratio that of the amplitudes.
        share = math.sqrt(share) if name == "oscillation" else share
        return Cell(text.feature_value(name, value, unit), share)

    limit = "no data" if allowed is None else text.feature_value(name, allowed, unit)
    return Check(step.title, limit, cell(step.before), cell(step.after))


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
