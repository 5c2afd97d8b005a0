"""Bode plots with their figures: of a sweep, of a measured open loop, and of a model's."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hil.core.experiment import Features
from hil.core.results import Prediction, Robustness
from hil.reports.html import charts, text
from hil.reports.html.passes import layers_of
from hil.reports.html.requirements import FeatureSet
from hil.reports.html.run import Run
from hil.reports.html.verdict import figures_of, model_figures

# A dead time or a resonance turns the phase on and on, which would squeeze the part that matters.
LOWEST_PHASE = -450.0

_Curve = Mapping[str, Any]


@dataclass(frozen=True)
class Row:
    """One figure, with a cell for each side."""

    title: str
    meaning: str
    cells: Sequence[str]
    limit: str = ""


@dataclass(frozen=True)
class Bode:
    """The plots of one frequency response, and the table beside them."""

    title: str
    charts: Sequence[tuple[str, charts.Chart]]
    rows: Sequence[Row]
    doubts: Sequence[tuple[str, str]] = ()
    """The name of a side, and why its measurement gives no margins."""


@dataclass(frozen=True)
class _Side:
    """Before or after, with its curve and its figures."""

    name: str
    colour: str
    curve: _Curve | None
    figures: Features
    no_data: str


def sweep_of(run: Run) -> Bode | None:
    sweep = run.result.data.get("sweep") if run.result else None
    if (required := run.rig.tables.sweep) is None or not sweep or not sweep["after"]:
        return None
    allowed = {"bandwidth": required.bandwidth, "peak": required.peak}
    figures = FeatureSet(
        "", "sweep", text.Units(), allowed, sweep["before"] or {}, sweep["after"], ()
    )
    sides = _sides(run, sweep, figures)
    plots = [
        (title, _chart(sides, key, title, unit, mode="lines+markers"))
        for key, title, unit in (("gains", "gain", "dB"), ("phases", "phase", "°"))
    ]
    rows = _rows(sides, figures)
    # The gain has not fallen by the last frequency, so that is only the least that it can be.
    cells = [
        "≥ " * bool(side.curve and side.curve["bandwidth"] == side.curve["frequencies"][-1]) + cell
        for side, cell in zip(sides, rows[0].cells, strict=True)
    ]
    return Bode("", plots, [replace(rows[0], cells=cells), *rows[1:]])


def measured_loops(run: Run) -> list[Bode]:
    found = []
    compared_tests = run.after.verdict["tests"] if run.after.verdict else ()
    for test, compared in zip(run.rig.tests, compared_tests, strict=False):
        if loops := compared.get("open_loop"):
            figures = figures_of(run, test, compared)
            sides = _sides(run, loops, figures)
            coherence = _chart(sides, "coherence", "coherence", "")
            coherence["yaxis"]["range"] = [0, 1.05]
            resonances = Row("Resonances", "peaks of the gain", list(map(_resonances, sides)))
            doubts = [(s.name, s.curve["doubt"]) for s in sides if s.curve and s.curve["doubt"]]
            plots = [*_open_loop(sides), ("coherence", coherence)]
            found.append(Bode(test.name, plots, [*_rows(sides, figures), resonances], doubts))
    return found


def predicted_loop(run: Run, prediction: Prediction, robustness: Robustness) -> Bode:
    figures = replace(model_figures(run, robustness), allowed=prediction["limits"])
    sides = _sides(run, prediction, figures)
    plots = _open_loop(sides, dash="dash") if any(side.curve for side in sides) else []
    return Bode("", plots, _rows(sides, figures))


def _sides(run: Run, curves: Mapping[str, Any], figures: FeatureSet) -> list[_Side]:
    """Before and after, or only the latter if they are the same parameters."""
    layers = layers_of(run)
    both = zip(("before", "after"), (figures.before, figures.after), figures.no_data, strict=True)
    return [
        _Side(layer.name, layer.colour, curves[key], own, no_data)
        for layer, (key, own, no_data) in zip(layers, list(both)[-len(layers) :], strict=True)
    ]


def _rows(sides: Sequence[_Side], figures: FeatureSet) -> list[Row]:
    units, allowed = figures.units, figures.allowed
    return [
        Row(
            feature.title,
            feature.meaning,
            [
                feature.value(side.figures[name], units) if name in side.figures else side.no_data
                for side in sides
            ],
            feature.limit(allowed[name], units) if name in allowed else "",
        )
        for name, feature in text.FEATURES[figures.kind].items()
        if name in allowed or any(name in side.figures for side in sides)
    ]


def _resonances(side: _Side) -> str:
    if side.curve is None or side.curve["doubt"]:
        return side.no_data
    return (
        ", ".join(f"{text.number(found)} Hz" for found in side.curve["resonances"]) or "none found"
    )


def _chart(sides: Sequence[_Side], key: str, title: str, unit: str, **style: str) -> charts.Chart:
    mode = {"mode": style.pop("mode", "lines")}
    lines = [
        charts.line(side.curve["frequencies"], side.curve[key], side.name, side.colour, **style)
        | mode
        for side in sides
        if side.curve
    ]
    return {
        "data": lines,
        "xaxis": charts.log_axis("frequency", "Hz", *_band(sides)),
        "yaxis": charts.axis(title, unit),
    }


def _band(sides: Sequence[_Side]) -> tuple[float, float]:
    frequencies = [one for side in sides if side.curve for one in side.curve["frequencies"]]
    return min(frequencies), max(frequencies)


def _open_loop(sides: Sequence[_Side], **style: str) -> list[tuple[str, charts.Chart]]:
    """With the lines that the margins count from, and marks at the crossover and the resonances."""
    plots = []
    for key, title, unit, critical in (("gains", "gain", "dB", 0), ("phases", "phase", "°", -180)):
        chart = _chart(sides, key, title, unit, **style)
        values = [value for line in chart["data"] for value in line["y"] if value is not None]
        if key == "phases" and min(values) < LOWEST_PHASE < max(values):
            chart["yaxis"]["range"] = [LOWEST_PHASE, max(values) + 20]
        edge = charts.line(_band(sides), [critical] * 2, "", charts.MUTED, width=1)
        chart["data"].insert(0, edge | {"hoverinfo": "skip"})
        chart["data"] += [mark for side in sides for mark in _marks(side, key)]
        plots.append((title, chart))
    return plots


def _marks(side: _Side, key: str) -> list[charts.Series]:
    if (curve := side.curve) is None or not (crossover := side.figures.get("crossover")):
        return []
    marks = ("crossover", [crossover], "circle"), ("resonance", curve.get("resonances"), "diamond")
    logarithms = np.log(curve["frequencies"])
    return [
        charts.dots(
            at,
            np.interp(np.log(at), logarithms, curve[key]),
            name,
            side.colour,
            symbol=symbol,
            size=9,
        )
        for name, at, symbol in marks
        if at
    ]
