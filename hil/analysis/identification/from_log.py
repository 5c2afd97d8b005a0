"""Gathers the evidence in a log."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.identification.drives import Drive, choose_drive, named_effort
from hil.analysis.identification.evidence import MOST_SAMPLES, Cause, Evidence, origin_for
from hil.analysis.identification.hints import Hints
from hil.analysis.identification.resampling import Grids, grids_for, liveliest_window
from hil.analysis.logs.cleaning import resolution
from hil.analysis.logs.recording import Choices, Recording, load_recording
from hil.analysis.logs.roles import NO_COLUMN
from hil.analysis.logs.signals import Signal
from hil.errors import InputError
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES, sensor_noise

_REST_SAMPLES = 8
# Of the notes on a recording, these are about steps and grades, which play no part here.
_ABOUT_GRADING = ("Not graded", "The command takes", "The set point is already", "Open loop is")
_ABOUT_ONSETS = ("There is no set point", "The response does not go")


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
    grids = grids_for(response, recording.timeline.restarts)
    drive = choose_drive(recording, hints, grids)
    notes = [n for n in recording.notes if not n.startswith((*_ABOUT_GRADING, *_ABOUT_ONSETS))]
    if grids.merged > 1:
        notes.append(f"Every {grids.merged} samples are averaged into one.")
    if response.time[0] > recording.response.time[0]:
        drive = replace(drive, before=None)
    starts, records = _records(response, grids, drive, notes)
    efforts = np.concatenate([record.effort for record in records] or [np.zeros(1)])
    given = hints.effort_range if drive.cause.reveals_plant else None
    origin = origin_for(given or (float(efforts.min()), float(efforts.max())))
    signals = {"time": recording.timeline.source}
    if recording.steps_in == "setpoint" and recording.command:
        signals["set point"] = recording.command.label
    signals |= {"effort": drive.source, "response": response.label}
    return Evidence(
        drive.cause,
        [Record(effort - origin, values) for effort, values in records],
        starts,
        grids.period,
        given and (given[0] - origin, given[1] - origin),
        origin,
        sensor_noise([Record(response.values, response.values)]),
        resolution(response.values),
        response.column.unit,
        signals,
        [*notes, *drive.notes],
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
        effort = named_effort(recording, hints.effort).column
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
    response: Signal, grids: Grids, drive: Drive, notes: list[str]
) -> tuple[list[float], list[Record]]:
    starts, records, room = [], [], MOST_SAMPLES
    stretches = [time for time in grids.times if len(time) >= FEWEST_SAMPLES]
    if drive.cause is Cause.REBUILT and len(stretches) > 1:
        stretches = [max(stretches, key=len)]
        notes.append("A gap loses the controller's integral, so only one stretch is used.")
    for time in stretches:
        if room < FEWEST_SAMPLES:
            break
        values = grids.sampled(response, time)
        effort = drive.values(time)
        if drive.before is not None and time is grids.times[0]:
            time = np.append(time[0] - grids.period * np.arange(_REST_SAMPLES, 0, -1), time)
            values = np.append(np.full(_REST_SAMPLES, values[0]), values)
            effort = np.append(np.full(_REST_SAMPLES, drive.before), effort)
        # In a record an effort waits for a sample. In a log it acts at once, or that is dead time.
        early = 2 if _answers_at_once(effort, values) else 1
        effort = np.append(effort[early:], [effort[-1]] * early)
        rows = liveliest_window(values, room + _REST_SAMPLES)
        starts.append(float(time[rows][0]))
        records.append(Record(effort[rows], values[rows]))
        room -= len(effort[rows])
    if (total := sum(map(len, stretches))) > MOST_SAMPLES + _REST_SAMPLES:
        notes.append(f"Only {MOST_SAMPLES:,} of {total:,} samples are used, from {starts[0]:g} s.")
    return starts, records
