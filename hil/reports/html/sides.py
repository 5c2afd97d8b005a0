"""The parameter sets that a page compares, each with the stored passes behind its figures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from hil.core.experiment import Features
from hil.core.records import Event, Step, Trip
from hil.core.results import TRIPPED, PassSummary
from hil.core.statistics import interval
from hil.execution.stored_run import StoredPass, StoredRun, result_in

MOST_CASES_DRAWN = 12


@dataclass(frozen=True)
class ComparedResult:
    """Before or after: a parameter set, and the passes that it is judged on."""

    values: Sequence[float]
    grade: float | None
    """None if it has tripped, or has not completed a pass yet."""
    interval: Sequence[float] | None
    grades: Sequence[float]
    features: Sequence[Mapping[int, Features]]
    """For each pass, by the position of the step."""
    typical: StoredPass | None
    """The pass that tripped, or else the one nearest to the mean grade."""
    steps: Sequence[Step]
    """Those of the typical pass, on its case."""

    @property
    def shown(self) -> dict[int, Step]:
        """The last attempt at each step of `[experiment]`, by position."""
        return _by_position(self.steps)

    @property
    def trip(self) -> Trip | None:
        return self.steps[-1].played.trip if self.steps else None


def compared_results(
    run: StoredRun, event: Event
) -> tuple[ComparedResult, ComparedResult, list[ComparedResult]]:
    """The start, the result, and the members of its front."""

    def of(summary: PassSummary, passes: Sequence[StoredPass]) -> ComparedResult:
        values = [summary["parameters"][name] for name in run.rig.space.names]
        return replace(
            compared(run, values, passes, summary["grade"]), interval=summary["interval"]
        )

    result = result_in(event)
    baseline, fresh = run.passes_behind(event)
    before = after = of(result, fresh)
    if result["improved"]:
        before = compared(run, run.journal.header["start"], baseline, result["baseline"])
    return before, after, [of(m, run.passes_behind_member(m)) for m in result.get("front", ())]


def compared(
    run: StoredRun,
    values: Sequence[float],
    passes: Sequence[StoredPass],
    grade: float | None = None,
) -> ComparedResult:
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
        grades=grades,
        features=[_features(_on_case(run, played, played.case)) for played in passes],
        typical=typical,
        steps=_on_case(run, typical, typical.case) if typical else [],
    )


def steps_by_case(run: StoredRun, side: ComparedResult) -> dict[str, Mapping[int, Step]]:
    """The typical pass on each of its worst cases, the worst first."""
    if (played := side.typical) is None:
        return {}
    worst = sorted(played.case_grades, key=lambda case: -played.case_grades[case])
    return {case: _by_position(_on_case(run, played, case)) for case in worst[:MOST_CASES_DRAWN]}


def _on_case(run: StoredRun, played: StoredPass, case: str | None) -> list[Step]:
    return [step for step in run.steps_of(played) if step.case == case]


def _by_position(steps: Sequence[Step]) -> dict[int, Step]:
    return {step.position: step for step in steps if step.position is not None}


def _features(steps: Sequence[Step]) -> dict[int, Features]:
    return {at: step.features for at, step in _by_position(steps).items() if step.features}
