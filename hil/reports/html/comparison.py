"""Several runs side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from pathlib import Path

from hil.reports.html import charts, text
from hil.reports.html.history import progress
from hil.reports.html.passes import Layer, draw_worst_tests
from hil.reports.html.responses import MOST_CHARTS, ResponseChart
from hil.reports.html.run import Run
from hil.rig.file import Rig


@dataclass(frozen=True)
class ComparedRun:
    """A run, with the name and the colour that stand for it on the page."""

    name: str
    colour: str
    run: Run


@dataclass(frozen=True)
class SideBySide:
    """What a page shows of several runs together."""

    entries: Sequence[ComparedRun]
    is_fair: bool
    """Whether all were graded on the same tests and cases, under the same requirements."""
    best: ComparedRun | None
    rivals: Sequence[ComparedRun]
    """Those that the intervals cannot tell from the best."""
    convergence: charts.Chart
    responses: Sequence[ResponseChart]
    parameters: dict[str, list[str]]


def compare(runs: Sequence[Run]) -> SideBySide:
    names = _names([run.path for run in runs])
    entries = [ComparedRun(*entry) for entry in zip(names, cycle(charts.PALETTE), runs)]
    tasks = [_task(run.rig) for run in runs]
    is_fair = all(task == tasks[0] for task in tasks)
    judged = [e for e in entries if is_fair and e.run.is_verified and e.run.after.grade]
    judged = [entry for entry in judged if not entry.run.after.is_predicted]
    judged.sort(key=lambda entry: entry.run.after.grade or 0.0)
    seconds, unit = charts.time_unit(max(run.seconds for run in runs))
    layers = [Layer(entry.name, entry.colour, entry.run.after.shown) for entry in entries]
    played = next((run for run in runs if run.after.shown), runs[0])
    return SideBySide(
        entries=entries,
        is_fair=is_fair,
        best=judged[0] if judged else None,
        rivals=[entry for entry in judged[1:] if _may_be_equal(judged[0].run, entry.run)],
        convergence={
            "data": [s for e in entries for s in progress(e.run, seconds, e.name, e.colour)],
            "xaxis": charts.axis("rig time", unit, rangemode="tozero"),
            "yaxis": charts.grade_axis(),
        },
        responses=draw_worst_tests(played, layers, MOST_CHARTS) if is_fair else [],
        parameters={
            name: [_value(run, name) for run in runs]
            for name in dict.fromkeys(name for run in runs for name in run.rig.space.names)
        },
    )


def _task(rig: Rig) -> tuple[object, ...]:
    tables = ("experiment", "quality", "sweep", "tests", "loops", "robustness")
    return *(getattr(rig.tables, name) for name in tables), rig.files, list(rig.cases), rig.rule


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


def _value(run: Run, name: str) -> str:
    if name not in run.rig.tables.parameters:
        return ""
    value = run.rig.space.named(run.after.values)[name]
    return f"{text.number(value, 4)} {run.rig.tables.parameters[name].unit}".rstrip()
