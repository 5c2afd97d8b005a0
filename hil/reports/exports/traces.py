"""Every step of a run, with its samples."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.core.records import Step
from hil.core.waveforms import Constant
from hil.errors import InputError
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.journal.packing import unpack_signals
from hil.reports.exports.cells import csv_line, json_list
from hil.rig.file import Rig

COLUMNS = ("step", "trial", "pass", "position", "purpose", "from", "to")
SIGNALS = ("time", "response", "effort")


def as_json(journal: Journal, trial: int | None = None) -> Iterator[str]:
    names, rig = journal.header["parameters"], stored_rig(journal)
    inputs = _input_names(rig)

    def further(step: Step) -> dict[str, Any]:
        groups = {"signals": step.played.trace.signals, "inputs": _inputs(step, inputs)}
        return {
            group: {name: _numbers(samples) for name, samples in own.items()}
            for group, own in groups.items()
            if own
        }

    return json_list(
        {
            **heading,
            "parameters": dict(zip(names, step.parameters, strict=True)),
            "grade": step.grade,
            "features": step.features,
            "trip": step.played.trip.as_stored() if step.played.trip else None,
            "fault": step.played.fault,
            **{name: _numbers(getattr(step.played.trace, name)) for name in SIGNALS},
            **further(step),
        }
        for heading, step in _steps(journal, rig, trial)
    )


def as_csv(journal: Journal, trial: int | None = None) -> Iterator[str]:
    rig = stored_rig(journal)
    headings = [*_columns(rig), *SIGNALS]
    signals, inputs = _signal_names(journal), _input_names(rig)
    for group, names in (("signals", signals), ("inputs", inputs)):
        # A device may record an input as a signal, or call a signal "position".
        prefix = f"{group}." if set(names) & set(headings) else ""
        headings += [prefix + name for name in names]
    yield csv_line(headings)
    for heading, step in _steps(journal, rig, trial):
        trace, start = step.played.trace, csv_line(heading.values()).rstrip("\n")
        columns = [getattr(trace, name) for name in SIGNALS]
        columns += [*map(trace.signals.get, signals), *_inputs(step, inputs).values()]
        rows = zip(*(_cells(samples, len(trace)) for samples in columns), strict=True)
        yield "".join([f"{start},{','.join(row)}\n" for row in rows])


def require_trial(journal: Journal, trial: int) -> None:
    if not 0 <= trial < 2**63 or next(journal.steps(trial=trial), None) is None:
        raise InputError(f"{journal.path}: has no trial {trial}; --what trials lists them")


def _columns(rig: Rig) -> list[str]:
    return [
        *COLUMNS,
        *(["case"] if rig.cases else []),
        *(["frequency"] if rig.tables.sweep else []),
        *(["test"] if rig.tables.tests else []),
    ]


def _signal_names(journal: Journal) -> list[str]:
    """The further signals of the whole run, as its cases and tests may record different ones."""
    if journal.format < 3:
        return []
    query = "SELECT signals FROM steps WHERE signals IS NOT NULL AND id <= ? ORDER BY id"
    rows = journal.rows(query, (journal.step_count,))
    return list(dict.fromkeys(name for (packed,) in rows for name in unpack_signals(packed)))


def _input_names(rig: Rig) -> list[str]:
    """The inputs to export. Steps and sines of one loop need none beside `to` and `frequency`."""
    if not (rig.tables.tests or rig.tables.loops):
        return []
    segments = (segment for test in rig.tests for segment in test.segments)
    return list(dict.fromkeys(name for segment in segments for name in segment.inputs))


def _inputs(step: Step, names: Sequence[str]) -> dict[str, Floats]:
    """The inputs that were asked for, at the times of the samples. One that is left out is 0."""
    given, time = step.segment.inputs if step.segment else {}, step.played.trace.time
    return {name: given.get(name, Constant(0.0))(time) for name in names}


def _steps(journal: Journal, rig: Rig, trial: int | None) -> Iterator[tuple[dict[str, Any], Step]]:
    levels, columns = rig.tables.experiment.levels, _columns(rig)
    # Without an end, the export of a running journal might never catch up.
    for step in takewhile(lambda s: s.number <= journal.step_count, journal.steps(trial=trial)):
        start = None if step.position is None else levels[step.position]
        place = (step.number, step.trial, step.pass_number, step.position)
        values = (*place, step.purpose.value, start, step.target)
        known = dict(zip(COLUMNS, values, strict=True), case=step.case, frequency=step.frequency)
        known["test"] = None if step.test is None else rig.tests[step.test].name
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
