"""Chooses the command and the response among the signals, from their names and their data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.analysis.logs import levels
from hil.analysis.logs.cleaning import extent, flicker, noise
from hil.analysis.logs.command import Command, prepare_command
from hil.analysis.logs.names import Hint, look_up
from hil.analysis.logs.onsets import find_onsets
from hil.analysis.logs.responses import FOLLOWS_WITHIN, NEVER_RESPONSES, choose_response, name_rank
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import listing
from hil.analysis.logs.time_column import is_bookkeeping
from hil.errors import InputError

NO_COLUMN = "none"
_SETPOINTS = (Hint.SETPOINT, Hint.COMMAND)


@dataclass(frozen=True)
class Roles:
    command: Command | None
    response: Signal
    notes: list[str] = field(default_factory=list)


def choose_roles(
    signals: Sequence[Signal], setpoint: str | int | None = None, response: str | int | None = None
) -> Roles:
    given = None if response is None else _named(signals, response, "--response")
    free = [s for s in signals if s is not given and not is_bookkeeping(s.column)]
    grid = max((signal.time for signal in signals), key=len)
    if setpoint == NO_COLUMN:
        return Roles(None, given or _lone_response(free))
    if setpoint is not None:
        chosen = _named(signals, setpoint, "--setpoint")
        if chosen is given:
            raise InputError(f"--setpoint and --response both name {chosen.label}")
        return _pair([prepare_command(chosen, grid)], free, given)
    named = [prepare_command(s, grid) for s in free if s.hint is Hint.SETPOINT]
    named = named or [prepare_command(s, grid) for s in free if s.hint is Hint.COMMAND]
    if stepping := [command for command in named if command.steps]:
        return _pair(stepping, free, given)
    if moving := [c for c in named if c.signal.hint is Hint.SETPOINT and not c.is_steady]:
        return _pair(moving, free, given)
    if roles := _steady_pair(named, free, given, FOLLOWS_WITHIN):
        return roles
    unnamed = [s for s in free if s.hint not in (*_SETPOINTS, Hint.MEASURED, Hint.INDEX)]
    if len(free) > (given is None):
        commands = [prepare_command(s) for s in unnamed if s.hint is not Hint.AUXILIARY]
        if stepping := _best_commands(commands, free, given):
            return _pair(stepping, free, given)
        if roles := _steady_pair([c for c in commands if c.signal.values[0]], free, given, 0.03):
            return roles
    lone = given or _lone_response(free)
    return Roles(next((c for c in named if c.is_steady and c.source is not lone), None), lone)


def _named(signals: Sequence[Signal], wanted: str | int, flag: str) -> Signal:
    column = look_up([signal.column for signal in signals], wanted, flag)
    return next(signal for signal in signals if signal.column is column)


def _pair(commands: Sequence[Command], free: Sequence[Signal], given: Signal | None) -> Roles:
    """The first command, or the one that belongs to the given response."""
    command = commands[0]
    if given:
        command = min(
            commands, key=lambda c: (-c.kinship(given), min(levels.miss(given, c.steps), 1))
        )
    notes = []
    if others := [other.signal.column for other in commands if other is not command]:
        notes.append(f"The set point could also be {listing(others)}; choose with --setpoint.")
    if given:
        return Roles(command, given, notes)
    rest = [signal for signal in free if signal is not command.source]
    response, rivals = choose_response(command, rest)
    if rivals:
        also = listing([rival.column for rival in rivals])
        notes.append(f"The response could also be {also}; choose with --response.")
    return Roles(command, response, notes)


def _steady_pair(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None, within: float
) -> Roles | None:
    """A set point that never changes counts only if some signal goes to it, or stays at it."""
    steady = [command for command in commands if command.is_steady]
    unfit = (*NEVER_RESPONSES, Hint.EFFORT)
    candidates = (
        [given] if given else [s for s in free if s.hint not in unfit and not s.is_constant]
    )
    for command in steady:
        level = float(np.median(command.signal.values))
        misses = {s: _steady_miss(s, level) for s in candidates if s is not command.source}
        near = [signal for signal, miss in misses.items() if miss <= within]
        near.sort(key=lambda s: (-command.kinship(s), name_rank(s), misses[s]))
        if near:
            also = listing([signal.column for signal in near[1:]])
            note = f"The response could also be {also}; choose with --response."
            return Roles(command, near[0], [note] if also else [])
    return None


def _steady_miss(signal: Signal, level: float) -> float:
    if step := levels.opening_step(signal, level, math.inf):
        return levels.miss(signal, [step])
    error = float(np.median(np.abs(signal.values - level)))
    return FOLLOWS_WITHIN if error <= max(3 * noise(signal.values), 0.02 * abs(level)) else math.inf


def _best_commands(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None
) -> list[Command]:
    """Those that look like commands, the likeliest first."""

    def merit(command: Command) -> tuple[bool, bool, bool]:
        others = [given] if given else [s for s in free if s is not command.source]
        is_followed = any(levels.miss(other, command.steps) < 0.1 for other in others)
        is_input = command.signal.hint in (Hint.EFFORT, Hint.INPUT)
        return is_followed, is_input, not flicker(command.signal.values)

    merits = {command: merit(command) for command in commands if command.is_stepwise}
    best = [command for command in merits if merits[command] == max(merits.values())]
    if len(best) < 2:
        return best
    counts = {len(command.steps) for command in best}
    if len(counts) > 1 and len({command.family for command in best}) > 1:
        steppers = listing([command.signal.column for command in best])
        raise InputError(f"there are steps in {steppers}; name the command with --setpoint COL")
    if len({command.family for command in best}) > 1 or merits[best[0]][0]:
        best.sort(key=lambda command: command.steps[0].time)  # the cause comes first
    return best


def _lone_response(free: Sequence[Signal]) -> Signal:
    if not free:
        raise InputError("holds only time and counters; name the signal with --response COL")
    candidates = [s for s in free if s.hint not in NEVER_RESPONSES] or list(free)
    candidates = [s for s in candidates if extent(s.values) > 0] or candidates[:1]
    if len(candidates) > 1:
        candidates = [s for s in candidates if find_onsets(s)] or [min(candidates, key=name_rank)]
    best = [s for s in candidates if name_rank(s) == min(map(name_rank, candidates))]
    if len(best) > 1:
        raise InputError(
            f"no set point, and {listing([s.column for s in best])} all move; "
            "name one with --response COL (and its command with --setpoint COL)"
        )
    return best[0]
