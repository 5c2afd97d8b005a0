"""How a run went: convergence, noise, drift, trips and faults."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import stdev
from typing import TypeVar

from fuzzy_quality.rules import WORST
from hil.core.records import Trip
from hil.execution.stored_run import START, StoredPass
from hil.reports.html import charts
from hil.reports.html.run import Run

MOST_DOTS = 2000
MOST_MARKS = 400
MOST_FAULT_KINDS = 5

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class TripKind:
    """The trips of one signal."""

    count: int
    last: Trip
    last_step: int


@dataclass(frozen=True)
class History:
    """The charts and counts of the sections on convergence, noise, drift, trips and faults."""

    convergence: charts.Chart
    is_thinned: bool
    noise: float | None
    """The standard deviation of one pass's grade, with the parameters of "after"."""
    noise_chart: charts.Chart
    drift: float | None
    drift_checks: int
    drift_chart: charts.Chart
    trips: Sequence[TripKind]
    fault_count: int
    faults: Sequence[tuple[str, int]]


def history_of(run: Run) -> History:
    seconds, unit = charts.time_unit(run.seconds)
    time_axis = charts.axis("rig time", unit, rangemode="tozero")
    tried = [played for played in run.passes if played.grade and played.trial != START]
    checks = [played for played in run.start_passes if played.grade]
    start = _grade_dots(run, checks, seconds, "start", charts.BEFORE)
    trips = run.rig_time([aborted.step for aborted in _spaced(run.trips, MOST_MARKS)]) / seconds
    convergence = [
        _grade_dots(run, tried, seconds, "pass", charts.MUTED, size=3.5, opacity=0.55),
        start,
        charts.dots(trips, [WORST] * len(trips), "trip", charts.ALARM, symbol="line-ns-open")
        | {"hoverinfo": "x+name"},
        *progress(run, seconds, "best so far", charts.AFTER),
    ]
    grades = run.after.grades
    colour = charts.AFTER if run.is_improved else charts.BEFORE
    faults = [aborted.fault for aborted in run.timeline.aborted if aborted.fault]
    faults += [event.data["message"] for event in run.events_of("fault")]
    return History(
        convergence={"data": convergence, "xaxis": time_axis, "yaxis": charts.grade_axis()},
        is_thinned=run.is_sampled or len(tried) > MOST_DOTS or len(run.trips) > MOST_MARKS,
        noise=stdev(grades) if len(grades) > 1 else None,
        noise_chart={
            "data": [charts.dots(range(1, len(grades) + 1), grades, "pass", colour)],
            "xaxis": charts.axis("pass", dtick=max(len(grades) // 8, 1)),
            "yaxis": charts.axis("grade"),
        },
        drift=_drift(run),
        drift_checks=len(checks),
        drift_chart={"data": [start], "xaxis": time_axis, "yaxis": charts.axis("grade")},
        trips=_trip_kinds(run),
        fault_count=len(faults),
        faults=Counter(faults).most_common(MOST_FAULT_KINDS),
    )


def progress(run: Run, seconds: float, name: str, colour: str) -> list[charts.Series]:
    """The leader's grade as the search saw it, and the result's as fresh passes found it."""
    leaders = run.events_of("best")
    steps = [*(event.after_step for event in leaders), run.steps] if leaders else []
    grades = [min(event.data["grade"], WORST) for event in (*leaders, *leaders[-1:])]
    series = [charts.line(run.rig_time(steps) / seconds, grades, name, colour, shape="hv", width=2)]
    if run.result and run.after.grade is not None:
        time = run.rig_time([run.result.after_step]) / seconds
        ring = {"color": "white", "width": 1.5}
        series.append(
            charts.dots(
                time, [run.after.grade], "result", colour, symbol="diamond", size=13, line=ring
            )
        )
    return series


def _grade_dots(
    run: Run, passes: Sequence[StoredPass], seconds: float, name: str, colour: str, **style: float
) -> charts.Series:
    shown = _spaced(passes, MOST_DOTS)
    times = run.rig_time([played.last_step for played in shown]) / seconds
    return charts.dots(times, [played.grade or math.nan for played in shown], name, colour, **style)


def _spaced(items: Sequence[_Item], most: int) -> Sequence[_Item]:
    return items[:: max(math.ceil(len(items) / most), 1)]


def _drift(run: Run) -> float | None:
    changes: list[float | None] = [event.data["change"] for event in run.events_of("drift")]
    if run.result:
        changes.append(run.result.data["drift"])
    return changes[-1] if changes else None


def _trip_kinds(run: Run) -> list[TripKind]:
    trips = [(aborted.trip, aborted.step) for aborted in run.timeline.aborted if aborted.trip]
    counts = Counter(trip.signal for trip, _ in trips)
    latest = {trip.signal: (trip, step) for trip, step in trips}
    return [TripKind(count, *latest[signal]) for signal, count in counts.most_common()]
