"""Chooses the command and the response among the signals, from their names and their data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, channel_number, look_up, words
from hil.analysis.logs.signals import Signal, extent, flicker, noise, without_glitches
from hil.analysis.logs.steps import (
    Changes,
    Step,
    final_level,
    find_onsets,
    find_steps,
    gain,
    level_before,
    miss,
    moves,
    opening_step,
)
from hil.analysis.logs.table import listing
from hil.analysis.logs.timeline import is_bookkeeping
from hil.errors import InputError

NO_COLUMN = "none"
_SETPOINTS = (Hint.SETPOINT, Hint.COMMAND)
FOLLOWS_WITHIN = 0.35
NEVER_RESPONSES = (Hint.AUXILIARY, Hint.SETPOINT, Hint.COMMAND)
_RANKS = {Hint.MEASURED: 0, Hint.QUANTITY: 1, Hint.EFFORT: 3, **dict.fromkeys(NEVER_RESPONSES, 4)}
_UNIT_ALIASES = {"volt": "v", "volts": "v", "degc": "c", "deg": "", "celsius": "c"}


@dataclass(frozen=True, eq=False)
class Command:
    source: Signal
    signal: Signal
    glitches: Floats
    changes: Changes

    @property
    def steps(self) -> list[Step]:
        return self.changes.steps

    @property
    def is_steady(self) -> bool:
        values = self.signal.values
        return not self.steps and extent(values) <= 12 * flicker(values)

    @property
    def is_stepwise(self) -> bool:
        """Whether sharp steps are all it does, so that it passes for a command without a name."""
        steps, span = self.steps, extent(self.signal.values)
        if not steps or len(self.changes.others) > len(steps) / 4:
            return False
        holds = [min(step.end, float(self.signal.time[-1])) - step.time for step in steps]
        is_sharp = all(step.edge <= 0.01 * hold for step, hold in zip(steps, holds, strict=True))
        # A slow, quantised response also moves in sharp steps: one count each, at an uneven pace.
        is_small = max(step.height for step in steps) < 0.15 * span
        is_counting = is_small and np.std(holds) > 0.5 * np.median(holds)
        return is_sharp and not is_counting and sum(step.height for step in steps) > 0.5 * span

    @property
    def family(self) -> tuple[str, ...]:
        """What "Heater 1" and "Heater 2" have in common."""
        return tuple(word for word in words(self.signal.column.name) if not word.isdigit())

    def kinship(self, other: Signal) -> int:
        """How much the names suggest one loop: "Heater 2" and "Temp 2", or "x_ref" and "x"."""
        own, theirs = self.signal.column, other.column
        number = channel_number(own.name)
        shared = set(self.family) & set(words(theirs.name)) - set(words(own.unit))
        return len(shared) + 2 * bool(number and number == channel_number(theirs.name))


def prepare_command(source: Signal, grid: Floats | None = None) -> Command:
    """`grid` is the log's finest time axis. It fills in a command that is logged only on change."""
    signal, glitches = source, source.time[:0]
    is_sparse = grid is not None and 4 * len(source.time) < len(grid)
    repeats = (np.diff(source.values) == 0).sum() > 0.75 * len(source.time)
    is_on_change = (
        is_sparse and not repeats and (len(source.time) < 50 or not flicker(source.values))
    )
    if grid is not None and is_on_change:
        time = np.union1d(grid[grid > source.time[0]], source.time)
        signal = replace(source, time=time, values=source.held_at(time))
    else:
        signal, glitches = without_glitches(source, is_command=True)
    return Command(source, signal, glitches, find_steps(signal))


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
        command = min(commands, key=lambda c: (-c.kinship(given), min(miss(given, c.steps), 1)))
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
        near = [signal for signal in misses if misses[signal] <= within]
        near.sort(key=lambda s: (-command.kinship(s), name_rank(s), misses[s]))
        if near:
            also = listing([signal.column for signal in near[1:]])
            note = f"The response could also be {also}; choose with --response."
            return Roles(command, near[0], [note] if also else [])
    return None


def _steady_miss(signal: Signal, level: float) -> float:
    if step := opening_step(signal, level, math.inf):
        return miss(signal, [step])
    error = float(np.median(np.abs(signal.values - level)))
    return FOLLOWS_WITHIN if error <= max(3 * noise(signal.values), 0.02 * abs(level)) else math.inf


def _best_commands(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None
) -> list[Command]:
    """Those that look like commands, the likeliest first."""

    def merit(command: Command) -> tuple[bool, bool, bool]:
        others = [given] if given else [s for s in free if s is not command.source]
        is_followed = any(miss(other, command.steps) < 0.1 for other in others)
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


def name_rank(signal: Signal) -> int:
    """Lower is likelier to be a response."""
    return _RANKS.get(signal.hint, 2)


def choose_response(command: Command, signals: Sequence[Signal]) -> tuple[Signal, list[Signal]]:
    """The likeliest response, and others that the data cannot rule out."""
    if not signals:
        raise InputError(
            f"there is no response beside the set point, {command.signal.label}; "
            "if that is itself the response, give --setpoint none"
        )
    steps = command.steps
    pool = (
        [signal for signal in signals if name_rank(signal) < 3]
        or [s for s in signals if s.hint is Hint.AUXILIARY and miss(s, steps) < 0.1]
        or [signal for signal in signals if name_rank(signal) < 4]
        or list(signals)
    )
    pool = [s for s in pool if s.hint is Hint.MEASURED or not s.is_constant] or pool
    if len(pool) == 1 or not steps:
        return min(pool, key=lambda signal: (name_rank(signal), _error(command, signal))), []
    pool = [signal for signal in pool if _error(command, signal) > 0] or pool
    is_input = command.signal.hint in (Hint.EFFORT, Hint.INPUT)
    followers = [s for s in pool if not is_input and miss(s, steps) <= FOLLOWS_WITHIN]
    # A name that says "measured" outweighs a good fit: the loop may simply be bad.
    measured = [signal for signal in pool if signal.hint is Hint.MEASURED]
    if followers and (not measured or set(measured) & set(followers)):
        followers.sort(key=lambda s: (-command.kinship(s), name_rank(s), _error(command, s)))
        return followers[0], [s for s in followers[1:] if name_rank(s) <= name_rank(followers[0])]
    pool = measured or [signal for signal in pool if _answers(signal, steps)] or pool
    pool = [signal for signal in pool if not _jumps_along(signal, steps)] or pool
    pool.sort(key=lambda s: (-command.kinship(s), name_rank(s), -abs(gain(s, steps))))
    return pool[0], [s for s in pool[1:] if name_rank(s) <= name_rank(pool[0])][:3]


def open_loop_reason(command: Command, response: Signal) -> str | None:
    """Why the response is not meant to reach the command's levels; None if it is.

    In doubt a named set point stays one, or a loop that misses it would be graded as good.
    """
    units = [_unit(command.signal), _unit(response)]
    missed = miss(response, command.steps)
    if all(units) and units[0] != units[1] and missed > 0.05:
        return "their units differ"
    if not command.steps:
        return None
    if command.signal.hint in (Hint.EFFORT, Hint.INPUT):
        return "it is named like a plant's input" if missed > 0.02 else None
    if command.signal.hint is Hint.SETPOINT:
        is_other_scale = missed > 2 and _is_scaled(response, command.steps)
        return "the response is on another scale" if is_other_scale and not all(units) else None
    return "the response does not go to its levels" if missed > FOLLOWS_WITHIN else None


def _unit(signal: Signal) -> str:
    unit = signal.column.unit
    return "".join(_UNIT_ALIASES.get(word, word) for word in words(unit)) or unit


def _error(command: Command, signal: Signal) -> float:
    stride = len(signal.time) // 50_000 + 1
    wanted = command.signal.held_at(signal.time[::stride])
    return float(np.abs(signal.values[::stride] - wanted).mean())


def _answers(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether the steps shift its level by more than its noise and its own wandering."""
    _, _, before, after = moves(signal, steps).T
    shift = float(np.abs(after - before).max(initial=0.0))
    return shift > max(8 * noise(signal.values), 0.15 * extent(signal.values))


def _is_scaled(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether it answers in a unit of its own, rather than oscillating or running off."""
    first = steps[0]
    was_following = abs(level_before(signal, first.time) - first.start) < 0.2 * first.height
    runs_off = was_following and gain(signal, steps) < 0
    return _answers(signal, steps) and not runs_off and not _swings(signal, steps)


def _swings(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether it is far from rest at the end of a step, as in a loop that is unstable."""
    held = signal.between(steps[0].time, steps[0].end).values
    return len(held) > 0 and bool(
        np.ptp(held[-len(held) // 5 :]) > 0.3 * np.ptp(held) + 8 * noise(held)
    )


def _jumps_along(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether it moves in the same sample as the command, as a drive's voltage or current does."""
    held = signal.between(steps[0].time, steps[0].end).values
    if not len(held):
        return False
    before = level_before(signal, steps[0].time)
    return bool(abs(held[0] - before) > 0.5 * abs(final_level(held) - before))
