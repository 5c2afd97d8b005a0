"""Every step of a run, with its samples."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.errors import InputError
from hil.journal import Journal, Step
from hil.journal.header import stored_rig
from hil.reports.exports.cells import csv_line, json_list
from hil.rig.file import Rig

COLUMNS = ("step", "trial", "pass", "position", "purpose", "from", "to")
SIGNALS = ("time", "response", "effort")


def as_json(journal: Journal, trial: int | None = None) -> Iterator[str]:
    names = journal.header["parameters"]
    return json_list(
        {
            **heading,
            "parameters": dict(zip(names, step.parameters, strict=True)),
            "grade": step.grade,
            "features": step.features,
            "trip": step.played.trip.as_stored() if step.played.trip else None,
            "fault": step.played.fault,
            **{name: _numbers(getattr(step.played.trace, name)) for name in SIGNALS},
        }
        for heading, step in _steps(journal, trial)
    )


def as_csv(journal: Journal, trial: int | None = None) -> Iterator[str]:
    yield csv_line([*_columns(stored_rig(journal)), *SIGNALS])
    for heading, step in _steps(journal, trial):
        trace, start = step.played.trace, csv_line(heading.values()).rstrip("\n")
        columns = (_cells(getattr(trace, name), len(trace)) for name in SIGNALS)
        yield "".join([f"{start},{t},{y},{u}\n" for t, y, u in zip(*columns, strict=True)])


def require_trial(journal: Journal, trial: int) -> None:
    if not 0 <= trial < 2**63 or next(journal.steps(trial=trial), None) is None:
        raise InputError(f"{journal.path}: has no trial {trial}; --what trials lists them")


def _columns(rig: Rig) -> list[str]:
    return [
        *COLUMNS,
        *(["case"] if rig.cases else []),
        *(["frequency"] if rig.tables.sweep else []),
    ]


def _steps(journal: Journal, trial: int | None) -> Iterator[tuple[dict[str, Any], Step]]:
    rig = stored_rig(journal)
    levels, columns = rig.tables.experiment.levels, _columns(rig)
    # Without an end, the export of a running journal might never catch up.
    for step in takewhile(lambda s: s.number <= journal.step_count, journal.steps(trial=trial)):
        start = None if step.position is None else levels[step.position]
        place = (step.number, step.trial, step.pass_number, step.position)
        values = (*place, step.purpose.value, start, step.target)
        known = dict(zip(COLUMNS, values, strict=True), case=step.case, frequency=step.frequency)
        yield {column: known[column] for column in columns}, step


def _numbers(samples: Floats | None) -> list[float | None] | None:
    if samples is None:
        return None
    return [value if math.isfinite(value) else None for value in samples.tolist()]


def _cells(samples: Floats | None, count: int) -> list[str]:
    if samples is None:
        return [""] * count
    cells = list(map(repr, samples.tolist()))
    for index in np.flatnonzero(~np.isfinite(samples)):
        cells[index] = ""
    return cells
