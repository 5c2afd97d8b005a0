"""Each parameter: where the search looked, where it ended, and how much it matters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.rules import WORST
from fuzzy_quality.trace import Floats
from hil.reports.html import charts
from hil.reports.html.importance import Importance, estimate, trials_needed
from hil.reports.html.run import Run
from hil.rig.parameters import Parameter

MOST_STRETCHES = 40
FEWEST_IN_A_STRETCH = 8
MOST_STEPS_MODELLED = 16


@dataclass(frozen=True)
class ParameterRow:
    """One parameter, drawn in a box of 100 by 100 with rig time across and its range upwards."""

    name: str
    parameter: Parameter
    after: float
    share: float
    band: str
    median: str
    before_y: float
    after_y: float


@dataclass(frozen=True)
class ParameterSection:
    """The section on which parameters matter."""

    rows: Sequence[ParameterRow]
    importance: Importance | None
    trials_needed: int
    breadth: charts.Chart | None


def parameters_of(run: Run) -> ParameterSection | None:
    if not run.trials:
        return None
    space = run.rig.space
    importance = estimate(run.points, _step_grades(run))
    times, (low, middle, high) = _spread(run)
    across = 100 * times / (run.seconds or 1.0)
    before, after = space.point(run.before.values), space.point(run.after.values)
    rows = [
        ParameterRow(
            name=name,
            parameter=parameter,
            after=run.after.values[i],
            share=importance.shares[i] if importance else 0.0,
            band=f"{_path(across, low[:, i])} {_path(across[::-1], high[::-1, i])}",
            median=_path(across, middle[:, i]),
            before_y=round(100 - 100 * float(before[i]), 1),
            after_y=round(100 - 100 * float(after[i]), 1),
        )
        for i, (name, parameter) in enumerate(zip(space.names, space.parameters, strict=True))
    ]
    breadth = _breadth_chart(run, times, high - low) if len(times) else None
    return ParameterSection(rows, importance, trials_needed(len(rows)), breadth)


def _step_grades(run: Run) -> Floats:
    grades = np.full((len(run.trials), len(run.rig.tests)), np.nan)
    for row, played in zip(grades, run.trials, strict=True):
        for position, grade in played.test_grades.items():
            row[position] = grade
        if played.tripped_at is not None:
            row[played.tripped_at] = WORST
    grades = grades[:, [test.is_graded for test in run.rig.tests]]
    most_played = np.argsort(np.isnan(grades).sum(axis=0), kind="stable")
    return grades[:, most_played[:MOST_STEPS_MODELLED]]


def _spread(run: Run) -> tuple[Floats, Floats]:
    """For stretches of the run: their rig time, and the trials' 10, 50 and 90 % quantiles."""
    count = min(len(run.trials) // FEWEST_IN_A_STRETCH, MOST_STRETCHES)
    if count < 2:
        return np.empty(0), np.empty((3, 0, run.points.shape[1]))
    times = run.rig_time([played.last_step for played in run.trials])
    quantiles = [np.quantile(p, (0.1, 0.5, 0.9), axis=0) for p in np.array_split(run.points, count)]
    middles = [stretch.mean() for stretch in np.array_split(times, count)]
    return np.array(middles), np.stack(quantiles, axis=1)


def _path(across: Floats, places: Floats) -> str:
    return " ".join(f"{x:.1f},{100 - 100 * y:.1f}" for x, y in zip(across, places, strict=True))


def _breadth_chart(run: Run, times: Floats, widths: Floats) -> charts.Chart:
    seconds, unit = charts.time_unit(run.seconds)
    time, percent = times / seconds, 100 * widths
    return {
        "data": [
            charts.line(time, percent.max(axis=1), "widest", charts.MUTED, width=1),
            charts.line(time, percent.min(axis=1), "narrowest", charts.MUTED, width=1),
            charts.line(time, np.median(percent, axis=1), "median", charts.AFTER, width=2),
        ],
        "xaxis": charts.axis("rig time", unit, rangemode="tozero"),
        "yaxis": charts.axis("spread", "% of range", rangemode="tozero"),
    }
