"""Step responses, drawn inside what the requirements allow."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from fuzzy_quality import Trace
from fuzzy_quality.response import REACHED_WITHIN
from hil.reports.html import charts

MOST_CHARTS = 12
MOST_SAMPLES = 1000
CLOSE_UP = 2.5


@dataclass(frozen=True)
class Curve:
    name: str
    colour: str
    trace: Trace
    choice: str | None = None
    """What the reader picks in order to see it stand out."""


@dataclass(frozen=True)
class Envelope:
    """No response that meets every requirement leaves it."""

    start: float
    target: float
    band: float
    allowed: Mapping[str, float]

    def outline(self, end: float) -> tuple[list[float], list[float]]:
        """Along the far side of the target until `end`, and back along the near side."""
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
    title: str
    caption: str
    chart: charts.Chart


def response_chart(
    curves: Sequence[Curve], envelope: Envelope, unit: str, hold: float
) -> charts.Chart:
    """`views` holds what the buttons above the charts switch between."""
    seconds, time_unit = charts.time_unit(hold)
    times, levels = envelope.outline(hold)
    outline = charts.line(
        [time / seconds for time in (*times, times[0])],
        [*levels, levels[0]],
        "allowed",
        charts.ENVELOPE_EDGE,
        width=1,
    )
    outline |= {"fill": "toself", "fillcolor": charts.ENVELOPE, "hoverinfo": "skip"}
    responses, efforts = [outline], []
    for curve in curves:
        time = curve.trace.time / seconds
        samples = charts.thinned(time, curve.trace.response, MOST_SAMPLES)
        mark = {} if curve.choice is None else {"meta": curve.choice}
        responses.append(charts.line(*samples, curve.name, curve.colour) | mark)
        if curve.trace.effort is not None:
            samples = charts.thinned(time, curve.trace.effort, MOST_SAMPLES)
            efforts.append(charts.line(*samples, curve.name, curve.colour, width=1.2) | mark)
    margin = CLOSE_UP * max(envelope.allowed["overshoot"], envelope.band)
    close_up = [envelope.target - margin, envelope.target + margin]
    views: dict[str, charts.Chart] = {
        "near": {"yaxis": charts.axis("response", unit, range=close_up)}
    }
    if efforts:
        views["effort"] = {"data": efforts, "yaxis": charts.axis("effort")}
    return {
        "data": responses,
        "xaxis": charts.axis("time", time_unit, range=[0, hold / seconds]),
        "yaxis": charts.axis("response", unit),
        "views": views,
    }


def worst_in_order(grades: Sequence[float], most: int = MOST_CHARTS) -> list[int]:
    """The indices of the worst steps, in the order in which they were given."""
    return sorted(sorted(range(len(grades)), key=lambda index: -grades[index])[:most])
