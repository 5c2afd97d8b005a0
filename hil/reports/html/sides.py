"""The parameter sets that a page compares, each with the stored passes behind its figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean
from typing import cast

from hil.core.records import Event, Step, Trip
from hil.core.results import TRIPPED, PassSummary
from hil.core.statistics import interval
from hil.execution.candidate import Pass
from hil.execution.stored_run import START, StoredPass, StoredRun, recent, result_in
from hil.tuning.verdict import add_verdict, compare_tests, measured_robustness

MOST_CASES_DRAWN = 12

StepsByTest = Mapping[int, Sequence[Step]]
"""The steps of one pass on one case, by the place of their test."""


@dataclass(frozen=True)
class ComparedResult:
    """Before or after: a parameter set, and the passes that it is judged on."""

    values: Sequence[float]
    grade: float | None
    """None if it has tripped, or has not completed a pass yet."""
    interval: Sequence[float] | None
    passes: Sequence[Pass]
    """The complete ones."""
    typical: StoredPass | None
    """The pass that tripped, or else the one nearest to the mean grade."""
    shown: StepsByTest
    """Those of the typical pass, on its case."""
    is_predicted: bool = False
    """Whether a model gave the grade, as no pass was played."""
    verdict: PassSummary | None = None
    """Its `tests`, `robustness` and `missed`, beside the start. The start alone has none."""

    @property
    def grades(self) -> list[float]:
        return [played.value for played in self.passes]

    @property
    def tripped(self) -> Step | None:
        steps = (step for own in self.shown.values() for step in own)
        return next((step for step in steps if step.played.trip), None)

    @property
    def trip(self) -> Trip | None:
        return self.tripped.played.trip if self.tripped else None


Sides = tuple[ComparedResult, ComparedResult, list[ComparedResult]]
"""The start, the result, and the members of its front. The first two may be one object."""


def sides_of_result(run: StoredRun, event: Event) -> Sides:
    result = result_in(event)
    baseline, fresh = run.passes_behind(event)

    def of(summary: PassSummary, passes: Sequence[StoredPass]) -> ComparedResult:
        values = [summary["parameters"][name] for name in run.rig.space.names]
        side = _compared(run, values, passes, summary["grade"], summary.get("grade_source"))
        # Results of the first release hold no verdict.
        verdict = summary if "missed" in summary else _verdict(run, before, side)
        return replace(side, interval=summary["interval"], verdict=verdict)

    start, source = run.journal.header["start"], result.get("baseline_source")
    before = _compared(run, start, baseline, result["baseline"], source)
    if result.get("interval_doubt"):
        before = replace(before, interval=None)
    after = of(result, fresh)
    members = [of(member, run.passes_behind_member(member)) for member in result.get("front", ())]
    return before if result["improved"] else after, after, members


def sides_so_far(run: StoredRun, leader: int) -> Sides:
    """For a run without a result. `leader` is the number of its best trial."""
    before = after = _compared(run, run.journal.header["start"], recent(run.passes_of(START)))
    if leader != START and (leading := run.passes_of(leader)):
        after = _compared(run, leading[0].parameters, recent(leading))
    judged = replace(after, verdict=_verdict(run, before, after))
    return judged if after is before else before, judged, []


def steps_by_case(run: StoredRun, side: ComparedResult) -> dict[str, StepsByTest]:
    """The typical pass on each of its worst cases, the worst first."""
    if (played := side.typical) is None:
        return {}
    worst = sorted(played.case_grades, key=lambda case: -played.case_grades[case])
    return {case: _by_test(run, played, case) for case in worst[:MOST_CASES_DRAWN]}


def _compared(
    run: StoredRun,
    values: Sequence[float],
    passes: Sequence[StoredPass],
    grade: float | None = None,
    source: object = None,
) -> ComparedResult:
    if grade is not None and source == "model":
        return ComparedResult(values, grade if grade < TRIPPED else None, None, [], None, {}, True)
    grades = [played.grade for played in passes if played.grade is not None]
    tripped = [played for played in passes if played.tripped_at is not None]
    if grade is None:
        grade = fmean(grades) if grades else TRIPPED
    typical = min(tripped or passes, key=lambda p: abs((p.grade or 0.0) - grade), default=None)
    is_graded = grade < TRIPPED and not tripped
    return ComparedResult(
        values=values,
        grade=grade if is_graded else None,
        interval=interval(grades) if is_graded else None,
        passes=[graded for played in passes if (graded := run.graded(run.steps_of(played)))],
        typical=typical,
        shown=_by_test(run, typical, typical.case) if typical else {},
    )


def _verdict(run: StoredRun, before: ComparedResult, after: ComparedResult) -> PassSummary:
    tests = compare_tests(run.rig, before.passes, after.passes)
    known = {"grade": after.grade or TRIPPED, "robustness": measured_robustness(tests)}
    add_verdict(verdict := cast(PassSummary, {**known, "tests": tests}), run.rig)
    return verdict


def _by_test(run: StoredRun, played: StoredPass, case: str | None) -> StepsByTest:
    """A step that ended early counts only if it was the last, and so was not played again."""
    steps = [step for step in run.steps_of(played) if step.case == case]
    found: dict[int, list[Step]] = {}
    for step in steps:
        if step.test is not None and (step.played.is_whole or step is steps[-1]):
            found.setdefault(step.test, []).append(step)
    return dict(sorted(found.items()))
