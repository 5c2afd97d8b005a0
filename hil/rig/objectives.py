"""The `[objectives]` table: the figures that a search for trade-offs weighs against each other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from pydantic import NonNegativeFloat, PositiveInt, model_validator

from hil.core.experiment import Test
from hil.errors import InputError
from hil.rig.cases import Rule
from hil.rig.experiment.step import Experiment
from hil.rig.experiment.sweep import SweepTable
from hil.rig.requirements import TIMES, Requirements
from hil.rig.section import Section
from hil.rig.validation import advice

MOST_OBJECTIVES = 10
EXCURSIONS = ("overshoot", "undershoot")
EFFORTS = ("effort", "peak_effort", "effort_travel")
SWEPT = {"sweep_grade": "", "bandwidth": "Hz", "resonance_peak": "dB"}
MEASURES = ("grade", *TIMES, *EXCURSIONS, "oscillation", *EFFORTS, *SWEPT)
# A height is a difference of two levels, so 0.3 may come out as 0.30000000000000004.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Objective:
    """Its values in passes and candidates are minimised; `shown` gives them in `unit`."""

    name: str
    measure: str
    unit: str
    positions: tuple[int, ...]
    """The places of the tests that it looks at, among those of the rig."""
    over: Literal["mean", "worst"] | None = None
    """How the steps' figures become one. None stands for the rule of a pass's grade."""
    case: str | None = None
    """The only case that it looks at. Otherwise the figures of all combine as their grades do."""
    is_maximised: bool = False
    is_percent: bool = False
    """Whether each step's figure is taken in percent of its height."""

    def shown(self, value: float) -> float:
        """A minimised value in the user's terms. It is its own inverse."""
        return -value if self.is_maximised else value


class Aim(Section):
    """One entry of `[objectives]`. A bare string is its `measure`."""

    measure: str = "grade"
    steps: tuple[PositiveInt, ...] | None = None
    heights: tuple[NonNegativeFloat, NonNegativeFloat] | None = None
    direction: Literal["up", "down"] | None = None
    over: Literal["mean", "worst"] | None = None
    percent: bool | None = None
    case: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_measure(cls, given: Any) -> Any:
        return {"measure": given} if isinstance(given, str) else given


class _Source(Protocol):
    """The tables that objectives depend on."""

    @property
    def objectives(self) -> Mapping[str, Aim] | None: ...
    @property
    def experiment(self) -> Experiment: ...
    @property
    def quality(self) -> Requirements: ...
    @property
    def sweep(self) -> SweepTable | None: ...


def objectives_of(
    tables: _Source, tests: Sequence[Test], cases: Sequence[str], rule: Rule
) -> tuple[Objective, ...]:
    aims = dict(tables.objectives or {})
    for case in cases if rule == "each" else ():
        if case in aims:
            raise InputError(f"objectives.{case}: that case's grade has this name; rename it")
        aims[case] = Aim(case=case)
    found = tuple(_objective(name, aim, tables, tests, cases) for name, aim in aims.items())
    if (tables.objectives is not None or aims) and not 2 <= len(found) <= MOST_OBJECTIVES:
        each = ' (cases.grade = "each" makes one of every case)' if rule == "each" else ""
        raise InputError(
            f"objectives: a trade-off needs 2 to {MOST_OBJECTIVES}, not {len(found)}{each}; "
            "without any, the grade alone is tuned"
        )
    return found


def _objective(
    name: str, aim: Aim, tables: _Source, tests: Sequence[Test], cases: Sequence[str]
) -> Objective:
    key, own = f"objectives.{name}", tables.quality.features
    if not name.strip() or not name.isprintable():
        raise InputError(f"objectives: {name!r} is no usable name; rename it")
    graded = [one for test in tests if test.is_graded for one in test.analysis.feature_names]
    if aim.measure not in (known := dict.fromkeys([*MEASURES, *own, *graded])):
        raise InputError(f"{key}: {aim.measure!r} is no measure; {advice(aim.measure, known)}")
    if aim.measure in own and aim.measure in MEASURES:
        raise InputError(f"{key}: {aim.measure} is built in and a feature of yours; rename that")
    if aim.percent is not None and aim.measure not in EXCURSIONS:
        raise InputError(f"{key}.percent: applies only to {' and '.join(EXCURSIONS)}; remove it")
    if aim.case is not None and aim.case not in cases:
        remedy = advice(aim.case, cases) if cases else "add [cases], or remove this key"
        raise InputError(f"{key}.case: there is no case {aim.case!r}; {remedy}")
    if aim.measure in SWEPT:
        return _swept(name, aim, tables)
    usual: Literal["mean", "worst"] = (
        "worst" if aim.measure in (*EXCURSIONS, "peak_effort") else "mean"
    )
    return Objective(
        name=name,
        measure=aim.measure,
        unit=_unit(aim, tables.experiment),
        positions=_places(key, aim, tests, tables.experiment.steps),
        over=aim.over or (None if aim.measure == "grade" else usual),
        case=aim.case,
        is_percent=aim.measure in EXCURSIONS and aim.percent is not False,
    )


def _swept(name: str, aim: Aim, tables: _Source) -> Objective:
    if tables.sweep is None:
        raise InputError(
            f"objectives.{name}: {aim.measure} needs a sweep; add [sweep] with an amplitude and "
            "the bandwidth that is just acceptable"
        )
    for key in sorted(aim.model_fields_set - {"measure", "case"}):
        raise InputError(f"objectives.{name}.{key}: applies to steps, not to the sweep; remove it")
    is_maximised = aim.measure == "bandwidth"
    place = (len(tables.experiment.steps),)
    return Objective(name, aim.measure, SWEPT[aim.measure], place, "mean", aim.case, is_maximised)


def _unit(aim: Aim, experiment: Experiment) -> str:
    if aim.measure in EXCURSIONS:
        return experiment.unit if aim.percent is False else "%"
    return "s" if aim.measure in (*TIMES, "oscillation", "recovery_time") else ""


def _places(
    key: str, aim: Aim, tests: Sequence[Test], steps: Sequence[tuple[float, float]]
) -> tuple[int, ...]:
    """The chosen steps of `[experiment]`, or else all graded tests that have the measure."""
    if aim.model_fields_set & {"steps", "heights", "direction"}:
        return _positions(key, aim, steps)
    places = tuple(
        place
        for place, test in enumerate(tests)
        if test.is_graded
        and (
            aim.measure in ("grade", *EFFORTS, *test.analysis.feature_names)
            or (aim.measure in MEASURES and test.position is not None)
        )
    )
    if not places:
        raise InputError(f"{key}: no test has {aim.measure}; state a requirement on it in one")
    return places


def _positions(key: str, aim: Aim, steps: Sequence[tuple[float, float]]) -> tuple[int, ...]:
    if aim.steps and max(aim.steps) > len(steps):
        raise InputError(
            f"{key}.steps: there is no step {max(aim.steps)}; choose from 1 to {len(steps)}"
        )
    low, high = aim.heights or (0.0, float("inf"))
    if low > high:
        raise InputError(f"{key}.heights: must be [lowest, highest], not [{low:g}, {high:g}]")
    positions = tuple(
        position
        for position, (start, target) in enumerate(steps)
        if (aim.steps is None or position + 1 in aim.steps)
        and low * (1 - _ROUNDING) <= abs(target - start) <= high * (1 + _ROUNDING)
        and aim.direction in (None, "up" if target > start else "down")
    )
    if not positions:
        moves = ", ".join(f"{target - start:+g}" for start, target in steps)
        raise InputError(f"{key}: no step fits; the experiment's steps move by {moves:.200}")
    return positions
