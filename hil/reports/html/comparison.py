"""Several runs side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from hil.reports.html import charts, text
from hil.reports.html.course import progress
from hil.reports.html.experiment import envelope_of
from hil.reports.html.responses import MOST_CHARTS, Curve, ResponseChart, response_chart
from hil.reports.html.run import Run
from hil.rig.file import Rig


@dataclass(frozen=True)
class Entry:
    name: str
    colour: str
    run: Run


@dataclass(frozen=True)
class Comparison:
    entries: Sequence[Entry]
    is_fair: bool
    """Whether all were graded on the same experiment and cases, under the same requirements."""
    best: Entry | None
    rivals: Sequence[Entry]
    """Those that the intervals cannot tell from the best."""
    convergence: charts.Chart
    responses: Sequence[ResponseChart]
    parameters: dict[str, list[str]]


def compare(runs: Sequence[Run]) -> Comparison:
    names = _names([run.path for run in runs])
    entries = [Entry(*entry) for entry in zip(names, cycle(charts.PALETTE), runs)]
    tasks = [_task(run.rig) for run in runs]
    is_fair = all(task == tasks[0] for task in tasks)
    judged = [e for e in entries if is_fair and e.run.is_verified and e.run.after.grade]
    judged.sort(key=lambda entry: entry.run.after.grade or 0.0)
    seconds, unit = charts.time_unit(max(run.seconds for run in runs))
    return Comparison(
        entries=entries,
        is_fair=is_fair,
        best=judged[0] if judged else None,
        rivals=[entry for entry in judged[1:] if _may_be_equal(judged[0].run, entry.run)],
        convergence={
            "data": [s for e in entries for s in progress(e.run, seconds, e.name, e.colour)],
            "xaxis": charts.axis("rig time", unit, rangemode="tozero"),
            "yaxis": charts.grade_axis(),
        },
        responses=_responses(entries) if is_fair else [],
        parameters={
            name: [_value(run, name) for run in runs]
            for name in dict.fromkeys(name for run in runs for name in run.rig.space.names)
        },
    )


def _task(rig: Rig) -> tuple[object, ...]:
    return rig.tables.experiment, rig.tables.quality, list(rig.cases), rig.rule


def _names(paths: Sequence[Path]) -> list[str]:
    """The file names, with no more of their folders than it takes to tell them apart."""
    parts = [path.absolute().parts for path in paths]
    depth = 1
    while len({own[-depth:] for own in parts}) < len(set(parts)):
        depth += 1
    return ["/".join(own[-depth:]) for own in parts]


def _may_be_equal(best: Run, other: Run) -> bool:
    ours, theirs = best.after.interval, other.after.interval
    return not (ours and theirs) or theirs[0] <= ours[1]


def _responses(entries: Sequence[Entry]) -> list[ResponseChart]:
    rig = entries[0].run.rig
    experiment = rig.tables.experiment
    responses = []
    for position, step in enumerate(experiment.steps[:MOST_CHARTS]):
        curves = [
            Curve(entry.name, entry.colour, shown.played.trace)
            for entry in entries
            if (shown := entry.run.after.shown.get(position))
        ]
        chart = response_chart(curves, envelope_of(rig, *step), experiment.unit, experiment.hold)
        responses.append(ResponseChart(text.step_title(*step, experiment.unit), "", chart))
    return responses


def _value(run: Run, name: str) -> str:
    if name not in run.rig.tables.parameters:
        return ""
    value = run.rig.space.named(run.after.values)[name]
    return f"{text.number(value, 4)} {run.rig.tables.parameters[name].unit}".rstrip()
