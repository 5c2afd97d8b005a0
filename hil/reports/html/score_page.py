"""The page of `hil score`."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fuzzy_quality import StepGrade, StepResponse, Trace, grade_pass
from fuzzy_quality.trace import Floats
from hil.reports.html import charts, text
from hil.reports.html.page import write_page
from hil.reports.html.requirements import FeatureSet, judge, reason_for
from hil.reports.html.responses import Curve, Envelope, Plotter, ResponseChart, worst_in_order
from hil.rig.objectives import EXCURSIONS

MOST_LOG_SAMPLES = 8000
MOST_ROWS = 500
_PERCENT = text.Units("%")


class GradedStep(NamedTuple):
    """A step at `time` in the log. The trace of its `response` counts from there."""

    time: float
    response: StepResponse
    graded: StepGrade


def write_score_page(
    path: Path,
    name: str,
    log: Trace,
    setpoint: Floats | None,
    steps: Sequence[GradedStep],
    notes: Sequence[str],
    quality_file: str | None = None,
    unit: str = "",
    defaults: Collection[str] = (),
) -> None:
    """Writes the page.

    Without a `quality_file`, the requirements were derived from the log. With one, `defaults` are
    the features for which it states no limit.
    """
    grades = [step.graded.grade for step in steps]
    figures = [replace(_figures(step, unit), unstated=defaults) for step in steps]
    drawn, listed = worst_in_order(grades), worst_in_order(grades, MOST_ROWS)
    write_page(
        path,
        "score.html",
        name=name,
        notes=notes,
        samples=len(log),
        grades=grades,
        overall=grade_pass(grades) if grades else None,
        quality_file=quality_file,
        requirements=judge(figures),
        overview=_overview(log, setpoint, [steps[index] for index in listed], unit),
        has_setpoint=setpoint is not None,
        responses=[_response(steps[index], figures[index].title, unit) for index in drawn],
        reasons=[
            reason_for(figures[index].title, "step", graded, graded.rules, _PERCENT)
            for index in drawn
            for graded in [_in_percent(steps[index].graded)]
        ],
        listed=listed,
    )


def _in_percent(graded: StepGrade) -> StepGrade:
    """Overshoot and undershoot in percent of the step, as the terminal gives them."""
    scale = 100 / abs(graded.target - graded.start)
    scaled = {
        name: replace(own, value=own.value and scale * own.value, allowed=scale * own.allowed)
        for name, own in graded.readings.items()
        if name in EXCURSIONS
    }
    return replace(graded, readings={**graded.readings, **scaled})


def _figures(step: GradedStep, unit: str) -> FeatureSet:
    time, graded = step.time, _in_percent(step.graded)
    return FeatureSet(
        f"{text.step_title(graded.start, graded.target, unit)} at {round(time, 4):.14g} s",
        "step",
        _PERCENT,
        {name: reading.allowed for name, reading in graded.readings.items()},
        {},
        {name: reading.value for name, reading in graded.readings.items()},
        [name for name, own in graded.readings.items() if own.value is None or own.ratio > 1],
    )


def _overview(
    log: Trace, setpoint: Floats | None, steps: Sequence[GradedStep], unit: str
) -> charts.Chart:
    data = []
    if setpoint is not None:
        samples = charts.thinned(log.time, setpoint, MOST_LOG_SAMPLES)
        data.append(charts.line(*samples, "set point", charts.MUTED, shape="hv"))
    samples = charts.thinned(log.time, log.response, MOST_LOG_SAMPLES)
    data.append(charts.line(*samples, "response", charts.AFTER, width=1.2))
    times, targets = [step.time for step in steps], [step.graded.target for step in steps]
    data.append(charts.dots(times, targets, "step", charts.BEFORE, symbol="diamond", size=8))
    return {"data": data, "xaxis": charts.axis("time", "s"), "yaxis": charts.axis("response", unit)}


def _response(step: GradedStep, title: str, unit: str) -> ResponseChart:
    trace, graded = step.response.trace, step.graded
    curve = Curve("response", charts.AFTER, trace)
    plotter = Plotter([curve], float(trace.time[-1]), text.Units(unit))
    chart = plotter.step(Envelope.of(graded, step.response.band))
    return ResponseChart(title, f"grade {text.grade(graded.grade)}", chart)
