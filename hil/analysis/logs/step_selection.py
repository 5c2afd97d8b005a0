"""Decides which changes in a log are steps to be graded, and notes those that are left out."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from hil.analysis.logs.command import Command
from hil.analysis.logs.efforts import Efforts
from hil.analysis.logs.signals import Signal, resolution
from hil.analysis.logs.steps import (
    LONGEST_EDGE,
    LogStep,
    find_onsets,
    find_steps,
    level_before,
    miss,
    opening_step,
)
from hil.errors import InputError

MOST_STEPS = 5000


def select_steps(
    command: Command | None,
    response: Signal,
    restarts: Sequence[float],
    is_closed: bool,
    loop: str | None,
    notes: list[str],
) -> tuple[str, list[LogStep]]:
    """Whether the steps are in the "setpoint", the "input" or the "response", and the steps."""
    parts = list(pairwise([-math.inf, *restarts, math.inf]))
    steps = _commanded_steps(command, response, parts, is_closed, notes) if command else []
    steps_in = "response" if command is None else "setpoint" if is_closed else "input"
    if not steps and (command is None or (command.is_steady and loop != "closed")):
        steps = [step for part in parts for step in find_onsets(response.between(*part))]
        if steps:
            steps_in = "response"
            notes.append(_without_command(command))
    if len(steps) > MOST_STEPS:
        raise InputError(
            f"{len(steps):,} steps are more than the limit of {MOST_STEPS:,}; "
            "check --setpoint, or cut the log"
        )
    return steps_in, steps


def _commanded_steps(
    command: Command,
    response: Signal,
    parts: Sequence[tuple[float, float]],
    is_closed: bool,
    notes: list[str],
) -> list[LogStep]:
    steps, others = [], []
    for start, end in parts:
        signal = command.signal.between(start, end)
        if not len(signal.time) or not len((answer := response.between(signal.time[0], end)).time):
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
        for step in changes.steps:
            # A loop that tracks a ramp has no rise time of its own.
            hold = min(step.end, float(signal.time[-1])) - step.time
            if is_closed and step.edge > 2 * LONGEST_EDGE * hold:
                others.append(step.time)
            else:
                steps.append(replace(step, end=min(step.end, end)))
        others += changes.others
    if others:
        notes.append(f"Not graded: the command ramps, or holds only briefly, {at_times(others)}.")
    if ramped := [step.time for step in steps if step.edge]:
        notes.append(
            f"The command takes a while to change {at_times(ramped)}; "
            "the figures include that time."
        )
    return steps


def _without_command(command: Command | None) -> str:
    why = (
        f"The response does not go to the constant {command.signal.label}"
        if command
        else "There is no set point (--setpoint names one)"
    )
    return f"{why}, so steps are timed from the response's first move and end at its own level."


def find_switch_offs(
    steps: Sequence[LogStep], response: Signal, efforts: Efforts, notes: list[str]
) -> list[LogStep]:
    """The steps to a target of 0 that means off, as the response is then left to itself."""

    def is_off(step: LogStep) -> bool:
        missed = miss(response, [step])
        if step.target or not 0.02 < missed < math.inf:
            return False
        values = response.between(step.time, step.end).values
        if values.min() < 0 < values.max():
            return False
        held = [effort.between(step.time, step.end).values[2:] for effort in efforts.signals[:1]]
        is_idle = any(len(values) and not values.any() for values in held)
        # Before the first step it may have rested where the plant's surroundings put it.
        first = steps[0]
        rest = 0.0 if first.start else abs(level_before(response, first.time)) / step.height
        is_warm = min(rest, missed) > max(0.04, 2 * miss(response, [first]))
        is_temperature = bool(re.search(r"(?i)temp|°[CF]", response.label + response.unit))
        return is_idle or is_warm or (is_temperature and missed > 0.05)

    off = [step for step in steps if is_off(step)]
    if off:
        when = at_times([step.time for step in off])
        notes.append(f"Not graded: the target of 0 {when} is taken to mean off.")
    return off


def at_times(times: Sequence[float]) -> str:
    more = ", ..." if len(times) > 4 else ""
    return f"at {', '.join(f'{time:g} s' for time in times[:4])}{more}"
