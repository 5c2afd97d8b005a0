"""The frequency response of a run with a sweep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hil.reports.html import charts, text
from hil.reports.html.responses import MOST_SAMPLES
from hil.reports.html.run import Run


@dataclass(frozen=True)
class Bode:
    gain: charts.Chart
    phase: charts.Chart
    figures: Sequence[tuple[str, str, str]]
    """A name, with its bandwidth and its peak."""


@dataclass(frozen=True)
class TrippedSine:
    frequency: float
    chart: charts.Chart


def tripped_sine_of(run: Run) -> TrippedSine | None:
    """The sine in which the start tripped. A result that trips is no result."""
    step, table = run.before.steps[-1] if run.before.trip else None, run.rig.tables.sweep
    if step is None or step.frequency is None or table is None:
        return None
    trace, swing = step.played.trace, table.amplitude
    seconds, unit = charts.time_unit(step.played.seconds)
    setpoint = step.target + swing * np.sin(2 * np.pi * step.frequency * trace.time)
    curves = ("set point", charts.MUTED, setpoint), ("start", charts.BEFORE, trace.response)
    lines = [
        charts.line(*charts.thinned(trace.time / seconds, samples, MOST_SAMPLES), name, colour)
        for name, colour, samples in curves
    ]
    response = charts.axis("response", run.rig.tables.experiment.unit)
    chart = {"data": lines, "xaxis": charts.axis("time", unit), "yaxis": response}
    return TrippedSine(step.frequency, chart)


def bode_of(run: Run) -> Bode | None:
    sweep = run.result.data.get("sweep") if run.result else None
    if (required := run.rig.tables.sweep) is None or not sweep or not sweep["after"]:
        return None
    sides = [("Before", charts.BEFORE, sweep["before"]), ("After", charts.AFTER, sweep["after"])]
    sides = sides if run.is_improved else [("Start", charts.BEFORE, sweep["after"])]
    sides = [side for side in sides if side[2]]

    frequencies = sweep["after"]["frequencies"]
    across = charts.log_axis("frequency", "Hz", frequencies[0], frequencies[-1])

    def chart(key: str, title: str, unit: str) -> charts.Chart:
        lines = [
            charts.line(found["frequencies"], found[key], name.lower(), colour)
            | {"mode": "lines+markers"}
            for name, colour, found in sides
        ]
        return {"data": lines, "xaxis": across, "yaxis": charts.axis(title, unit)}

    figures = [(name, _bandwidth(found), f"{found['peak']:.2f} dB") for name, _, found in sides]
    figures.append(
        ("Required", f"at least {required.bandwidth:g} Hz", f"at most {required.peak:g} dB")
    )
    return Bode(chart("gains", "gain", "dB"), chart("phases", "phase", "°"), figures)


def _bandwidth(found: Mapping[str, Any]) -> str:
    bandwidth, frequencies = found["bandwidth"], found["frequencies"]
    if bandwidth is None:
        return f"below {text.number(frequencies[0])} Hz"
    return f"{'above ' * (bandwidth >= frequencies[-1])}{text.number(bandwidth)} Hz"
