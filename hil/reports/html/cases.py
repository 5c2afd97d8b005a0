"""How the result does on each case of a rig."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil.reports.html import charts
from hil.reports.html.overlay import Layer, overlay
from hil.reports.html.responses import ResponseChart
from hil.reports.html.run import Run


@dataclass(frozen=True)
class CaseRow:
    name: str
    grades: Mapping[str, Any]
    """`before`, `after` and its `interval`."""
    choice: str | None
    """None unless its responses are drawn."""


@dataclass(frozen=True)
class Cases:
    rows: Sequence[CaseRow]
    responses: Sequence[ResponseChart]


def cases_of(run: Run) -> Cases | None:
    if run.result is None or not (cases := run.result.data.get("cases")):
        return None
    # Numbers, as plotly would read a name for placeholders.
    choices = {name: str(index) for index, name in enumerate(run.case_steps)}
    layers = [Layer(n, charts.MUTED, choices[n], steps) for n, steps in run.case_steps.items()]
    rows = [CaseRow(name, grades, choices.get(name)) for name, grades in cases.items()]
    return Cases(rows, overlay(run, layers) if layers else [])
