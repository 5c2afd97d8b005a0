"""Signals over time, drawn inside what the requirements and the limits allow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fuzzy_quality import StepGrade, Trace
from fuzzy_quality.response import REACHED_WITHIN
from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.core.wording import plain
from hil.reports.html import charts
from hil.reports.html.text import Units

MOST_CHARTS = 12
MOST_SAMPLES = 1000
CLOSE_UP = 2.5


@dataclass(frozen=True)
class Curve:
    """A trace, with its name and colour in the charts."""

    name: str
    colour: str
    trace: Trace
    choice: str | None = None
    """What the reader picks in order to see it stand out."""


@dataclass(frozen=True)
class Envelope:
    """The area that a step response stays in if it meets every requirement."""

    start: float
    target: float
    band: float
    allowed: Mapping[str, float]

    @classmethod
    def of(cls, graded: StepGrade, band: float) -> Envelope:
        allowed = {name: reading.allowed for name, reading in graded.readings.items()}
        return cls(graded.start, graded.target, band, allowed)

    def outline(self, end: float) -> tuple[list[float], list[float]]:
        """Times and levels along the far side of the target, and back along the near side."""
        height, overshoot = abs(self.target - self.start), self.allowed["overshoot"]
        # Ring-down counts from the actual arrival, so this is the latest that it may end.
        settled = self.allowed["reach_time"] + self.allowed["ring_down"]
        settled = min(settled, self.allowed.get("settling_time", end), end)
        reached = min(self.allowed["reach_time"], settled)
        arrived = max(REACHED_WITHIN * height, self.band, overshoot)
        behind = height + self.allowed.get("undershoot", 0.0)
        times = [0.0, settled, settled, end, end, settled, settled, reached, reached, 0.0]
        edges = (overshoot, min(overshoot, self.band), -self.band, -arrived, -behind)
        direction = 1 if self.target > self.start else -1
        return times, [self.target + direction * edge for edge in edges for _ in range(2)]


@dataclass(frozen=True)
class ResponseChart:
    """A chart over time, with the words above it."""

    title: str
    caption: str
    chart: charts.Chart


@dataclass(frozen=True)
class Plotter:
    """Draws any signal of some curves, over the same `end` seconds."""

    curves: Sequence[Curve]
    end: float
    units: Units
    limits: Mapping[str, Bounds] = field(default_factory=dict)

    @property
    def further_signals(self) -> list[str]:
        return list(dict.fromkeys(name for curve in self.curves for name in curve.trace.signals))

    def chart(self, title: str, unit: str, *data: charts.Series) -> charts.Chart:
        seconds, time_unit = charts.time_unit(self.end)
        time_axis = charts.axis("time", time_unit, range=[0, self.end / seconds])
        return {"data": list(data), "xaxis": time_axis, "yaxis": charts.axis(title, unit)}

    def signal(self, name: str, *behind: charts.Series) -> charts.Chart:
        lines = [
            self.line(curve, samples)
            for curve in self.curves
            if (samples := curve.trace.get(name)) is not None
        ]
        limits = [
            self.guide([0, self.end], [limit, limit], "limit", charts.ALARM, dash="dash")
            for limit in self.limits.get(name, ())
        ]
        return self.chart(name, self.units.of_signal(name), *behind, *limits, *lines)

    def views(self) -> dict[str, charts.Chart]:
        """The effort and each further signal, under the text of the button that shows it."""
        has_effort = any(curve.trace.effort is not None for curve in self.curves)
        return {
            "Effort" if name == "effort" else plain(name): self.signal(name)
            for name in ["effort"] * has_effort + self.further_signals
        }

    def line(self, curve: Curve, samples: Floats) -> charts.Series:
        time = curve.trace.time / charts.time_unit(self.end)[0]
        drawn = charts.line(*charts.thinned(time, samples, MOST_SAMPLES), curve.name, curve.colour)
        return drawn if curve.choice is None else drawn | {"meta": curve.choice}

    def guide(
        self, time: ArrayLike, values: ArrayLike, name: str, colour: str = charts.INK, **style: Any
    ) -> charts.Series:
        """A thin line for what was asked of the device, or allowed to it."""
        scaled = np.asarray(time, dtype=float) / charts.time_unit(self.end)[0]
        samples = charts.thinned(scaled, np.asarray(values, dtype=float), MOST_SAMPLES)
        return charts.line(*samples, name, colour, **{"width": 1, **style})

    def area(self, times: Sequence[float], levels: Sequence[float]) -> charts.Series:
        edge = self.guide([*times, times[0]], [*levels, levels[0]], "allowed", charts.ENVELOPE_EDGE)
        return edge | {"fill": "toself", "fillcolor": charts.ENVELOPE, "hoverinfo": "skip"}

    def step(self, envelope: Envelope, signal: str = "response") -> charts.Chart:
        """A step in its envelope. `views` holds what the buttons above the charts switch to."""
        chart = self.signal(signal, self.area(*envelope.outline(self.end)))
        near = close_up(chart, envelope.target, max(envelope.allowed["overshoot"], envelope.band))
        return chart | {"views": {**near, **self.views()}}


def close_up(chart: charts.Chart, level: float, allowed: float) -> dict[str, charts.Chart]:
    """The view of a chart in which what is allowed around `level` is large enough to see."""
    edges = [level - CLOSE_UP * allowed, level + CLOSE_UP * allowed]
    return {"Near the target": {"yaxis": chart["yaxis"] | {"range": edges}}}


def worst_in_order(grades: Sequence[float], most: int = MOST_CHARTS) -> list[int]:
    """The indices of the worst steps, in the order in which they were given."""
    return sorted(sorted(range(len(grades)), key=lambda index: -grades[index])[:most])
