"""One unit of a survey, which is graded or tuned, and the survey as JUnit XML."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.analysis.campaigns.campaign import Record
from hil.analysis.campaigns.grading import grade_afresh, open_evaluator
from hil.analysis.campaigns.race import dry_run
from hil.analysis.campaigns.units import Source, derived_seed, factors_of, scattered
from hil.core.files import opening_of, write_whole
from hil.core.results import TRIPPED
from hil.core.statistics import interval
from hil.core.wording import plain
from hil.errors import InputError, RigError
from hil.rig.file import Rig
from hil.rig.parameters import Values


@dataclass(frozen=True)
class Grading:
    values: Values
    passes: int

    def __call__(self, rig: Rig, seed: int) -> Record:
        # In the field there are no other parameters, so these also bring the unit to rest.
        with open_evaluator(rig, seed, start=self.values) as evaluator:
            found = grade_afresh(evaluator, self.values, lambda grades: len(grades) >= self.passes)
        if found.trip:
            return {"grade": found.grade, "failure": f"tripped: {found.trip}"}
        return {"grade": found.grade, "interval": interval(found.grades)}


@dataclass(frozen=True)
class Tuning:
    strategy: str | None
    budget: int | None
    cautious: bool | None

    def __call__(self, rig: Rig, seed: int) -> Record:
        outcome: Record = dict(dry_run(rig, self.strategy, self.budget, seed, self.cautious))
        keys = ("grade", "interval", "baseline", "parameters", "steps", "trips")
        failure = outcome["explanation"] if outcome["grade"] >= TRIPPED else None
        return {key: outcome[key] for key in keys} | {"failure": failure}


@dataclass(frozen=True)
class Inspection:
    source: Source
    shares: dict[str, float]
    seed: int
    unit: int
    work: Grading | Tuning


def inspect(task: Inspection) -> Record:
    seed = derived_seed(task.seed, task.unit)
    factors = factors_of(task.shares, seed)
    try:
        found = task.work(scattered(task.source.rig(), factors, seed), seed)
    except RigError as error:
        found = {"failure": str(error)}
    blank = dict.fromkeys(("grade", "interval", "failure"))
    return {"unit": task.unit, "factors": factors, **blank, **found}


def complaint(unit: Record, required: float | None) -> str | None:
    """Why this unit fails, if it does. A trip fails whatever is required."""
    if unit["failure"] is None and required is not None and unit["grade"] > required:
        return f"grade {unit['grade']:.3f} misses the required {required:g}"
    return None if unit["failure"] is None else str(unit["failure"])


def deviations(unit: Record, most: int | None = None) -> str:
    """Its constants against the rig file's, the farthest first."""
    ranked = sorted(unit["factors"].items(), key=lambda pair: -abs(pair[1] - 1))
    return ", ".join(f"{name} {100 * (factor - 1):+.0f} %" for name, factor in ranked[:most])


def check_target(path: Path) -> None:
    if (opening := opening_of(path)) and b"<testsuite" not in opening:
        raise InputError(
            f"{path}: exists and is no JUnit file, so it is not overwritten; "
            "choose another name, or remove it"
        )


def write_junit(path: Path, rig: str, units: Sequence[Record], required: float | None) -> None:
    failures = sum(not unit["passed"] for unit in units)
    counts = {"tests": str(len(units)), "failures": str(failures), "errors": "0"}
    root = Element("testsuites", counts)
    suite = SubElement(root, "testsuite", counts, name=plain(f"hil survey {rig}"))
    for unit in units:
        name = f"unit {unit['unit']:0{len(str(len(units)))}}"
        case = SubElement(suite, "testcase", classname=plain(Path(rig).stem), name=name)
        constants = plain(deviations(unit))
        if message := complaint(unit, required):
            SubElement(case, "failure", message=plain(message)).text = constants
        if unit["grade"] is not None:
            SubElement(case, "system-out").text = f"grade {unit['grade']:.3f}; {constants}"
    indent(root)
    write_whole(path, ['<?xml version="1.0" encoding="utf-8"?>\n', tostring(root, "unicode"), "\n"])
