"""The members of a front and the cases of a rig, with responses of which the reader picks one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

from hil.core.results import Estimate, Member
from hil.reports.front_columns import ObjectiveColumn
from hil.reports.html import charts
from hil.reports.html.passes import Layer, draw_worst_tests
from hil.reports.html.responses import ResponseChart
from hil.reports.html.run import Run
from hil.rig.objectives import EFFORTS

MOST_CHARTS = 4
MOST_PAIRS = 6
LOG_FROM_RATIO = 8.0


@dataclass(frozen=True)
class Front:
    """The section on trade-offs."""

    columns: Sequence[ObjectiveColumn]
    members: Sequence[Member]
    start: Mapping[str, Estimate | None] | None
    """The start's objectives, unless it is a member."""
    plots: Sequence[tuple[str, charts.Chart]]
    responses: Sequence[ResponseChart]


def front_of(run: Run) -> Front | None:
    if run.result is None or not run.members:
        return None
    members, objectives = run.result.data["front"], run.result.data["objectives"]
    columns = [
        ObjectiveColumn.of(name, objective, members) for name, objective in objectives.items()
    ]
    efforts = {aim.name for aim in run.rig.objectives if aim.measure in EFFORTS}
    columns = [replace(c, unit=run.rig.effort_unit) if c.name in efforts else c for c in columns]
    layers = [
        Layer(_name(member), _colour(member), side.shown, str(member["member"]))
        for member, side in zip(members, run.members, strict=True)
    ]
    start = None
    if not any(member["is_start"] for member in members) and run.before.grade is not None:
        start = {name: objective["baseline"] for name, objective in objectives.items()}
        layers.append(Layer("start", charts.BEFORE, run.before.shown))
    pairs = list(combinations(columns, 2))
    # With the first against each of the others, every objective is seen at least once.
    pairs = pairs[: max(MOST_PAIRS, len(columns) - 1)]
    plots = [(f"{y.name} against {x.name}", _plot(x, y, members, start)) for x, y in pairs]
    return Front(columns, members, start, plots, draw_worst_tests(run, layers, MOST_CHARTS))


def _name(member: Member) -> str:
    return f"member {member['member']}"


def _colour(member: Member) -> str:
    return charts.BEFORE if member["is_start"] else charts.MUTED


def _plot(
    x: ObjectiveColumn,
    y: ObjectiveColumn,
    members: Sequence[Member],
    start: Mapping[str, Any] | None,
) -> charts.Chart:
    points: list[charts.Series] = [
        _point(x, y, member["objectives"], _name(member), _colour(member))
        | {"meta": str(member["member"]), "text": [str(member["member"])]}
        for member in members
    ]
    if start is not None:
        points.append(_point(x, y, start, "start", charts.BEFORE) | {"text": ["start"]})
    return {
        "data": points,
        "xaxis": _axis(x, [point["x"][0] for point in points]),
        "yaxis": _axis(y, [point["y"][0] for point in points]),
    }


def _point(
    x: ObjectiveColumn,
    y: ObjectiveColumn,
    objectives: Mapping[str, Estimate],
    name: str,
    colour: str,
) -> charts.Series:
    across, up = objectives[x.name], objectives[y.name]
    dot = charts.dots([x.factor * across["value"]], [y.factor * up["value"]], name, colour, size=9)
    return dot | {
        "mode": "markers+text",
        "textposition": "top right",
        "cliponaxis": False,
        "error_x": _whiskers(x, across),
        "error_y": _whiskers(y, up),
    }


def _whiskers(column: ObjectiveColumn, estimate: Estimate) -> dict[str, Any]:
    value = estimate["value"]
    low, high = estimate["interval"] or (value, value)
    return {
        "array": [column.factor * (high - value)],
        "arrayminus": [column.factor * (value - low)],
        "color": charts.MUTED,
        "thickness": 1,
        "width": 0,
    }


def _axis(column: ObjectiveColumn, values: Sequence[float | None]) -> dict[str, Any]:
    """A log axis where a far end of the front would squeeze the rest into a corner."""
    known = [value for value in values if value is not None]
    if 0 < LOG_FROM_RATIO * min(known, default=0.0) < max(known, default=0.0):
        return charts.log_axis(column.name, column.unit, min(known), max(known))
    return charts.axis(column.name, column.unit)


@dataclass(frozen=True)
class CaseRow:
    """One case in the table of cases."""

    name: str
    grades: Mapping[str, Any]
    """`before`, `after` and its `interval`."""
    choice: str | None
    """None unless its responses are drawn."""


@dataclass(frozen=True)
class Cases:
    """The section on cases."""

    rows: Sequence[CaseRow]
    responses: Sequence[ResponseChart]


def cases_of(run: Run) -> Cases | None:
    if run.result is None or not (cases := run.result.data.get("cases")):
        return None
    # Numbers, as plotly would read a name for placeholders.
    choices = {name: str(index) for index, name in enumerate(run.case_steps)}
    layers = [Layer(n, charts.MUTED, steps, choices[n]) for n, steps in run.case_steps.items()]
    rows = [CaseRow(name, grades, choices.get(name)) for name, grades in cases.items()]
    return Cases(rows, draw_worst_tests(run, layers, MOST_CHARTS))
