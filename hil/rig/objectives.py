"""The `[objectives]` table: the figures that a search for trade-offs weighs against each other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal

from pydantic import NonNegativeFloat, PositiveInt, model_validator

from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.section import Section

if TYPE_CHECKING:
    from hil.rig.tables import Experiment, Tables

MOST_OBJECTIVES = 10
TIMES = ("reach_time", "rise_time", "settling_time", "ring_down")
EXCURSIONS = ("overshoot", "undershoot")
EFFORTS = ("effort", "peak_effort", "effort_travel")
MEASURES = ("grade", *TIMES, *EXCURSIONS, "oscillation", *EFFORTS)
# A height is a difference of two levels, so 0.3 may come out as 0.30000000000000004.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Objective:
    """Its values in passes and candidates are minimised; `shown` gives them in `unit`."""

    name: str
    measure: str
    unit: str
    positions: tuple[int, ...]
    """The steps of the experiment that it looks at, from 0."""
    over: Literal["mean", "worst"] | None = None
    """How the steps' figures become one. None stands for the rule of a pass's grade."""
    case: str | None = None
    is_maximised: bool = False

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

    @model_validator(mode="before")
    @classmethod
    def _from_measure(cls, given: Any) -> Any:
        return {"measure": given} if isinstance(given, str) else given


def objectives_of(tables: Tables) -> tuple[Objective, ...]:
    if tables.objectives is None:
        return ()
    found = [_objective(name, aim, tables) for name, aim in tables.objectives.items()]
    if not 2 <= len(found) <= MOST_OBJECTIVES:
        raise InputError(
            f"objectives: a trade-off needs 2 to {MOST_OBJECTIVES} of them, not {len(found)}; "
            "without the table, the grade alone is tuned"
        )
    return tuple(found)


def _objective(name: str, aim: Aim, tables: Tables) -> Objective:
    key, own = f"objectives.{name}", tables.quality.features
    if not name.strip():
        raise InputError("objectives: one has an empty name; name it")
    if aim.measure not in (known := [*MEASURES, *own]):
        raise InputError(f"{key}: {aim.measure!r} is no measure; {advice(aim.measure, known)}")
    if aim.percent is not None and aim.measure not in EXCURSIONS:
        raise InputError(f"{key}.percent: applies only to {' and '.join(EXCURSIONS)}; remove it")
    usual: Literal["mean", "worst"] = (
        "worst" if aim.measure in (*EXCURSIONS, "peak_effort") else "mean"
    )
    return Objective(
        name=name,
        measure=aim.measure,
        unit=_unit(aim, tables.experiment),
        positions=_positions(key, aim, tables.experiment.steps),
        over=aim.over or (None if aim.measure == "grade" else usual),
    )


def _unit(aim: Aim, experiment: Experiment) -> str:
    if aim.measure in EXCURSIONS:
        return experiment.unit if aim.percent is False else "%"
    return "s" if aim.measure in (*TIMES, "oscillation") else ""


def _positions(key: str, aim: Aim, steps: Sequence[tuple[float, float]]) -> tuple[int, ...]:
    if aim.steps and max(aim.steps) > len(steps):
        raise InputError(
            f"{key}.steps: there is no step {max(aim.steps)}; choose from 1 to {len(steps)}"
        )
    low, high = aim.heights or (0.0, float("inf"))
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
