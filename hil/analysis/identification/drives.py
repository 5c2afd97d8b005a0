"""Finds what drives the model in a log: the effort, or the best stand-in for it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.identification.evidence import Cause
from hil.analysis.identification.hints import Hints
from hil.analysis.identification.resampling import Grids
from hil.analysis.logs.efforts import likely_efforts, spare_signals
from hil.analysis.logs.names import Hint, look_up
from hil.analysis.logs.recording import Recording
from hil.analysis.logs.roles import NO_COLUMN
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import listing
from hil.errors import InputError


@dataclass(frozen=True)
class Drive:
    """`values` gives the model's input on a grid.

    `before` is the input before the log, if that differs from its first value.
    """

    cause: Cause
    source: str
    values: Callable[[Floats], Floats]
    before: float | None = None
    notes: list[str] = field(default_factory=list)


def named_effort(recording: Recording, wanted: str | int) -> Signal:
    signals = recording.timeline.signals
    column = look_up([signal.column for signal in signals], wanted, "--effort")
    return next(signal for signal in signals if signal.column is column)


def choose_drive(recording: Recording, hints: Hints, grids: Grids) -> Drive:
    def logged(signal: Signal, notes: list[str]) -> Drive:
        if signal.is_constant and recording.steps_in != "setpoint":
            return _opening_step(signal, (0.0, float(signal.values[0])))
        return Drive(Cause.EFFORT, signal.label, partial(grids.held, signal), None, notes)

    command = recording.command
    if hints.effort is not None and hints.effort != NO_COLUMN:
        effort = named_effort(recording, hints.effort)
        if effort.column is recording.response.column:
            raise InputError(f"{effort.label} is the response; name another with --response COL")
        return logged(effort, [])
    if hints.step is not None:
        return _unlogged_step(recording, hints)
    if recording.steps_in == "input" and command:
        return logged(command, _other_inputs(likely_efforts(recording)))
    if hints.effort is None and hints.pid is None and (likely := likely_efforts(recording)):
        others = listing([signal.column for signal in likely[1:]])
        notes = [f"The effort could also be {others}; choose with --effort."] if others else []
        if likely[0].hint is Hint.NONE:
            notes.append(f"The effort is taken to be {likely[0].label}, as it acts on the error.")
        return logged(likely[0], notes)
    if recording.steps_in == "setpoint" and command:
        return _closed_loop(recording, command, hints, grids)
    return _unlogged_step(recording, hints)


def _other_inputs(others: list[Signal]) -> list[str]:
    names = listing([signal.column for signal in others])
    return [f"The model has one input, and leaves out what {names} does."] if others else []


def _closed_loop(recording: Recording, command: Signal, hints: Hints, grids: Grids) -> Drive:
    if hints.pid is not None:
        gains = ", ".join(f"{name} = {value:g}" for name, value in hints.pid.items())
        rebuilt = partial(_rebuilt, recording.response, command, hints, grids)
        return Drive(Cause.REBUILT, f"rebuilt from {gains}", rebuilt)
    opening = [step for step in recording.steps if step.time == recording.response.time[0]]
    before = opening[0].start if opening else None
    return Drive(Cause.SETPOINT, "not logged", partial(grids.held, command), before)


def _rebuilt(response: Signal, command: Signal, hints: Hints, grids: Grids, time: Floats) -> Floats:
    """The controller is taken to have run once for each row of the log."""
    rows = response.between(time[0], time[-1] + grids.period)
    setpoint = command.held_at(rows.time)
    effort = hints.rebuilt_effort(grids.period / grids.merged, setpoint, rows.values)
    return grids.held(replace(rows, values=effort), time)


def _unlogged_step(recording: Recording, hints: Hints) -> Drive:
    """The input is constant, as the log began with the step, or is not in the log at all."""
    if recording.steps_in == "setpoint":
        raise InputError("--step describes an open loop; drop it, or add --loop open")
    steady = [
        signal
        for signal in spare_signals(recording)
        if signal.hint in (Hint.EFFORT, Hint.INPUT) and signal.is_constant and signal.values[0]
    ]
    if steady and hints.effort is None:
        return _opening_step(steady[0], hints.step or (0.0, float(steady[0].values[0])))
    if recording.steps_in == "response" and len(recording.steps) > 1:
        raise InputError(
            f"{recording.response.label} makes {len(recording.steps)} steps and nothing tells "
            "their causes; name the input with --effort COL, or cut the log to one step"
        )
    if len(recording.steps) != 1:
        raise InputError(
            f"found no effort, and no single step in {recording.response.label}; "
            "name the plant's input with --effort COL"
        )
    at, (before, after) = recording.steps[0].time, hints.step or (0.0, 1.0)
    is_onset = recording.steps_in == "response"
    if is_onset:
        # The cause came a sample before the first move, at the latest.
        at = float(
            recording.response.time[max(int(recording.response.time.searchsorted(at)) - 1, 0)]
        )
    note = "The step is timed from the response's first move, so any dead time is lost."
    return Drive(
        Cause.STEP if hints.step else Cause.UNIT_STEP,
        f"taken as a step from {before:g} to {after:g} at {at:g} s",
        lambda time: np.where(time >= at - np.ptp(time[:2]) / 2, after, before),
        before if at == recording.response.time[0] else None,
        [note] if is_onset else [],
    )


def _opening_step(signal: Signal, step: tuple[float, float]) -> Drive:
    note = (
        f"The effort never changes, so it is taken to have stepped from {step[0]:g} as the log "
        "began, with the plant at rest. --step FROM,TO gives other levels."
    )
    source = f"{signal.label}, taken as a step from {step[0]:g} to {step[1]:g}"
    return Drive(Cause.STEP, source, lambda time: np.full(len(time), step[1]), step[0], [note])
