"""Turns a log into evidence: finds the model's input, and resamples it and the response."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from fuzzy_quality.trace import Floats
from hil.analysis.identification.evidence import MOST_SAMPLES, Cause, Evidence, origin_for, pace
from hil.analysis.identification.hints import Hints
from hil.analysis.logs.efforts import likely_efforts, spare_signals
from hil.analysis.logs.names import Hint, look_up
from hil.analysis.logs.recording import Choices, Recording, load_recording
from hil.analysis.logs.roles import NO_COLUMN
from hil.analysis.logs.signals import Signal, resolution
from hil.analysis.logs.table import listing
from hil.errors import InputError
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES, sensor_noise

_REST_SAMPLES = 8
# Of the notes on a recording, these are about steps and grades, which play no part here.
_ABOUT_GRADING = ("Not graded", "The command takes", "The set point is already", "Open loop is")
_ABOUT_ONSETS = ("There is no set point", "The response does not go")
LONGEST_GAP = 20
# Averaging leaves the response's fastest move at least this many samples.
FINEST_PACE = 40
ENOUGH_SAMPLES = 4000


def evidence_in_log(path: Path, choices: Choices, hints: Hints) -> Evidence:
    recording = _load(path, choices, hints)
    response = recording.response
    if hints.between:
        first, last = response.time[[0, -1]]
        if len((response := response.between(*hints.between)).time) < FEWEST_SAMPLES:
            raise InputError(
                f"--between leaves too few samples; the log is {first:g} to {last:g} s"
            )
    if len(response.time) < FEWEST_SAMPLES or response.is_constant:
        raise InputError(f"{response.label} is too short or never changes; check --response COL")
    grids = _grids_for(response, recording.timeline.restarts)
    applied = _choose_input(recording, hints, grids)
    notes = [n for n in recording.notes if not n.startswith((*_ABOUT_GRADING, *_ABOUT_ONSETS))]
    if grids.merged > 1:
        notes.append(f"Every {grids.merged} samples are averaged into one.")
    if response.time[0] > recording.response.time[0]:
        applied = replace(applied, before=None)
    starts, records = _records(response, grids, applied, notes)
    efforts = np.concatenate([record.effort for record in records] or [np.zeros(1)])
    given = hints.effort_range if applied.cause.reveals_plant else None
    origin = origin_for(given or (float(efforts.min()), float(efforts.max())))
    signals = {"time": recording.timeline.source}
    if recording.steps_in == "setpoint" and recording.command:
        signals["set point"] = recording.command.label
    signals |= {"effort": applied.source, "response": response.label}
    return Evidence(
        applied.cause,
        [Record(effort - origin, values) for effort, values in records],
        starts,
        grids.period,
        given and (given[0] - origin, given[1] - origin),
        origin,
        sensor_noise([Record(response.values, response.values)]),
        resolution(response.values),
        response.column.unit,
        signals,
        [*notes, *applied.notes],
        merged=grids.merged,
    )


def _load(path: Path, choices: Choices, hints: Hints) -> Recording:
    if hints.pid is not None:
        if choices.loop == "open":
            raise InputError("--pid describes a closed loop; drop it, or --loop open")
        with _respelt("--loop closed", "--pid"):
            return load_recording(path, replace(choices, loop="closed"))
    if hints.effort in (None, NO_COLUMN) or choices.setpoint is not None:
        return load_recording(path, choices)
    assert hints.effort is not None
    # Without a set point, the named effort is the command, whatever it looks like.
    try:
        recording = load_recording(path, choices)
    except InputError:
        pass
    else:
        effort = _named_effort(recording, hints.effort).column
        is_other = recording.command and recording.command.column is not effort
        if (
            recording.steps_in == "setpoint"
            and is_other
            and recording.response.column is not effort
        ):
            return recording
    with _respelt("--setpoint", "--effort"):
        return load_recording(path, replace(choices, setpoint=hints.effort, loop="open"))


@contextmanager
def _respelt(flag: str, given: str) -> Iterator[None]:
    """Makes a complaint name the flag that the user gave."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(flag, given, 1)) from None


def _answers_at_once(effort: Floats, response: Floats) -> bool:
    """Whether a row holds the effort that led to its reading, rather than the one that follows."""
    jumps = np.abs(np.diff(effort))
    rows = np.flatnonzero(jumps[1:] > 1e-3 * np.ptp(effort)) + 1
    if not 0 < len(rows) < len(effort) / 10:
        return False
    bends = np.diff(response, 2)
    signs = np.sign(np.diff(effort)[rows])
    bend = abs(float(bends[rows - 1] @ signs)) / np.sqrt(len(rows))
    return bool(bend > 10 * np.median(np.abs(bends)) + 1e-4 * np.ptp(response))


def _records(
    response: Signal, grids: Grids, applied: ModelInput, notes: list[str]
) -> tuple[list[float], list[Record]]:
    starts, records, room = [], [], MOST_SAMPLES
    stretches = [time for time in grids.times if len(time) >= FEWEST_SAMPLES]
    if applied.cause is Cause.REBUILT and len(stretches) > 1:
        stretches = [max(stretches, key=len)]
        notes.append("A gap loses the controller's integral, so only one stretch is used.")
    for time in stretches:
        if room < FEWEST_SAMPLES:
            break
        values = grids.sampled(response, time)
        effort = applied.values(time)
        if applied.before is not None and time is grids.times[0]:
            time = np.append(time[0] - grids.period * np.arange(_REST_SAMPLES, 0, -1), time)
            values = np.append(np.full(_REST_SAMPLES, values[0]), values)
            effort = np.append(np.full(_REST_SAMPLES, applied.before), effort)
        # In a record an effort waits for a sample. In a log it acts at once, or that is dead time.
        early = 2 if _answers_at_once(effort, values) else 1
        effort = np.append(effort[early:], [effort[-1]] * early)
        rows = _most_varied_window(values, room + _REST_SAMPLES)
        starts.append(float(time[rows][0]))
        records.append(Record(effort[rows], values[rows]))
        room -= len(effort[rows])
    if (total := sum(map(len, stretches))) > MOST_SAMPLES + _REST_SAMPLES:
        notes.append(f"Only {MOST_SAMPLES:,} of {total:,} samples are used, from {starts[0]:g} s.")
    return starts, records


@dataclass(frozen=True)
class ModelInput:
    """`values` gives the model's input on a grid.

    `before` is the input before the log, if that differs from its first value.
    """

    cause: Cause
    source: str
    values: Callable[[Floats], Floats]
    before: float | None = None
    notes: list[str] = field(default_factory=list)


def _named_effort(recording: Recording, wanted: str | int) -> Signal:
    signals = recording.timeline.signals
    column = look_up([signal.column for signal in signals], wanted, "--effort")
    return next(signal for signal in signals if signal.column is column)


def _choose_input(recording: Recording, hints: Hints, grids: Grids) -> ModelInput:
    def logged(signal: Signal, notes: list[str]) -> ModelInput:
        if signal.is_constant and recording.steps_in != "setpoint":
            return _opening_step(signal, (0.0, float(signal.values[0])))
        return ModelInput(Cause.EFFORT, signal.label, partial(grids.held, signal), None, notes)

    command = recording.command
    if hints.effort is not None and hints.effort != NO_COLUMN:
        effort = _named_effort(recording, hints.effort)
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


def _closed_loop(recording: Recording, command: Signal, hints: Hints, grids: Grids) -> ModelInput:
    if hints.pid is not None:
        gains = ", ".join(f"{name} = {value:g}" for name, value in hints.pid.items())
        rebuilt = partial(_rebuilt, recording.response, command, hints, grids)
        return ModelInput(Cause.REBUILT, f"rebuilt from {gains}", rebuilt)
    opening = [step for step in recording.steps if step.time == recording.response.time[0]]
    before = opening[0].start if opening else None
    return ModelInput(Cause.SETPOINT, "not logged", partial(grids.held, command), before)


def _rebuilt(response: Signal, command: Signal, hints: Hints, grids: Grids, time: Floats) -> Floats:
    """The controller is taken to have run once for each row of the log."""
    rows = response.between(time[0], time[-1] + grids.period)
    setpoint = command.held_at(rows.time)
    effort = hints.rebuilt_effort(grids.period / grids.merged, setpoint, rows.values)
    return grids.held(replace(rows, values=effort), time)


def _unlogged_step(recording: Recording, hints: Hints) -> ModelInput:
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
    return ModelInput(
        Cause.STEP if hints.step else Cause.UNIT_STEP,
        f"taken as a step from {before:g} to {after:g} at {at:g} s",
        lambda time: np.where(time >= at - np.ptp(time[:2]) / 2, after, before),
        before if at == recording.response.time[0] else None,
        [note] if is_onset else [],
    )


def _opening_step(signal: Signal, step: tuple[float, float]) -> ModelInput:
    note = (
        f"The effort never changes, so it is taken to have stepped from {step[0]:g} as the log "
        "began, with the plant at rest. --step FROM,TO gives other levels."
    )
    source = f"{signal.label}, taken as a step from {step[0]:g} to {step[1]:g}"
    return ModelInput(Cause.STEP, source, lambda time: np.full(len(time), step[1]), step[0], [note])


@dataclass(frozen=True, eq=False)
class Grids:
    """One grid for each stretch without a gap. Each point stands for `merged` samples."""

    times: list[Floats]
    period: float
    merged: int

    def sampled(self, signal: Signal, time: Floats) -> Floats:
        within = signal.between(time[0] - self.period / 2, time[-1] + self.period)
        values = uniform_filter1d(within.values, self.merged, mode="nearest")
        return np.interp(time, within.time, values)

    def held(self, signal: Signal, time: Floats) -> Floats:
        """The mean over the period after each point, where a value lasts until the next."""
        edges = np.append(time, time[-1] + self.period)
        inner = signal.between(edges[0], edges[-1])
        knots = np.union1d(edges[[0, -1]], inner.time)
        values = signal.held_at(knots[:-1])
        area = np.append(0.0, np.cumsum((values - values[0]) * np.diff(knots)))
        means = values[0] + np.diff(np.interp(edges, knots, area)) / np.diff(edges)
        return np.asarray(means.clip(values.min(), values.max()))


def _grids_for(response: Signal, restarts: Sequence[float]) -> Grids:
    time, gaps = response.time, np.diff(response.time)
    is_break = gaps > LONGEST_GAP * np.median(gaps)
    is_break |= np.diff(np.searchsorted(np.array(restarts), time, side="right")) > 0
    usual = gaps[gaps <= 1.5 * np.median(gaps)]
    most = min(len(time) // ENOUGH_SAMPLES, pace(response.values) // FINEST_PACE)
    # An odd count keeps the average centred on its sample.
    merged = max((most - 1) | 1, 1)
    period = float(f"{usual.mean():.9g}") * merged
    cuts = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(time)]
    times = [
        time[first] + period * np.arange(int((time[end - 1] - time[first]) / period + 1.001))
        for first, end in pairwise(cuts)
    ]
    return Grids(times, period, merged)


def _most_varied_window(response: Floats, samples: int) -> slice:
    """The stretch of so many samples in which the response varies most."""
    firsts = range(0, max(len(response) - samples, 0) + 1, samples // 8)
    first = max(firsts, key=lambda first: float(np.std(response[first : first + samples])))
    return slice(first, first + samples)
