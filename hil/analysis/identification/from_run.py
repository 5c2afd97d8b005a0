"""Gathers the evidence in a run. The constants of a simulated device play no part in it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise, takewhile
from pathlib import Path
from typing import TypeVar

import numpy as np

import plants
from fuzzy_quality.trace import Floats
from hil.analysis.identification.evidence import MOST_SAMPLES, Cause, Evidence, origin_for
from hil.analysis.identification.hints import LARGEST, Hints, run_law
from hil.analysis.logs.signals import resolution
from hil.errors import InputError
from hil.execution.stored_run import record_errors
from hil.journal import Journal, Step
from hil.journal.header import stored_rig
from hil.rig.file import Rig
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES, sensor_noise

T = TypeVar("T")

_WINDOWS = 3
_WINDOW_SAMPLES = 6000
_PID_NAMES = {"kp", "ki", "kd", "tf"}


def is_run(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(15) == b"SQLite format 3"
    except OSError:
        return False


def evidence_in_run(path: Path, hints: Hints) -> Evidence:
    with Journal(path) as journal, record_errors(path):
        rig, notes = stored_rig(journal), [f"{journal.damage}."] if journal.damage else []
        windows = list(_windows(journal))
        total = journal.step_count
    steps = [step for window in windows for step in window]
    if not steps:
        raise InputError(f"{path}: holds no step yet; go on with `hil resume`")
    if case := steps[0].case:
        notes.append(f"Only the case {case} is fitted.")
    period = float(f"{np.median([_period(step) for step in steps]):.6g}")
    chains = [chain for window in windows for chain in _chains(window)]
    cause, chains, efforts = _causes(chains, rig, period, hints)
    records = [
        _record(chain, effort, period) for chain, effort in zip(chains, efforts, strict=True)
    ]
    given = hints.effort_range if cause.reveals_plant else None
    seen = np.concatenate(efforts)
    # Only a PID law is indifferent to where the effort is counted from.
    is_free = law_of(rig) in (None, "pid")
    origin = origin_for(given or (float(seen.min()), float(seen.max()))) if is_free else 0.0
    lengths = np.cumsum([0, *(len(record.effort) for record in records[:-1])])
    sources = {Cause.EFFORT: "recorded", Cause.REBUILT: f"rebuilt from the law {law_of(rig)}"}
    with_samples = f"{sum(map(len, chains)):,} of {total:,}, laid end to end"
    return Evidence(
        cause,
        [Record(effort - origin, response) for effort, response in records],
        (lengths * period).tolist(),
        period,
        given and (given[0] - origin, given[1] - origin),
        origin,
        sensor_noise(records),
        resolution(np.concatenate([step.played.trace.response for step in steps])),
        rig.tables.experiment.unit,
        {"steps": with_samples, "effort": sources.get(cause, "not recorded")},
        notes,
        rig,
        effort_unit=rig.effort_unit,
    )


def law_of(rig: Rig) -> str | None:
    """The controller law, if the rig file names one that has all of its parameters."""
    model, names = rig.tables.model, set(in_law_names(rig, rig.tables.parameters))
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
            if step.case == first.case and _is_sound(step):
                window.append(step)
                room -= len(step.played.trace)
        yield window


def _is_sound(step: Step) -> bool:
    trace = step.played.trace
    signals = [trace.time, trace.response, *([] if trace.effort is None else [trace.effort])]
    is_finite = all((np.abs(values) < LARGEST).all() for values in signals)
    is_long = len(trace) >= FEWEST_SAMPLES // 2
    return step.played.fault is None and is_long and is_finite and _period(step) > 0


def _period(step: Step) -> float:
    return float(np.median(np.diff(step.played.trace.time)))


def _chains(steps: Sequence[Step]) -> Iterator[list[Step]]:
    """Steps of which each goes on where the one before it ended."""
    chain = list(steps[:1])
    for before, step in pairwise(steps):
        tail = before.played.trace.response[-20:]
        jump = abs(step.played.trace.response[0] - tail[-1])
        usual = max(4 * np.abs(np.diff(tail)).max(), 0.01 * np.ptp(before.played.trace.response))
        if step.number != before.number + 1 or not before.played.is_whole or jump > usual:
            yield chain
            chain = []
        chain.append(step)
    if chain:
        yield chain


def _even(step: Step, values: Floats, period: float) -> Floats:
    time = step.played.trace.time
    count = min(round((time[-1] - time[0]) / period) + 1, 10 * len(time))
    return np.asarray(np.interp(time[0] + period * np.arange(count), time, values))


def _causes(
    chains: list[list[Step]], rig: Rig, period: float, hints: Hints
) -> tuple[Cause, list[list[Step]], list[Floats]]:
    """The best that the run has for the model's input, and the chains for which it has that."""
    traces = [[(step, step.played.trace.effort) for step in chain] for chain in chains]
    if all(effort is not None for chain in traces for _, effort in chain):
        efforts = [[_even(s, e, period) for s, e in chain if e is not None] for chain in traces]
        return Cause.EFFORT, chains, [np.concatenate(parts) for parts in efforts]
    # Without efforts, only the first steps have a controller whose state can be known.
    # A sine's set point is not stored, so they end where a sweep begins.
    chain, name = list(takewhile(lambda step: step.frequency is None, chains[0])), law_of(rig)
    if not chain:
        raise InputError(
            "the run has no effort, and none of its first steps can be used; fit a log"
        )
    if name is None:
        chain = [step for step in chain if step.parameters == chain[0].parameters]
    responses = [_even(step, step.played.trace.response, period) for step in chain]
    parts = [np.full(len(y), step.target) for step, y in zip(chain, responses, strict=True)]
    if name is None:
        return Cause.SETPOINT, [chain], [np.concatenate(parts)]
    law = plants.law_class(name)(period, hints.effort_range or (-LARGEST, LARGEST))
    state = law.rest_state(responses[0][0])
    settings = [presets_of(rig) | in_law_names(rig, rig.space.named(s.parameters)) for s in chain]
    parts = [
        run_law(law, parameters, state, setpoint, response)
        for parameters, setpoint, response in zip(settings, parts, responses, strict=True)
    ]
    return Cause.REBUILT, [chain], [np.concatenate(parts)]


def _record(chain: Sequence[Step], effort: Floats, period: float) -> Record:
    parts = [_even(step, step.played.trace.response, period) for step in chain]
    # What drove the first samples was not recorded.
    parts[0][: len(parts[0]) // 10] = np.nan
    return Record(effort[:MOST_SAMPLES], np.concatenate(parts)[:MOST_SAMPLES])
