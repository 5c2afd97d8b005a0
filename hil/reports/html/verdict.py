"""A run's verdict requirement by requirement, and the reasons for its grade."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

from fuzzy_quality import grade_pass
from hil.core.experiment import Features, Test
from hil.core.results import Robustness, TestComparison
from hil.reports.html import text
from hil.reports.html.requirements import FeatureSet, Reason, Requirement, judge, reason_for
from hil.reports.html.run import Run
from hil.rig.experiment.step import StepTable
from hil.rig.file import Rig
from hil.tuning.verdict import binding_features, limits_on_model, missed_on_model


def requirements_of(run: Run) -> list[Requirement]:
    """The requirements that bind. Whether each is met is taken from the stored result."""
    if (verdict := run.after.verdict) is None or run.after.grade is None:
        return []
    pairs = zip(run.rig.tests, verdict["tests"], strict=True)
    tests = [_binding(run, test, compared) for test, compared in pairs]
    # A model's margins come only with the result.
    return judge([*tests, _on_model(run, verdict["robustness"])] if run.result else tests)


def steps_beside_goal(run: Run) -> list[Requirement]:
    """All figures of the steps. With a goal, the verdict has only those that are stated."""
    if not run.rig.tables.quality.goal or run.after.verdict is None or run.after.grade is None:
        return []
    pairs = zip(run.rig.tests, run.after.verdict["tests"], strict=True)
    return judge([figures_of(run, test, own) for test, own in pairs if test.position is not None])


def figures_of(run: Run, test: Test, compared: TestComparison) -> FeatureSet:
    """One test's features before and after. A measured loop that is in doubt has none."""
    sides: list[Features] = [compared["before"], compared["after"]]
    no_data = ["no data", "no data"]
    if loops := compared.get("open_loop"):
        for index, loop in enumerate((loops["before"], loops["after"])):
            if loop and loop["doubt"]:
                sides[index], no_data[index] = {}, "in doubt"
    return FeatureSet(
        title=text.title_of(run.rig, test),
        kind=compared["kind"],
        units=text.Units.of(run.rig, test),
        allowed=compared["allowed"],
        before=sides[0],
        after=sides[1],
        missed=compared["missed"],
        is_predicted=run.after.is_predicted,
        no_data=(no_data[0], no_data[1]),
    )


def _binding(run: Run, test: Test, compared: TestComparison) -> FeatureSet:
    allowed = {name: compared["allowed"][name] for name in binding_features(run.rig, test)}
    unstated = _defaults(run.rig, test)
    return replace(figures_of(run, test, compared), allowed=allowed, unstated=unstated)


def _defaults(rig: Rig, test: Test) -> set[str]:
    """The features whose limits the rig file does not state for a test of this kind."""
    if test.analysis.kind == "margins" and not rig.tables.robustness.margins:
        return {"peak_sensitivity"}
    if test.analysis.kind != "step":
        return set()
    tables = [table for table in rig.tables.tests if isinstance(table, StepTable)]
    further = [t.quality.model_fields_set for t in tables if t.quality and test.position is None]
    return set(text.FEATURES["step"]).difference(rig.stated_features, *further)


def _on_model(run: Run, robustness: Robustness | None) -> FeatureSet:
    predicted = robustness if robustness and robustness["source"] == "model" else None
    figures = model_figures(run, predicted)
    missed = missed_on_model(robustness, run.rig)
    return replace(figures, allowed=limits_on_model(run.rig), missed=missed)


def model_figures(run: Run, robustness: Robustness | None) -> FeatureSet:
    after: Mapping[str, Any] = robustness or {}
    return FeatureSet(
        title="the model" if robustness else "none",
        kind="margins",
        units=text.Units.of(run.rig),
        allowed={},
        before=after.get("before") or {},
        after=after,
        missed=(),
        is_predicted=robustness is not None,
        no_data=("unstable" if robustness else "not checked", "not checked"),
    )


@dataclass(frozen=True)
class Reasons:
    """The reasons for the grade of each test, in the result's typical pass."""

    tests: Sequence[Reason]
    singles: int
    """How often a test was played in all passes of the result."""
    single_misses: int
    """How many of those missed a requirement."""

    @property
    def mean_grade(self) -> float:
        return fmean(reason.grade for reason in self.tests)

    @property
    def pass_grade(self) -> float:
        return grade_pass([reason.grade for reason in self.tests])


def reasons_of(run: Run) -> Reasons | None:
    rig, side = run.rig, run.after
    if side.grade is None or side.typical is None:
        return None
    [typical] = (played for played in side.passes if played.number == side.typical.number)
    reasons = [
        reason_for(
            text.title_of(rig, test),
            test.analysis.kind,
            typical.tests[index],
            test.analysis.rules,
            text.Units.of(rig, test),
        )
        for index, test in enumerate(rig.tests)
        if test.is_graded
    ]
    misses = [
        any(graded.readings[name].ratio > 1 for name in binding_features(rig, rig.tests[index]))
        for played in side.passes
        for index, graded in played.tests.items()
    ]
    return Reasons(reasons, len(misses), sum(misses))
