"""The result of a run."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from statistics import fmean, stdev
from typing import Any

from fuzzy_quality import StepGrade, explain_pass
from hil.core.statistics import interval
from hil.loop.candidate import Candidate, Pass
from hil.loop.finish import Verdict
from hil.rig.file import Rig


@dataclass(frozen=True)
class Outcome:
    """The fields are the keys of `hil tune --json`, and are explained in docs/commands.md."""

    parameters: dict[str, float]
    grade: float
    interval: list[float] | None
    baseline: float
    improved: bool
    steps: int
    trips: int
    run: str
    start: dict[str, float]
    start_trip: str | None
    units: dict[str, str]
    response_unit: str
    verified: bool
    passes: int
    noise: float | None
    drift: float | None
    trials: int
    faults: int
    rig_time: float
    responses: list[dict[str, Any]]
    explanation: str
    report: str | None = None
    notices: list[str] = field(default_factory=list)
    baseline_passes: dict[str, int] | None = None
    cases: dict[str, dict[str, Any]] = field(default_factory=dict)
    sweep: dict[str, Any] | None = None
    objectives: dict[str, dict[str, Any]] = field(default_factory=dict)
    front: list[dict[str, Any]] = field(default_factory=list)
    model: dict[str, Any] | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class Regraded(Outcome):
    """The best stored candidate under other requirements, and what became of the others."""

    ranking: list[dict[str, Any]] = field(default_factory=list)
    partial: list[dict[str, Any]] = field(default_factory=list)


def summarise(rig: Rig, start: Candidate, verdict: Verdict) -> Mapping[str, Any]:
    """The part of an outcome that the verdict holds."""
    after = describe_passes(rig, verdict.before, verdict.after)
    before = fmean(played.value for played in verdict.before) if verdict.before else start.value
    improved = verdict.winner is not start
    behind = {"count": len(verdict.before), "last_step": verdict.baseline_step}
    return {
        "parameters": rig.space.named(verdict.winner.values),
        **after,
        "baseline": before if improved else after["grade"],
        "baseline_passes": None if verdict.baseline_step is None else behind,
        "start_trip": str(start.trip) if start.trip else None,
        "improved": improved,
        "start": rig.space.named(start.values),
        "units": {name: parameter.unit for name, parameter in rig.tables.parameters.items()},
        "response_unit": rig.tables.experiment.unit,
        "verified": verdict.is_fresh,
    }


def describe_passes(rig: Rig, before: Sequence[Pass], after: Sequence[Pass]) -> dict[str, Any]:
    """What the passes `after` show of one parameter set, beside those of the start."""
    grades = [played.value for played in after]
    # One trip among many good passes must not be averaged away.
    tripped = after[-1].trip is not None
    grade = grades[-1] if tripped else fmean(grades)
    steps = dict.fromkeys(rig.tables.experiment.steps)
    return {
        "grade": grade,
        "interval": None if tripped else interval(grades),
        "passes": len(grades),
        "noise": stdev(grades) if len(grades) > 1 else None,
        "responses": [_compare(step, before, after) for step in steps],
        "explanation": _explanation(after, grade),
        "cases": _cases(before, after),
        "sweep": rig.sweep and {"before": _sweep(before), "after": _sweep(after)},
    }


def _sweep(passes: Sequence[Pass]) -> dict[str, Any] | None:
    """The frequency response of the pass nearest to the mean grade."""
    swept = [played for played in passes if played.sweep]
    mean = fmean(played.value for played in swept) if swept else 0.0
    typical = min(swept, key=lambda played: abs(played.value - mean), default=None)
    if typical is None or (response := typical.sweep) is None:
        return None
    return {
        "frequencies": list(response.frequencies),
        "gains": response.gains.tolist(),
        "phases": response.phases.tolist(),
        "bandwidth": response.bandwidth,
        "peak": response.peak,
    }


def _cases(before: Sequence[Pass], after: Sequence[Pass]) -> dict[str, dict[str, Any]]:
    def grades(passes: Sequence[Pass], case: str) -> list[float]:
        return [played.cases[case] for played in passes if case in played.cases]

    names = dict.fromkeys(name for played in (*after, *before) for name in played.cases)
    return {
        name: {
            "before": fmean(former) if (former := grades(before, name)) else None,
            "after": fmean(own) if (own := grades(after, name)) else None,
            "interval": interval(own),
        }
        for name in names
    }


def _compare(step: tuple[float, float], *sides: Sequence[Pass]) -> dict[str, Any]:
    before, after = (
        [
            found
            for played in passes
            for found in played.steps
            if (found.start, found.target) == step
        ]
        for passes in sides
    )
    readings = next((found.readings for found in (*after, *before)), {})
    return {
        "from": step[0],
        "to": step[1],
        "allowed": {name: reading.allowed for name, reading in readings.items()},
        "before": _typical(before),
        "after": _typical(after),
    }


def _typical(steps: Sequence[StepGrade]) -> dict[str, float | None]:
    """The mean grade, and each feature's median, which is None if most passes lack it."""
    if not steps:
        return {}
    typical: dict[str, float | None] = {"grade": fmean(step.grade for step in steps)}
    for name in steps[0].readings:
        values = sorted(v for step in steps if (v := step.readings[name].value) is not None)
        middle = len(steps) // 2
        typical[name] = values[middle] if middle < len(values) else None
    return typical


def _explanation(passes: Sequence[Pass], grade: float) -> str:
    if trip := passes[-1].trip:
        return f"tripped: {trip}"
    return explain_pass(min(passes, key=lambda played: abs(played.value - grade)).steps)
