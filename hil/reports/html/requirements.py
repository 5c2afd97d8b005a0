"""Pass or fail for each requirement, and the rules and vetoes behind each grade."""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from fuzzy_quality import FiredRule, Rules
from fuzzy_quality.inference import infer
from hil.core.experiment import Features, Graded
from hil.reports.html import text


@dataclass(frozen=True)
class FeatureSet:
    """The features of one test. A side lacks those that it has no data for."""

    title: str
    kind: str
    units: text.Units
    allowed: Mapping[str, float]
    before: Features
    after: Features
    missed: Collection[str]
    is_predicted: bool = False
    no_data: tuple[str, str] = ("no data", "no data")
    """What to say for a feature that is lacking, before and after."""
    unstated: Collection[str] = ()
    """The features whose limits are not the user's own."""


@dataclass(frozen=True)
class Cell:
    """One figure, judged against its limit."""

    text: str
    share: float | None
    """How much of the limit is used up. It is None where there is no figure."""
    is_met: bool


@dataclass(frozen=True)
class Check:
    """One requirement in one test."""

    test: str
    allowed: str
    before: Cell
    after: Cell
    is_default: bool


@dataclass(frozen=True)
class Requirement:
    """The limit on one feature, checked in every test of one kind."""

    kind: str
    name: str
    feature: text.FeatureLabel
    checks: Sequence[Check]
    is_predicted: bool

    @property
    def tightest(self) -> Check:
        def severity(cell: Cell) -> tuple[bool, float]:
            unknown = 0.0 if cell.is_met else math.inf
            return not cell.is_met, unknown if cell.share is None else cell.share

        return max(self.checks, key=lambda check: (severity(check.after), severity(check.before)))

    @property
    def is_met(self) -> bool:
        return self.tightest.after.is_met

    @property
    def tests_met(self) -> int:
        return sum(check.after.is_met for check in self.checks)

    @property
    def tests_met_before(self) -> int:
        return sum(check.before.is_met for check in self.checks)


def judge(tests: Sequence[FeatureSet]) -> list[Requirement]:
    """One requirement for each feature of each kind of test."""
    groups: dict[tuple[str, str], list[FeatureSet]] = {}
    for test in tests:
        for name in test.allowed:
            groups.setdefault((test.kind, name), []).append(test)
    return [
        Requirement(
            kind,
            name,
            text.feature(kind, name),
            [_check(name, test) for test in own],
            any(test.is_predicted for test in own),
        )
        for (kind, name), own in groups.items()
    ]


def _check(name: str, test: FeatureSet) -> Check:
    feature, allowed = text.feature(test.kind, name), test.allowed[name]

    def cell(figures: Features, no_data: str, is_met: bool | None = None) -> Cell:
        if name not in figures:
            return Cell(no_data, None, bool(is_met))
        share = _share(name, feature, figures[name], allowed)
        if is_met is None:
            is_met = name == "gain_margin" if share is None else share <= 1
        return Cell(feature.value(figures[name], test.units), share, is_met)

    limit = feature.limit(allowed, test.units)
    after = cell(test.after, test.no_data[1], name not in test.missed)
    return Check(
        test.title, limit, cell(test.before, test.no_data[0]), after, name in test.unstated
    )


def _share(
    name: str, feature: text.FeatureLabel, value: float | None, allowed: float
) -> float | None:
    if value is None:
        return None
    if feature.is_minimum:
        return allowed / value if value > 0 else math.inf
    # As in the grade: oscillation is a squared error, and its ratio that of the amplitudes.
    return math.sqrt(value / allowed) if name == "oscillation" else max(value / allowed, 0.0)


@dataclass(frozen=True)
class FeatureReason:
    """One feature of a test, with the rules that it fired."""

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
    """A test's grade as the sum of three parts, and its features, worst first."""

    title: str
    grade: float
    from_rules: float
    from_vetoes: float
    penalty: float
    features: Sequence[FeatureReason]


def reason_for(
    title: str, kind: str, graded: Graded, rules: Mapping[str, Rules], units: text.Units
) -> Reason:
    inference = infer({name: reading.ratio for name, reading in graded.readings.items()}, rules)
    features = [
        FeatureReason(
            feature.title,
            feature.value(reading.value, units),
            feature.limit(reading.allowed, units),
            reading.ratio,
            [rule for rule in inference.fired if rule.feature == name],
        )
        for name, reading in graded.readings.items()
        for feature in [text.feature(kind, name)]
    ]
    return Reason(
        title,
        graded.grade,
        inference.centre,
        max(inference.school_grade - inference.centre, 0.0),
        inference.penalty,
        sorted(features, key=lambda feature: -feature.blame),
    )
