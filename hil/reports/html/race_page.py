"""The page of `hil compare`."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.campaigns import standings
from hil.analysis.campaigns.campaign import RunRecord
from hil.analysis.campaigns.race import FRESH_PASSES
from hil.reports.html import charts
from hil.reports.html.page import write_page

GRID_POINTS = 200
MOST_DRAWN_RUNS = 20
DASHES = ("solid", "dash", "dot")


def write_race_page(
    path: Path,
    name: str,
    target: float | None,
    entries: Sequence[RunRecord],
    runs: Sequence[RunRecord],
) -> None:
    looks = cycle([(colour, dash) for dash in DASHES for colour in charts.PALETTE])
    keys = {entry["strategy"]: look for entry, look in zip(entries, looks, strict=False)}
    headings, rows = standings.table(entries, target is not None)
    write_page(
        path,
        "race.html",
        name=name,
        target=target,
        best=entries[0],
        rivals=_rivals(entries, "grade" if target is None else "steps"),
        keys=keys,
        headings=headings,
        rows=rows,
        chart=_chart(keys, runs, target),
        runs=runs,
        fresh_passes=FRESH_PASSES,
        most_drawn=MOST_DRAWN_RUNS,
    )


def _rivals(entries: Sequence[RunRecord], figure: str) -> list[str]:
    """The strategies that the intervals do not set apart from the first."""
    best, *others = entries
    highest = (best[f"{figure}_interval"] or [None])[-1]

    def is_behind(entry: RunRecord) -> bool:
        if highest is None or (ends := entry[f"{figure}_interval"]) is None:
            return False
        return ends[0] is None or bool(ends[0] > highest)

    return [entry["strategy"] for entry in others if not is_behind(entry)]


def _chart(
    keys: dict[str, tuple[str, str]], runs: Sequence[RunRecord], target: float | None
) -> charts.Chart:
    singles, medians = [], []
    for strategy, (colour, dash) in keys.items():
        own = [run for run in runs if run["strategy"] == strategy and run["curve"]]
        for run in own[:MOST_DRAWN_RUNS]:
            steps, _, grades = np.array(run["curve"]).T
            name = f"{strategy}, seed {run['seed']}"
            line = charts.line(steps, grades, name, colour, shape="hv", width=1)
            singles.append({**line, "opacity": 0.22})
        if own:
            steps, grades = median_curve([run["curve"] for run in own])
            line = charts.line(steps, grades, strategy, colour, shape="hv", width=2.6, dash=dash)
            medians += [line, charts.dots(steps[-1:], grades[-1:], strategy, colour, size=8)]
    ends = [pick((x for line in singles for x in line["x"]), default=1) for pick in (min, max)]
    if target is not None and medians:
        medians.append(charts.line(ends, [target] * 2, "target", charts.MUTED, dash="dash"))
    # Ticks at 1, 2 and 5 would leave a short race with one or none.
    ticks = "D2" if ends[1] > 10 * ends[0] else "D1"
    steps_axis = charts.axis("steps played on the rig", type="log", tickformat=",d", dtick=ticks)
    return {"data": singles + medians, "xaxis": steps_axis, "yaxis": charts.grade_axis()}


def median_curve(curves: Sequence[Sequence[Sequence[float]]]) -> tuple[Floats, Floats]:
    """The median grade, once every run has one. A run that has ended keeps its last grade."""
    columns = [np.array(curve).T for curve in curves]
    first, last = (max(steps[end] for steps, *_ in columns) for end in (0, -1))
    grid = np.unique(np.geomspace(max(first, 1), max(last, 1), GRID_POINTS).round())
    held = [grades[np.searchsorted(steps, grid, "right") - 1] for steps, _, grades in columns]
    return grid, np.median(held, axis=0)
