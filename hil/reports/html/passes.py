"""The tests of a pass over time, each drawn as its kind needs."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from fuzzy_quality import Trace
from hil.core.experiment import Test
from hil.core.records import Played, Step
from hil.core.segments import SETPOINT, Segment
from hil.core.wording import significant
from hil.reports.html import charts, text
from hil.reports.html.responses import (
    MOST_CHARTS,
    MOST_SAMPLES,
    Curve,
    Envelope,
    Plotter,
    ResponseChart,
    close_up,
    worst_in_order,
)
from hil.reports.html.run import Run
from hil.reports.html.sides import StepsByTest
from hil.rig.experiment.load import LoadAnalysis
from hil.rig.experiment.move import MoveAnalysis
from hil.rig.experiment.step import StepAnalysis
from hil.rig.experiment.table import SignalAnalysis
from hil.rig.file import Rig

Panels = Iterator[tuple[str, charts.Chart]]
"""The charts of one test, each with what it shows. The first is that of its response."""


@dataclass(frozen=True)
class Layer:
    """One pass, as one colour in the charts."""

    name: str
    colour: str
    steps: StepsByTest
    choice: str | None = None


@dataclass(frozen=True)
class DrawnTests:
    """The tests of one kind. Of very many, only the worst are drawn."""

    kind: str
    charts: Sequence[ResponseChart]
    is_selection: bool


def layers_of(run: Run) -> list[Layer]:
    if not run.is_improved:
        colour = charts.AFTER if run.is_acceptance_test else charts.BEFORE
        return [Layer("measured" if run.is_acceptance_test else "start", colour, run.after.shown)]
    before, after = run.before.shown, run.after.shown
    return [Layer("before", charts.BEFORE, before), Layer("after", charts.AFTER, after)]


def draw_tests(run: Run) -> list[DrawnTests]:
    drawn, layers = [], layers_of(run)
    for kind in _DRAWERS:
        indices = [i for i in run.after.shown if run.rig.tests[i].analysis.kind == kind]
        found = []
        for index in _worst(run, indices, MOST_CHARTS):
            first, *others = _draw(run.rig, index, layers)
            marks = [_mark(layer.steps[index]) for layer in layers if index in layer.steps]
            found += [replace(first, caption=f"grade {' → '.join(marks)}"), *others]
        if found:
            drawn.append(DrawnTests(kind, found, len(indices) > MOST_CHARTS))
    return drawn


def draw_worst_tests(run: Run, layers: Sequence[Layer], most: int) -> list[ResponseChart]:
    """The charts of the tests on which the run's result does worst."""
    indices = [
        index
        for index in run.after.shown
        if run.rig.tests[index].analysis.kind in _DRAWERS
        and any(index in layer.steps for layer in layers)
    ]
    return [
        chart for index in _worst(run, indices, most) for chart in _draw(run.rig, index, layers)
    ]


def draw_trip(run: Run) -> ResponseChart | None:
    """The step in which the start tripped, if its test is otherwise shown only over frequency."""
    step, trip = run.before.tripped, run.before.trip
    if step is None or trip is None or step.test is None:
        return None
    if (test := run.rig.tests[step.test]).analysis.kind in _DRAWERS:
        return None
    segment, layer = test.segments[len(run.before.shown[step.test]) - 1], layers_of(run)[0]
    plotter = _plotter(run.rig, [Curve(layer.name, layer.colour, step.played.trace)], test)
    if trip.signal == "response" or step.played.trace.get(trip.signal) is None:
        chart = plotter.signal("response", _input(plotter, [segment], SETPOINT, "set point"))
    else:
        chart = plotter.signal(trip.signal)
    title = f"the sine of {text.number(step.frequency)} Hz" if step.frequency else test.name
    return ResponseChart(title, "", chart)


def draw_signals(run: Run) -> list[ResponseChart]:
    """Each further signal over the whole pass. A loop's response is drawn with its tests."""
    rig, layers = run.rig, layers_of(run)
    lengths = {
        index: max(_seconds(layer.steps.get(index, ())) for layer in layers)
        for index in run.after.shown
    }
    starts = np.cumsum([0.0, *lengths.values()]).tolist()
    curves = [
        Curve(layer.name, layer.colour, end_to_end(layer.steps[index], start))
        for layer in layers
        for index, start in zip(lengths, starts, strict=False)
        if index in layer.steps
    ]
    plotter = _plotter(rig, curves)
    responses = {loop.response for loop in rig.tables.loops.values()}
    return [
        ResponseChart(name, "", plotter.signal(name))
        for name in plotter.further_signals
        if name not in responses
    ]


def end_to_end(steps: Sequence[Step], start: float = 0.0) -> Trace:
    """One trace of steps that were played in a row, on a clock that begins at `start`."""
    starts = np.cumsum([start, *(step.played.seconds for step in steps)])
    traces = (step.played.trace for step in steps)
    return Trace.join(
        [
            Trace(trace.time + own, trace.response, trace.effort, trace.signals)
            for trace, own in zip(traces, starts, strict=False)
        ]
    )


def _worst(run: Run, indices: Sequence[int], most: int) -> list[int]:
    grades = [run.after.shown[index][-1].grade or np.inf for index in indices]
    return [indices[place] for place in worst_in_order(grades, most)]


def _mark(steps: Sequence[Step]) -> str:
    return "tripped" if steps[-1].grade is None else text.grade(steps[-1].grade)


def _seconds(steps: Sequence[Step]) -> float:
    return sum(step.played.seconds for step in steps)


def _plotter(rig: Rig, curves: Sequence[Curve], test: Test | None = None) -> Plotter:
    """It spans the longest curve, since a step can be shorter or longer than a hold."""
    ends = [
        curve.trace.time[0] + Played(curve.trace).seconds for curve in curves if len(curve.trace)
    ]
    effort = {"effort": rig.limits.effort} if rig.limits.effort else {}
    end = significant(max(ends, default=0.0), 6) or 1.0
    return Plotter(curves, end, text.Units.of(rig, test), {**effort, **rig.limits.signals})


def _draw(rig: Rig, index: int, layers: Sequence[Layer]) -> list[ResponseChart]:
    test, title = rig.tests[index], text.title_of(rig, rig.tests[index])
    curves = [
        Curve(layer.name, layer.colour, end_to_end(layer.steps[index]), layer.choice)
        for layer in layers
        if index in layer.steps
    ]
    plotter, own = _plotter(rig, curves, test), test.analysis
    if not isinstance(own, SignalAnalysis):
        own = SignalAnalysis(own, "response", ())
    panels = list(_DRAWERS[own.kind](plotter, test, own.inner, own.response))
    segment = test.segments[0]
    allowed = {
        figure.signal: _corridor(plotter, figure.level, [(0.0, segment.duration, figure.allowed)])
        for figure in own.figures
        if figure.measure == "peak"
    }
    loops = [signal for signal in segment.loops.values() if signal != own.response]
    for signal in dict.fromkeys([*loops, *allowed]):
        caption = "another loop" if signal in loops else signal
        panels.append((caption, plotter.signal(signal, *allowed.get(signal, ()))))
    return [ResponseChart(title, caption, chart) for caption, chart in panels]


def _step(plotter: Plotter, test: Test, analysis: StepAnalysis, signal: str) -> Panels:
    # What is allowed does not depend on the trace, so any will do, even if the step tripped.
    quality, start, target = analysis.quality, analysis.start, analysis.target
    ramp = Trace([0.0, analysis.hold], [start, target])
    graded = replace(quality, features=(), rules={}).grade(ramp, start, target)
    yield "", plotter.step(Envelope.of(graded, quality.response(ramp, start, target).band), signal)


def _move(plotter: Plotter, test: Test, analysis: MoveAnalysis, signal: str) -> Panels:
    [segment], allowed = test.segments, analysis.allowed
    setpoint = next(name for name, follower in segment.loops.items() if follower == signal)
    wanted = _input(plotter, [segment], setpoint, "set point")
    yield "", plotter.signal(signal, wanted) | {"views": plotter.views()}
    settled = analysis.move_time + allowed.get("settling_time", np.inf)
    stretches = (
        (0.0, min(settled, segment.duration), allowed.get("following_error")),
        (settled, segment.duration, analysis.band),
    )
    errors = [
        plotter.line(curve, samples - analysis.waveform(curve.trace.time))
        for curve in plotter.curves
        if (samples := curve.trace.get(signal)) is not None
    ]
    data = [*_corridor(plotter, 0.0, stretches), *errors]
    chart = plotter.chart("response - set point", plotter.units.response, *data)
    near = close_up(chart, 0.0, allowed.get("following_error", analysis.band))
    yield "following error", chart | {"views": near}


def _load(plotter: Plotter, test: Test, analysis: LoadAnalysis, signal: str) -> Panels:
    loaded, allowed = test.segments[0], analysis.allowed
    recovered = allowed.get("recovery_time", np.inf) if analysis.band else np.inf
    stretches = (
        (0.0, min(recovered, loaded.duration), allowed.get("peak_error")),
        (recovered, loaded.duration, analysis.band),
    )
    behind = _corridor(plotter, analysis.level, stretches)
    behind.append(plotter.guide([0, plotter.end], [analysis.level] * 2, "set point"))
    yield "", plotter.signal(signal, *behind) | {"views": plotter.views()}
    for name in loaded.inputs.keys() - loaded.loops.keys():
        yield "the load", plotter.chart(name, "", _input(plotter, test.segments, name, name))


_DRAWERS: Mapping[str, Callable[[Plotter, Test, Any, str], Panels]] = {
    "step": _step,
    "move": _move,
    "load": _load,
}


def _input(plotter: Plotter, segments: Sequence[Segment], name: str, label: str) -> charts.Series:
    """What was asked of one input, in segments that follow each other."""
    start, times, values = 0.0, [], []
    for segment in segments:
        time = np.linspace(0, segment.duration, MOST_SAMPLES // len(segments))
        times.append(start + time)
        values.append(segment.inputs[name](time) if name in segment.inputs else 0 * time)
        start += segment.duration
    return plotter.guide(np.concatenate(times), np.concatenate(values), label)


def _corridor(
    plotter: Plotter, level: float, stretches: Sequence[tuple[float, float, float | None]]
) -> list[charts.Series]:
    """Shaded areas. Each stretch has two times, and how far a signal may then be from `level`."""
    return [
        plotter.area([first, last, last, first], [level + width] * 2 + [level - width] * 2)
        for first, last, width in stretches
        if width is not None and first < last
    ]
