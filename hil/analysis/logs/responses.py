"""Chooses the signal that answers a command, and tells a set point from a plant's input."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from hil.analysis.logs import levels
from hil.analysis.logs.cleaning import extent, noise
from hil.analysis.logs.command import Command
from hil.analysis.logs.names import Hint, words
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.steps import Step
from hil.errors import InputError

FOLLOWS_WITHIN = 0.35
NEVER_RESPONSES = (Hint.AUXILIARY, Hint.SETPOINT, Hint.COMMAND)
_RANKS = {Hint.MEASURED: 0, Hint.QUANTITY: 1, Hint.EFFORT: 3, **dict.fromkeys(NEVER_RESPONSES, 4)}
_UNIT_ALIASES = {"volt": "v", "volts": "v", "degc": "c", "deg": "", "celsius": "c"}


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
        or [s for s in signals if s.hint is Hint.AUXILIARY and levels.miss(s, steps) < 0.1]
        or [signal for signal in signals if name_rank(signal) < 4]
        or list(signals)
    )
    pool = [s for s in pool if s.hint is Hint.MEASURED or not s.is_constant] or pool
    if len(pool) == 1 or not steps:
        return min(pool, key=lambda signal: (name_rank(signal), _error(command, signal))), []
    pool = [signal for signal in pool if _error(command, signal) > 0] or pool
    is_input = command.signal.hint in (Hint.EFFORT, Hint.INPUT)
    followers = [s for s in pool if not is_input and levels.miss(s, steps) <= FOLLOWS_WITHIN]
    # A name that says "measured" outweighs a good fit: the loop may simply be bad.
    measured = [signal for signal in pool if signal.hint is Hint.MEASURED]
    if followers and (not measured or set(measured) & set(followers)):
        followers.sort(key=lambda s: (-command.kinship(s), name_rank(s), _error(command, s)))
        return followers[0], [s for s in followers[1:] if name_rank(s) <= name_rank(followers[0])]
    pool = measured or [signal for signal in pool if _answers(signal, steps)] or pool
    pool = [signal for signal in pool if not _jumps_along(signal, steps)] or pool
    pool.sort(key=lambda s: (-command.kinship(s), name_rank(s), -abs(levels.gain(s, steps))))
    return pool[0], [s for s in pool[1:] if name_rank(s) <= name_rank(pool[0])][:3]


def open_loop_reason(command: Command, response: Signal) -> str | None:
    """Why the response is not meant to reach the command's levels; None if it is.

    In doubt a named set point stays one, or a loop that misses it would be graded as good.
    """
    units = [_unit(command.signal), _unit(response)]
    miss = levels.miss(response, command.steps)
    if all(units) and units[0] != units[1] and miss > 0.05:
        return "their units differ"
    if not command.steps:
        return None
    if command.signal.hint in (Hint.EFFORT, Hint.INPUT):
        return "it is named like a plant's input" if miss > 0.02 else None
    if command.signal.hint is Hint.SETPOINT:
        is_other_scale = miss > 2 and _is_scaled(response, command.steps)
        return "the response is on another scale" if is_other_scale and not all(units) else None
    return "the response does not go to its levels" if miss > FOLLOWS_WITHIN else None


def _unit(signal: Signal) -> str:
    unit = signal.column.unit
    return "".join(_UNIT_ALIASES.get(word, word) for word in words(unit)) or unit


def _error(command: Command, signal: Signal) -> float:
    stride = len(signal.time) // 50_000 + 1
    wanted = command.signal.held_at(signal.time[::stride])
    return float(np.abs(signal.values[::stride] - wanted).mean())


def _answers(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether the steps shift its level by more than its noise and its own wandering."""
    _, _, before, after = levels.moves(signal, steps).T
    shift = float(np.abs(after - before).max(initial=0.0))
    return shift > max(8 * noise(signal.values), 0.15 * extent(signal.values))


def _is_scaled(signal: Signal, steps: Sequence[Step]) -> bool:
    """Whether it answers in a unit of its own, rather than oscillating or running off."""
    first = steps[0]
    was_following = abs(levels.level_before(signal, first.time) - first.start) < 0.2 * first.height
    runs_off = was_following and levels.gain(signal, steps) < 0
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
    before = levels.level_before(signal, steps[0].time)
    return bool(abs(held[0] - before) > 0.5 * abs(levels.final_level(held) - before))
