"""One unit of a survey: a scattered plant, which is graded or tuned."""

from __future__ import annotations

from dataclasses import dataclass

from hil.analysis.campaigns.campaign import RunRecord
from hil.analysis.campaigns.grading import grade_afresh, open_evaluator
from hil.analysis.campaigns.race import dry_run
from hil.analysis.campaigns.units import PortableRig, derived_seed, factors_of, scattered
from hil.core.results import TRIPPED
from hil.core.statistics import interval
from hil.errors import RigError
from hil.rig.file import Rig
from hil.rig.parameters import Values


@dataclass(frozen=True)
class GradeUnit:
    """The work of grading fixed parameters on a unit."""

    values: Values
    passes: int

    def __call__(self, rig: Rig, seed: int) -> RunRecord:
        # In the field there are no other parameters, so these also bring the unit to rest.
        with open_evaluator(rig, seed, start=self.values) as evaluator:
            found = grade_afresh(evaluator, self.values, lambda grades: len(grades) >= self.passes)
        if found.trip:
            return {"grade": found.grade, "failure": f"tripped: {found.trip}"}
        return {"grade": found.grade, "interval": interval(found.grades)}


@dataclass(frozen=True)
class TuneUnit:
    """The work of tuning a unit."""

    strategy: str | None
    budget: int | None
    cautious: bool | None

    def __call__(self, rig: Rig, seed: int) -> RunRecord:
        outcome: RunRecord = dict(dry_run(rig, self.strategy, self.budget, seed, self.cautious))
        keys = ("grade", "interval", "baseline", "parameters", "steps", "trips")
        failure = outcome["explanation"] if outcome["grade"] >= TRIPPED else None
        return {key: outcome[key] for key in keys} | {"failure": failure}


@dataclass(frozen=True)
class SurveyTask:
    """One unit, as a task for a worker. `seed` is that of the whole survey."""

    source: PortableRig
    shares: dict[str, float]
    seed: int
    unit: int
    work: GradeUnit | TuneUnit


def survey_unit(task: SurveyTask) -> RunRecord:
    seed = derived_seed(task.seed, task.unit)
    factors = factors_of(task.shares, seed)
    try:
        found = task.work(scattered(task.source.rig(), factors, seed), seed)
    except RigError as error:
        found = {"failure": str(error)}
    blank = dict.fromkeys(("grade", "interval", "failure"))
    return {"unit": task.unit, "factors": factors, **blank, **found}


def failure_of(unit: RunRecord, required: float | None) -> str | None:
    """Why this unit fails, if it does. A trip fails whatever is required."""
    if unit["failure"] is None and required is not None and unit["grade"] > required:
        return f"grade {unit['grade']:.3f} misses the required {required:g}"
    return None if unit["failure"] is None else str(unit["failure"])


def deviations(unit: RunRecord, most: int | None = None) -> str:
    """Its constants against the rig file's, the farthest first."""
    ranked = sorted(unit["factors"].items(), key=lambda pair: -abs(pair[1] - 1))
    return ", ".join(f"{name} {100 * (factor - 1):+.0f} %" for name, factor in ranked[:most])
