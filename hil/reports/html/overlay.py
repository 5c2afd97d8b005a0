"""The step responses of several parameter sets or cases, of which the reader picks one."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from hil.journal import Step
from hil.reports.html import text
from hil.reports.html.experiment import envelope_of
from hil.reports.html.responses import Curve, ResponseChart, response_chart, worst_in_order
from hil.reports.html.run import Run

MOST_CHARTS = 4


@dataclass(frozen=True)
class Layer:
    name: str
    colour: str
    choice: str | None
    steps: Mapping[int, Step]


def overlay(run: Run, layers: Sequence[Layer]) -> list[ResponseChart]:
    """For the steps on which the result does worst."""
    experiment, positions = run.rig.tables.experiment, sorted(run.after.shown)
    grades = [run.after.shown[position].grade or 0.0 for position in positions]
    responses = []
    for position in (positions[index] for index in worst_in_order(grades, MOST_CHARTS)):
        step = experiment.steps[position]
        curves = [
            Curve(layer.name, layer.colour, layer.steps[position].played.trace, layer.choice)
            for layer in layers
            if position in layer.steps
        ]
        envelope = envelope_of(run.rig, *step)
        chart = response_chart(curves, envelope, experiment.unit, experiment.hold)
        responses.append(ResponseChart(text.step_title(*step, experiment.unit), "", chart))
    return responses
