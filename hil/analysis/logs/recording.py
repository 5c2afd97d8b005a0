"""From a file to a clean response and its steps. Grading and model fitting both start here."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import SECONDS_PER, time_unit_of
from hil.analysis.logs.reader import read_table
from hil.analysis.logs.roles import Command, choose_roles, open_loop_reason
from hil.analysis.logs.signals import Signal, resolution, without_glitches
from hil.analysis.logs.steps import Step, find_onsets, find_steps, opening_step
from hil.analysis.logs.timeline import Timeline, place_in_time
from hil.core.wording import counted
from hil.errors import InputError

FEWEST_ROWS = 3
MOST_STEPS = 5000


@dataclass(frozen=True)
class Choices:
    """What the user has decided. Each None is guessed."""

    time: str | int | None = None
    setpoint: str | int | None = None
    response: str | int | None = None
    dt: float | None = None
    time_unit: str | None = None
    loop: str | None = None
    dbc: Path | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        if self.dt is not None and not 1e-15 <= self.dt <= 1e9:
            raise InputError(f"--dt must be a number of seconds above zero, not {self.dt:g}")
        if self.dt is not None and (self.time is not None or self.time_unit is not None):
            raise InputError("--dt replaces the time column; drop it, or --time and --time-unit")
        if self.time_unit is not None and self.time_unit not in SECONDS_PER:
            if (unit := time_unit_of(self.time_unit)) is None:
                raise InputError(f"--time-unit must be one of {', '.join(SECONDS_PER)}")
            object.__setattr__(self, "time_unit", unit)
        if self.loop not in (None, "open", "closed"):
            raise InputError("--loop must be open or closed")


@dataclass(frozen=True, eq=False)
class Recording:
    """`steps_in` says whose levels the steps hold: "setpoint", "input" or "response"."""

    format: str
    timeline: Timeline
    command: Signal | None
    response: Signal
    steps_in: str
    steps: Sequence[Step]
    glitches: Floats
    notes: Sequence[str]


def load_recording(path: Path, choices: Choices) -> Recording:
    table = read_table(path, choices.dbc, choices.sheet)
    if (rows := max(len(column.values) for column in table.columns)) < FEWEST_ROWS:
        raise InputError(
            f"holds only {counted(rows, 'row')} of numbers, too few for a step response"
        )
    timeline = place_in_time(table, choices.time, choices.dt, choices.time_unit)
    roles = choose_roles(timeline.signals, choices.setpoint, choices.response)
    command = roles.command
    response, glitches = without_glitches(roles.response)
    notes = [*table.notes, *timeline.notes, *roles.notes, *_flaws(response, glitches)]
    parts = list(pairwise([-math.inf, *timeline.restarts, math.inf]))
    steps: list[Step] = []
    steps_in = "response"
    if command:
        notes += _flaws(command.signal, command.glitches)
        steps_in = "setpoint" if _is_closed(command, response, choices.loop, notes) else "input"
        steps = _commanded_steps(command, response, parts, steps_in == "setpoint", notes)
    elif choices.loop == "closed":
        raise InputError("--loop closed needs a set point; name it with --setpoint COL")
    if not steps and (command is None or (command.is_steady and choices.loop != "closed")):
        steps = [step for part in parts for step in find_onsets(response.between(*part))]
        if steps:
            steps_in = "response"
            notes.append(_without_command(command))
    if len(steps) > MOST_STEPS:
        raise InputError(
            f"{len(steps):,} steps are more than the limit of {MOST_STEPS:,}; "
            "check --setpoint, or cut the log"
        )
    notes += _gaps(response, steps)
    glitches = np.union1d(glitches, command.glitches) if command else glitches
    signal = command.signal if command else None
    return Recording(table.format, timeline, signal, response, steps_in, steps, glitches, notes)


def _is_closed(command: Command, response: Signal, loop: str | None, notes: list[str]) -> bool:
    if loop is not None:
        return loop == "closed"
    reason = open_loop_reason(command, response)
    if reason and command.steps:
        notes.append(
            f"Open loop is assumed for {command.signal.label}, as {reason}: figures refer to the "
            "response's own levels. If it is a set point to be reached, give --loop closed."
        )
    return reason is None


def _commanded_steps(
    command: Command,
    response: Signal,
    parts: Sequence[tuple[float, float]],
    is_closed: bool,
    notes: list[str],
) -> list[Step]:
    steps, others = [], []
    for start, end in parts:
        signal, answer = command.signal.between(start, end), response.between(start, end)
        if not len(signal.time) or not len(answer.time):
            continue
        changes = command.changes if len(parts) == 1 else find_steps(signal)
        until = min(changes.steady_until, end)
        if is_closed and (changes.steps or changes.others or command.is_steady or len(parts) > 1):
            level = float(np.median(signal.between(start, until).values))
            least = 0.2 * min((step.height for step in changes.steps), default=0.0)
            least = max(least, 2.5 * resolution(answer.values))
            if opening := opening_step(answer, level, until, least):
                steps.append(opening)
                notes.append(
                    f"The set point is already applied at {opening.time:g} s, so that step is "
                    "timed from there and starts from the first value of the response."
                )
        steps += [replace(step, end=min(step.end, end)) for step in changes.steps]
        others += changes.others
    if others:
        notes.append(f"Not graded: the command ramps, or holds only briefly, {_at(others)}.")
    if ramped := [step.time for step in steps if step.edge]:
        notes.append(f"The command takes a while to change {_at(ramped)}; times count from there.")
    return steps


def _without_command(command: Command | None) -> str:
    why = (
        f"The response does not go to the constant {command.signal.label}"
        if command
        else "There is no set point (--setpoint names one)"
    )
    return f"{why}, so steps are timed from the response's first move and end at its own level."


def _flaws(signal: Signal, glitches: Floats) -> list[str]:
    notes = []
    if signal.missing:
        notes.append(
            f"Left out {counted(signal.missing, 'cell')} without a number in {signal.label}."
        )
    if len(glitches):
        count = counted(len(glitches), "one-sample glitch")
        notes.append(f"Ignored {count} in {signal.label}, {_at(glitches.tolist())}.")
    return notes


def _gaps(response: Signal, steps: Sequence[Step]) -> list[str]:
    periods = np.diff(response.time)
    if not steps or not len(periods):
        return []
    gaps = response.time[:-1][periods > 20 * np.median(periods)].tolist()
    return [f"Samples are missing {_at(gaps)}; figures across a gap are uncertain."] if gaps else []


def _at(times: Sequence[float]) -> str:
    more = ", ..." if len(times) > 4 else ""
    return f"at {', '.join(f'{time:g} s' for time in times[:4])}{more}"
