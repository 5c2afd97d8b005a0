"""The page of `hil identify`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.identification.fit_data import Cause, FitData
from hil.analysis.identification.gains import SimulatedSteps
from hil.analysis.identification.result import Identified
from hil.reports.html import charts
from hil.reports.html.page import write_page
from hil.reports.html.text import Units
from hil.reports.html.values import gain_unit
from plants.pid_forms import TERMS, PidForm

MOST_SAMPLES = 6000


def write_model_page(path: Path, result: Identified) -> None:
    model, data = result.model, result.model.data
    responses = [record.response for record in data.records]
    errors = [seen - run for seen, run in zip(responses, model.free_runs, strict=True)]
    # A record holds each effort of a log one sample early.
    efforts = [record.effort + data.origin for record in data.records]
    if data.rig is None:
        efforts = [np.append(effort[0], effort[:-1]) for effort in efforts]
    cause = "set point" if data.cause is Cause.SETPOINT else "effort"
    units = Units(data.unit, data.effort_unit)
    cause_unit = units.response if data.cause is Cause.SETPOINT else units.effort
    gain_units = {term: gain_unit(term, PidForm(), units) for term in TERMS}
    if data.rig:
        gain_units |= {n: own.unit for n, own in data.rig.tables.parameters.items() if own.unit}
    write_page(
        path,
        "model.html",
        name=Path(result.source).name,
        result=result,
        model=model,
        document=result.as_dict(),
        unit=data.unit,
        cause=cause,
        gain_units=gain_units,
        fit_chart=_chart(
            "response",
            data.unit,
            _line(data, responses, "measured", charts.MUTED),
            _line(data, model.free_runs, "model", charts.AFTER),
        ),
        error_chart=_chart("error", data.unit, _line(data, errors, "error", charts.ALARM)),
        effort_chart=_chart(cause, cause_unit, _line(data, efforts, cause, charts.BEFORE)),
        loop_charts=_loop(result.suggestion.played, units) if result.suggestion else [],
    )


def _chart(title: str, unit: str, *data: charts.Series) -> charts.Chart:
    return {"data": data, "xaxis": charts.axis("time", "s"), "yaxis": charts.axis(title, unit)}


def _line(data: FitData, parts: Sequence[Floats], name: str, colour: str) -> charts.Series:
    """One line through all records, broken between them."""
    pairs = zip(data.starts, parts, strict=True)
    time = [start + data.period * np.arange(len(part) + 1) for start, part in pairs]
    values = np.concatenate([np.append(part, np.nan) for part in parts])
    return charts.line(*charts.thinned(np.concatenate(time), values, MOST_SAMPLES), name, colour)


def _loop(played: SimulatedSteps, units: Units) -> list[charts.Chart]:
    if not played:
        return []
    traces = [trace for trace, _ in played]
    targets = np.concatenate([np.full(len(trace), target) for trace, target in played])
    time = np.arange(len(targets), dtype=np.float64) * (traces[0].period or 0.0)

    def line(values: Floats, name: str, colour: str) -> charts.Series:
        return charts.line(*charts.thinned(time, values, MOST_SAMPLES), name, colour)

    response = np.concatenate([trace.response for trace in traces])
    effort = np.concatenate([trace.effort for trace in traces if trace.effort is not None])
    followed = line(targets, "set point", charts.MUTED), line(response, "response", charts.AFTER)
    return [
        _chart("response", units.response, *followed),
        _chart("effort", units.effort, line(effort, "effort", charts.BEFORE)),
    ]
