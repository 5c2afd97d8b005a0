"""Prepares a run's steps for a fit. The constants of a simulated device play no part in it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import TypeVar

import numpy as np

import plants
from fuzzy_quality import Trace
from hil.analysis.identification.fit_data import MOST_SAMPLES, Cause, FitData, origin_for
from hil.analysis.identification.hints import Hints
from hil.analysis.logs.signals import resolution
from hil.core.records import Step
from hil.errors import InputError
from hil.execution.stored_run import record_errors
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.methods.twin.recording import RecordedStep, Recording
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES

T = TypeVar("T")

_WINDOWS = 3
_UNKNOWN_SAMPLES = 50
_WINDOW_SAMPLES = 6000
_PID_NAMES = {"kp", "ki", "kd", "tf"}


def is_run(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


def data_from_run(path: Path, hints: Hints) -> FitData:
    with Journal(path) as journal, record_errors(path):
        rig, notes = stored_rig(journal), [f"{journal.damage}."] if journal.damage else []
        windows = list(_windows(journal))
        total = journal.step_count
    steps = [step for window in windows for step in window]
    if not steps:
        raise InputError(f"{path}: holds no step yet; go on with `hil resume`")
    if case := steps[0].case:
        notes.append(f"Only the case {case} is fitted.")
    law = law_of(rig)
    has_effort = all(step.played.trace.effort is not None for step in steps)
    cause = Cause.EFFORT if has_effort else Cause.REBUILT if law else Cause.SETPOINT
    taken = _taken(steps if has_effort else _opening(steps, is_law_known=bool(law)), cause)
    try:
        recording = Recording(taken, partial(_parameters, rig), None, hints.effort_range)
    except ValueError:
        raise InputError(f"{path}: none of its steps can be used; fit a log") from None
    records, merged = recording.records(plants.law_class(law or "pid"), MOST_SAMPLES)
    period = recording.period * merged
    for record in records:  # what drove the first samples was not recorded
        record.response[: min(len(record.response) // 20, _UNKNOWN_SAMPLES)] = np.nan
    given = hints.effort_range if cause.reveals_plant else None
    seen = np.concatenate([record.effort for record in records])
    # Only a PID law is indifferent to where the effort is counted from.
    is_free = law in (None, "pid")
    origin = origin_for(given or (float(seen.min()), float(seen.max()))) if is_free else 0.0
    lengths = np.cumsum([0, *(len(record.effort) for record in records[:-1])])
    sources = {Cause.EFFORT: "recorded", Cause.REBUILT: f"rebuilt from the law {law}"}
    with_samples = f"{len(taken):,} of {total:,}, laid end to end"
    return FitData(
        cause,
        [Record(effort - origin, response) for effort, response in records],
        (lengths * period).tolist(),
        period,
        given and (given[0] - origin, given[1] - origin),
        origin,
        recording.noise,
        resolution(np.concatenate([step.played.trace.response for step in steps])),
        rig.tables.experiment.unit,
        {"steps": with_samples, "effort": sources.get(cause, "not recorded")},
        notes,
        rig,
        merged,
        effort_unit=rig.effort_unit,
    )


def law_of(rig: Rig) -> str | None:
    """The controller law, if the rig file names one that has all of its parameters."""
    model, names = rig.tables.model, set(in_law_names(rig, rig.tables.parameters))
    if model and model.form:
        return None
    name = (model and model.controller) or rig.tables.device.get("controller")
    if not isinstance(name, str):
        return "pid" if names <= _PID_NAMES else None
    try:
        law = plants.law_class(name)(1.0, (-1.0, 1.0))
    except ValueError:
        return None
    return name if names <= law.defaults.keys() else None


def presets_of(rig: Rig) -> dict[str, float]:
    model = rig.tables.model
    return {**rig.tables.device.get("presets", {}), **(model.presets if model else {})}


def in_law_names(rig: Rig, by_parameter: Mapping[str, T]) -> dict[str, T]:
    names = rig.tables.model.names if rig.tables.model else {}
    return {names.get(name, name): entry for name, entry in by_parameter.items()}


def _windows(journal: Journal) -> Iterator[list[Step]]:
    """Consecutive steps from the start, the middle and the end, where the gains differ most."""
    first = next(journal.steps(), None)
    if first is None:
        return
    count = max(_WINDOW_SAMPLES // max(len(first.played.trace), FEWEST_SAMPLES), 1)
    after = 0
    for start in np.linspace(0, max(journal.step_count - count, 0), _WINDOWS).astype(int).tolist():
        window: list[Step] = []
        room = _WINDOW_SAMPLES
        for step in journal.steps(after=max(start, after)):
            if room <= 0 or step.number > journal.step_count:
                break
            after = step.number
            if step.case == first.case and step.played.fault is None:
                window.append(step)
                room -= len(step.played.trace)
        yield window


def _opening(steps: Sequence[Step], is_law_known: bool) -> list[Step]:
    """Without efforts, only the first steps have a controller whose state can be known."""
    opening = list(steps[:1])
    for before, step in pairwise(steps):
        is_alike = is_law_known or step.parameters == before.parameters
        if not (_follows(before, step) and is_alike and step.frequency is None):
            break
        opening.append(step)
    return opening


def _follows(before: Step, step: Step) -> bool:
    return step.number == before.number + step.cost and before.played.is_whole


def _taken(steps: Sequence[Step], cause: Cause) -> list[RecordedStep]:
    taken = []
    for before, step in zip([None, *steps], steps, strict=False):
        trace = step.played.trace
        if cause is Cause.SETPOINT:
            trace = Trace(trace.time, trace.response, np.full(len(trace), step.target))
        pause = 0.0 if before and _follows(before, step) else None
        taken.append(RecordedStep(step.parameters, step.target, trace, pause))
    return taken


def _parameters(rig: Rig, values: Values) -> dict[str, float]:
    return presets_of(rig) | in_law_names(rig, rig.space.named(values)) if law_of(rig) else {}
