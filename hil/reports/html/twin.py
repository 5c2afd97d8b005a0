"""The model that a `twin` run fitted, what it predicts, and the steps that it rests on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomli_w

from hil.core.records import Step
from hil.core.results import Prediction
from hil.reports.html import charts, text
from hil.reports.html.frequency import Bode, predicted_loop
from hil.reports.html.passes import end_to_end, layers_of
from hil.reports.html.responses import Curve, Plotter, ResponseChart
from hil.reports.html.run import Run

_DASHED: dict[str, Any] = {"dash": "dash", "width": 1.6}


@dataclass(frozen=True)
class PlantRow:
    """One fitted plant, in words."""

    case: str | None
    name: str
    misfit: str
    constants: str


@dataclass(frozen=True)
class Twin:
    """The section on the model."""

    plants: Sequence[PlantRow]
    expected: float | None
    handover: str | None


def twin_of(run: Run) -> Twin | None:
    if run.result is None or not (model := run.result.data.get("model")):
        return None
    return Twin(list(map(_plant, model["plants"])), model["expected"], model["handover"])


def _plant(plant: Mapping[str, Any]) -> PlantRow:
    constants = ", ".join(f"{name} = {text.number(v)}" for name, v in plant["constants"].items())
    misfit = f"{text.number(100 * plant['misfit'], 2)} %" if plant["misfit"] >= 0.001 else "< 0.1 %"
    return PlantRow(plant["case"], plant["plant"], misfit, constants)


@dataclass(frozen=True)
class Predicted:
    """What a linear model says, and beside that what the rig did."""

    loop: Bode | None
    load: charts.Chart | None
    played: Sequence[ResponseChart]
    derived: str
    """The keys that the rig file left out, with the values that the run gave them, as TOML."""


def predicted_of(run: Run) -> Predicted | None:
    if (prediction := run.prediction) is None or run.after.verdict is None:
        return None
    robustness = run.after.verdict["robustness"]
    is_modelled = robustness and robustness["source"] == "model"
    return Predicted(
        loop=predicted_loop(run, prediction, robustness) if robustness and is_modelled else None,
        load=_load(run, prediction),
        played=[] if run.is_acceptance_test else [_played(run), *_trial(run, prediction)],
        derived=tomli_w.dumps(prediction["derived"]),
    )


def _load(run: Run, prediction: Prediction) -> charts.Chart | None:
    layers, both = layers_of(run), (prediction["before"], prediction["after"])
    sides = [(layer, own) for layer, own in zip(layers, both[-len(layers) :], strict=True) if own]
    if not sides:
        return None
    plotter = Plotter([], max(own["load_time"][-1] for _, own in sides), text.Units.of(run.rig))
    lines = [
        plotter.guide(own["load_time"], own["load_response"], layer.name, layer.colour, **_DASHED)
        for layer, own in sides
    ]
    return plotter.chart("error", plotter.units.response, *lines)


def _played(run: Run) -> ResponseChart:
    """All steps in a row, coloured by their parameters."""

    def look(step: Step) -> tuple[str, str]:
        if list(step.parameters) == list(run.before.values):
            return "start", charts.BEFORE
        is_result = list(step.parameters) == list(run.after.values)
        return ("result", charts.AFTER) if is_result else ("trial", charts.MUTED)

    steps = run.first_steps
    edges = np.cumsum([0.0, *(step.played.seconds for step in steps)])
    curves = [Curve(*look(s), end_to_end([s], at)) for s, at in zip(steps, edges, strict=False)]
    plotter = Plotter(curves, float(edges[-1]), text.Units.of(run.rig))
    targets = np.repeat([step.target for step in steps], 2)
    chart = plotter.signal(
        "response", plotter.guide(np.repeat(edges, 2)[1:-1], targets, "set point")
    )
    is_whole = run.steps <= len(steps) * len(run.rig.units)
    title = "The whole run" if is_whole else f"The first {len(steps)} steps"
    return ResponseChart(title, "", chart | {"views": plotter.views()})


def _trial(run: Run, prediction: Prediction) -> list[ResponseChart]:
    if not (trial := prediction["trial"]):
        return []
    time = trial["time"]
    plotter = Plotter([], time[-1], text.Units.of(run.rig))
    chart = plotter.chart(
        "response",
        plotter.units.response,
        plotter.guide([0, time[-1]], [trial["setpoint"]] * 2, "set point"),
        plotter.guide(time, trial["measured"], "measured", charts.AFTER, width=1.6),
        plotter.guide(time, trial["predicted"], "predicted", **_DASHED),
    )
    return [ResponseChart("The last step", "dashed: as predicted before it was played", chart)]
