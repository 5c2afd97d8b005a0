"""Works out the result of a run from the passes that were selected for it."""

from __future__ import annotations

from collections.abc import Sequence
from statistics import fmean, stdev

from fuzzy_quality import StepGrade
from fuzzy_quality.explanation import explain_tests
from fuzzy_quality.rules import FAILED
from hil.core.records import Tally
from hil.core.results import (
    BaselinePasses,
    CaseGrades,
    Estimate,
    Figures,
    Findings,
    Member,
    ObjectiveSummary,
    PassSummary,
    Result,
    StepComparison,
    SweepComparison,
    SweepCurve,
)
from hil.core.statistics import confidence_bounds, interval, turn_margin
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator
from hil.rig.experiment.sweep import SweepGrade
from hil.rig.file import Rig
from hil.rig.objectives import EXCURSIONS, Objective
from hil.tuning.final_selection import FreshPasses, Selection
from hil.tuning.verdict import add_verdict, compare_tests, measured_robustness, typical_figures


def result_of(
    evaluator: Evaluator, selection: Selection, drift: float | None, findings: Findings
) -> Result:
    rig, start = evaluator.rig, evaluator.start
    result = summarise(rig, start, selection, evaluator.cursor.steps, evaluator.tally, drift)
    if rig.objectives:
        _add_front(result, rig, start, selection)
    measured = result["robustness"]
    result = {**result, **findings}
    result["robustness"] = measured or result["robustness"]
    add_verdict(result, rig)
    return result


def summarise(
    rig: Rig, start: Candidate, selection: Selection, steps: int, tally: Tally, drift: float | None
) -> Result:
    before, improved = selection.before, selection.winner is not start
    after = _describe(rig, selection.winner, before, selection.after)
    if selection.is_after_predicted:
        after |= {"passes": 0, "pass_numbers": []}
    baseline = fmean(played.value for played in before) if before else start.value
    behind: BaselinePasses | None = None
    if selection.baseline_step is not None:
        numbers = [] if selection.is_before_predicted else [played.number for played in before]
        behind = {
            "count": len(numbers),
            "last_step": selection.baseline_step,
            "pass_numbers": numbers,
        }
    return {
        **after,  # type: ignore[typeddict-item]  # mypy wants the optional keys here too
        "baseline": baseline if improved else after["grade"],
        "baseline_passes": behind,
        "baseline_source": "model" if selection.is_before_predicted else "measured",
        "grade_source": "model" if selection.is_after_predicted else "measured",
        "start_trip": str(start.trip) if start.trip else None,
        "improved": improved,
        "start": rig.space.named(start.values),
        "units": {name: parameter.unit for name, parameter in rig.tables.parameters.items()},
        "response_unit": rig.tables.experiment.unit,
        "verified": selection.is_fresh,
        "steps": steps,
        "trials": tally.trials,
        "trips": tally.trips,
        "faults": tally.faults,
        "rig_time": tally.rig_time,
        "drift": drift,
    }


def _describe(
    rig: Rig, candidate: Candidate, before: Sequence[Pass], after: Sequence[Pass]
) -> PassSummary:
    grades = [played.value for played in after]
    # One trip among many good passes must not be averaged away.
    tripped = after[-1].trip is not None
    grade = grades[-1] if tripped else fmean(grades)
    sweep: SweepComparison = {"before": _sweep(before), "after": _sweep(after)}
    tests = compare_tests(rig, before, after)
    summary: PassSummary = {
        "parameters": rig.space.named(candidate.values),
        "grade": grade,
        "interval": None if tripped else _listed(interval(grades)),
        "passes": len(grades),
        "pass_numbers": [played.number for played in after],
        "noise": stdev(grades) if len(grades) > 1 else None,
        "responses": [
            _compare(rig, s, before, after) for s in dict.fromkeys(rig.tables.experiment.steps)
        ],
        "explanation": _explanation(rig, after, grade),
        "cases": _cases(before, after),
        "sweep": sweep if rig.tables.sweep else None,
        "tests": tests,
        "robustness": measured_robustness(tests),
    }
    add_verdict(summary, rig)
    return summary


def _listed(bounds: tuple[float, float] | None) -> list[float] | None:
    return None if bounds is None else list(bounds)


def _steps(rig: Rig, played: Pass) -> list[StepGrade]:
    """Those of `[experiment]`."""
    own = (g for index, g in played.tests.items() if rig.tests[index].position is not None)
    return [graded for graded in own if isinstance(graded, StepGrade)]


def _sweep(passes: Sequence[Pass]) -> SweepCurve | None:
    """The frequency response of the pass nearest to the mean grade."""
    swept = [
        (played.value, graded.response)
        for played in passes
        for graded in played.tests.values()
        if isinstance(graded, SweepGrade)
    ]
    if not swept:
        return None
    mean = fmean(value for value, _ in swept)
    _, response = min(swept, key=lambda entry: abs(entry[0] - mean))
    return {
        "frequencies": list(response.frequencies),
        "gains": response.gains.tolist(),
        "phases": response.phases.tolist(),
        "bandwidth": response.bandwidth,
        "peak": response.peak,
    }


def _cases(before: Sequence[Pass], after: Sequence[Pass]) -> dict[str, CaseGrades]:
    def grades(passes: Sequence[Pass], case: str) -> list[float]:
        return [played.cases[case] for played in passes if case in played.cases]

    names = dict.fromkeys(name for played in (*after, *before) for name in played.cases)
    return {
        name: {
            "before": fmean(former) if (former := grades(before, name)) else None,
            "after": fmean(own) if (own := grades(after, name)) else None,
            "interval": _listed(interval(own)),
        }
        for name in names
    }


def _compare(rig: Rig, step: tuple[float, float], *sides: Sequence[Pass]) -> StepComparison:
    before, after = (
        [
            found
            for played in passes
            for found in _steps(rig, played)
            if (found.start, found.target) == step
        ]
        for passes in sides
    )
    readings = next((found.readings for found in (*after, *before)), {})
    return {
        "from": step[0],
        "to": step[1],
        "allowed": {name: reading.allowed for name, reading in readings.items()},
        "before": typical_figures([[graded] for graded in before]),
        "after": typical_figures([[graded] for graded in after]),
    }


def _explanation(rig: Rig, passes: Sequence[Pass], grade: float) -> str:
    if trip := passes[-1].trip:
        return f"tripped: {trip}"
    typical = min(passes, key=lambda played: abs(played.value - grade))
    tests = ((rig.tests[index], graded) for index, graded in typical.tests.items())
    return explain_tests(
        [(t.name, graded.readings, t.analysis.rules) for t, graded in tests if t.is_graded]
    )


def _add_front(result: Result, rig: Rig, start: Candidate, selection: Selection) -> None:
    before = FreshPasses(start, selection.before, 0).columns or [()] * len(rig.objectives)
    result["objectives"] = {
        objective.name: ObjectiveSummary(
            unit=objective.unit,
            maximised=objective.is_maximised,
            baseline=_estimate(objective, values) if values else None,
        )
        for objective, values in zip(rig.objectives, before, strict=True)
    }
    # Failing members scatter on another scale, and would drown the differences among the others.
    passing = [member for member in selection.front if member.grade < FAILED]
    front: list[Member] = []
    for number, member in enumerate(selection.front, 1):
        described = _describe(rig, member.candidate, selection.before, member.passes)
        margin = turn_margin([other.grades for other in passing])
        described["interval"] = _listed(interval(member.grades, margin))
        front.append(
            {
                "member": number,
                "is_default": member.candidate is selection.winner,
                "is_start": member.candidate is start,
                **described,
                "objectives": {
                    aim.name: _estimate(aim, member.columns[at], [o.columns[at] for o in passing])
                    for at, aim in enumerate(rig.objectives)
                },
                "features": _features(described["responses"]),
                "trial": member.candidate.trial,
                "last_step": member.last_step,
            }
        )
        if member.candidate is selection.winner:
            result["interval"] = described["interval"]
    result["front"] = front


def _estimate(
    objective: Objective, minimised: Sequence[float], others: Sequence[Sequence[float]] = ()
) -> Estimate:
    values = [objective.shown(value) for value in minimised]
    bounds = confidence_bounds(values, turn_margin(others))
    # Every measure is a size.
    return {
        "value": fmean(values),
        "interval": [max(bounds[0], 0.0), bounds[1]] if bounds else None,
    }


def _features(responses: Sequence[StepComparison]) -> Figures:
    """Each on its worst step, or None if a step lacks it. Excursions are in % of the step."""
    worst: Figures = {}
    for name in responses[0]["allowed"] if responses else ():
        values = [
            value * (100 / abs(step["to"] - step["from"]) if name in EXCURSIONS else 1)
            for step in responses
            if (value := step["after"][name]) is not None
        ]
        worst[name] = max(values) if len(values) == len(responses) else None
    return worst
