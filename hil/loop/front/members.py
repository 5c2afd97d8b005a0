"""The members of a front, as a result lists them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import Any

from fuzzy_quality.rules import FAILED
from hil.core.statistics import confidence_bounds, interval, turn_margin
from hil.loop.candidate import Candidate
from hil.loop.finish import Evidence, Verdict
from hil.loop.outcome import describe_passes
from hil.rig.file import Rig
from hil.rig.objectives import EXCURSIONS, Objective


def summarise_front(rig: Rig, start: Candidate, verdict: Verdict) -> Mapping[str, Any]:
    """The part of an outcome that only a rig with objectives has, and the default's interval."""
    before = Evidence(start, verdict.before, 0).columns or [()] * len(rig.objectives)
    objectives = {
        objective.name: {
            "unit": objective.unit,
            "maximised": objective.is_maximised,
            "baseline": _estimate(objective, values) if values else None,
        }
        for objective, values in zip(rig.objectives, before, strict=True)
    }
    front = [
        {
            "member": number,
            "is_default": member.candidate is verdict.winner,
            "is_start": member.candidate is start,
            **_describe(rig, member, verdict),
        }
        for number, member in enumerate(verdict.front, 1)
    ]
    default = [{"interval": member["interval"]} for member in front if member["is_default"]]
    return {"objectives": objectives, "front": front, **(default[0] if default else {})}


def _describe(rig: Rig, member: Evidence, verdict: Verdict) -> dict[str, Any]:
    described = describe_passes(rig, verdict.before, member.passes)
    # Failing members scatter on another scale, and would drown the differences among the others.
    passing = [other for other in verdict.front if other.grade < FAILED]
    return {
        "parameters": rig.space.named(member.candidate.values),
        "objectives": {
            aim.name: _estimate(aim, member.columns[at], [other.columns[at] for other in passing])
            for at, aim in enumerate(rig.objectives)
        },
        "features": _features(described["responses"]),
        **described,
        "interval": interval(member.grades, turn_margin([other.grades for other in passing])),
        "trial": member.candidate.trial,
        "last_step": member.last_step,
    }


def _estimate(
    objective: Objective, minimised: Sequence[float], fellows: Sequence[Sequence[float]] = ()
) -> dict[str, Any]:
    values = [objective.shown(value) for value in minimised]
    bounds = confidence_bounds(values, turn_margin(fellows))
    # Every measure is a size.
    return {"value": fmean(values), "interval": bounds and [max(bounds[0], 0.0), bounds[1]]}


def _features(responses: Sequence[Mapping[str, Any]]) -> dict[str, float | None]:
    """Each on its worst step, or None if a step lacks it. Excursions are in % of the step."""
    worst: dict[str, float | None] = {}
    for name in responses[0]["allowed"]:
        values = [
            value * (100 / abs(step["to"] - step["from"]) if name in EXCURSIONS else 1)
            for step in responses
            if (value := step["after"][name]) is not None
        ]
        worst[name] = max(values) if len(values) == len(responses) else None
    return worst
