"""Prepares a log for a fit: finds the model's input, and resamples it and the response."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.ndimage import uniform_filter1d

from fuzzy_quality.trace import Floats
from hil.analysis.identification.fit_data import MOST_SAMPLES, Cause, FitData, origin_for, pace
from hil.analysis.identification.hints import Hints
from hil.analysis.identification.other_inputs import without_other_inputs
from hil.analysis.logs.names import INPUTS, Hint
from hil.analysis.logs.recording import LONGEST_GAP, Choices, Recording, load_recording
from hil.analysis.logs.signals import Signal, noise, resolution
from hil.analysis.logs.steps import LogStep, find_onsets
from hil.analysis.logs.table import listing
from hil.core.wording import significant
from hil.errors import InputError
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES, sensor_noise

_REST_SAMPLES = 8
# Averaging leaves the response's fastest move at least this many samples.
FINEST_PACE = 40
ENOUGH_SAMPLES = 4000


def data_from_log(path: Path, choices: Choices, hints: Hints) -> FitData:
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
    notes = list(recording.notes)
    if grids.merged > 1:
        notes.append(f"Every {grids.merged} samples are averaged into one.")
    if response.time[0] > recording.response.time[0]:
        applied = replace(applied, before=None)
    starts, records = _records(response, grids, applied, notes)
    efforts = np.concatenate([record.effort for record in records] or [np.zeros(1)])
    given = hints.effort_range if applied.cause.reveals_plant else None
    origin = origin_for(given or (float(efforts.min()), float(efforts.max())))
    signals = {"time": recording.timeline.source}
    if recording.setpoint:
        signals["set point"] = recording.setpoint.label
    signals |= {"effort": applied.source, "response": response.label}
    data = FitData(
        applied.cause,
        [Record(effort - origin, values) for effort, values in records],
        starts,
        grids.period,
        given and (given[0] - origin, given[1] - origin),
        origin,
        sensor_noise([Record(response.values, response.values)]),
        resolution(response.values),
        response.unit,
        signals,
        [*notes, *applied.notes],
        merged=grids.merged,
        effort_unit=applied.unit,
        hides_dead_time=applied.is_timed_by_response,
    )
    if applied.cause is not Cause.EFFORT or recording.steps_in != "input":
        return data
    # As with the effort, a record holds each value one sample early.
    times = [
        at + grids.period * np.arange(1, len(r.effort) + 1)
        for at, r in zip(starts, records, strict=True)
    ]
    others = recording.efforts.signals[1:]
    return without_other_inputs(data, {s.label: [grids.held(s, t) for t in times] for s in others})


def _load(path: Path, choices: Choices, hints: Hints) -> Recording:
    choices = replace(choices, effort=hints.effort)
    if hints.pid is None:
        return load_recording(path, choices)
    if choices.loop == "open":
        raise InputError("--pid describes a closed loop; drop it, or --loop open")
    try:
        return load_recording(path, replace(choices, loop="closed"))
    except InputError as error:  # the complaint should name the flag that the user gave
        raise InputError(str(error).replace("--loop closed", "--pid", 1)) from None


def _answers_at_once(effort: Floats, response: Floats) -> bool:
    """Whether a row holds the effort that led to its reading, rather than the one that follows."""
    jumps = np.abs(np.diff(effort))
    rows = np.flatnonzero(jumps[1:] > 1e-3 * np.ptp(effort)) + 1
    if not 0 < len(rows) < len(effort) / 10:
        return False
    bends = np.diff(response, 2)
    signs = np.sign(np.diff(effort)[rows])
    bend = abs(float(bends[rows - 1] @ signs)) / np.sqrt(len(rows))
    return bool(bend > 10 * np.median(np.abs(bends)) + 0.15 * np.abs(np.diff(response)).max())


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
    """The signal that drives the model, which `values` gives on a grid.

    `before` is the input before the log, if the log begins at a step or just before one.
    """

    cause: Cause
    source: str
    values: Callable[[Floats], Floats]
    before: float | None = None
    notes: list[str] = field(default_factory=list)
    unit: str = ""
    is_timed_by_response: bool = False


def _choose_input(recording: Recording, hints: Hints, grids: Grids) -> ModelInput:
    if hints.step is not None:
        return _unlogged_step(recording, hints, grids)
    if hints.pid is None and (effort := recording.effort()):
        if effort.is_constant and not recording.setpoint:
            return _opening_step(effort, (0.0, float(effort.values[0])))
        notes = _effort_notes(recording, is_guess=hints.effort is None)
        # The row or two before an early step are too few to show that the plant was at rest.
        steps = recording.steps if recording.steps_in == "input" else []
        before = float(effort.values[0]) if steps and grids.is_early(steps[0].time) else None
        held = partial(grids.held, effort)
        return ModelInput(Cause.EFFORT, effort.label, held, before, notes, effort.unit)
    if recording.setpoint:
        return _closed_loop(recording, recording.setpoint, hints, grids)
    return _unlogged_step(recording, hints, grids)


def _effort_notes(recording: Recording, is_guess: bool) -> list[str]:
    effort, *others = recording.efforts.signals
    names, notes = listing([signal.column for signal in others]), []
    if others and is_guess and recording.steps_in != "input":
        notes.append(f"The effort could also be {names}; choose with --effort.")
    if is_guess and recording.setpoint and effort.hint is Hint.NONE:
        notes.append(f"The effort is taken to be {effort.label}, as it acts on the error.")
    if cycle := recording.pwm_period:
        notes.append(
            f"The effort is PWM, so the gains are for a duty from {effort.values.min():g} to "
            f"{effort.values.max():g}. If that is set once a cycle, give --period {cycle:.3g}."
        )
    return notes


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


def _unlogged_step(recording: Recording, hints: Hints, grids: Grids) -> ModelInput:
    """The input is constant, as the log began with the step, or is not in the log at all."""
    if recording.steps_in == "setpoint":
        raise InputError("--step describes an open loop; drop it, or add --loop open")
    steady = [
        signal
        for signal in recording.timeline.signals
        if signal.hint in INPUTS and signal.is_constant and signal.values[0]
    ]
    if steady and hints.effort is None:
        return _opening_step(steady[0], hints.step or (0.0, float(steady[0].values[0])))
    # A heat-up that was stopped early never comes to rest.
    steps = recording.steps or find_onsets(recording.response, must_rest=False)
    is_onset = recording.steps_in == "response" or not recording.steps
    if is_onset and len(steps) > 1:
        raise InputError(
            f"{recording.response.label} makes {len(steps)} steps and nothing tells "
            "their causes; name the input with --effort COL, or cut the log to one step"
        )
    if len(steps) != 1:
        raise InputError(
            f"found no effort, and no single step in {recording.response.label}; "
            "name the plant's input with --effort COL"
        )
    at, (before, after) = steps[0].time, hints.step or (0.0, 1.0)
    at = _start_of_move(recording.response, steps[0]) if is_onset else at
    note = "The step is timed from the response's first move, so its dead time is unknown."
    return ModelInput(
        Cause.STEP if hints.step else Cause.UNIT_STEP,
        f"taken as a step from {before:g} to {after:g} at {at:g} s",
        lambda time: np.where(time >= at - np.ptp(time[:2]) / 2, after, before),
        before if grids.is_early(at) else None,
        [note] if is_onset else [],
        is_timed_by_response=is_onset,
    )


def _start_of_move(response: Signal, onset: LogStep) -> float:
    """A sample before the first visible move, or earlier if a gentle start is lost in the noise."""
    row = max(int(response.time.searchsorted(onset.time)) - 1, 0)
    moved = np.maximum.accumulate(np.abs(response.values[row:] - onset.start))
    least = max(8 * noise(response.values), 2 * resolution(response.values), onset.height / 500)
    if 16 * least < 0.2 * onset.height:
        # A start that grows as a power of time passes these heights after geometric waits.
        first, second, third = np.interp([least, 4 * least, 16 * least], moved, response.time[row:])
        if third - second > 1.5 * (second - first):
            start = first - (second - first) ** 2 / (third - 2 * second + first)
            row = min(row, max(int(response.time.searchsorted(start, "right")) - 1, 0))
    return float(response.time[row])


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

    def is_early(self, time: float) -> bool:
        first = self.times[0]
        return bool(time <= first[min(_REST_SAMPLES - 1, len(first) // 10)])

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
    period = significant(usual.mean(), 9) * merged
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
