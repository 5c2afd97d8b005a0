"""Chooses the command and the response among the signals, from their names and their data."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial

import numpy as np

from hil.analysis.logs.command import FOLLOWS_WITHIN, Command, follows, prepare_command, with_ramps
from hil.analysis.logs.efforts import control_share, copy_share
from hil.analysis.logs.names import COMMANDS, INPUTS, Hint
from hil.analysis.logs.signals import Signal, extent, flicker, named, noise
from hil.analysis.logs.steps import (
    LogStep,
    answers,
    final_level,
    find_onsets,
    gain,
    level_before,
    miss,
    miss_before,
    moves,
    opening_step,
    swings,
)
from hil.analysis.logs.table import listing
from hil.analysis.logs.timeline import is_bookkeeping
from hil.errors import InputError

NO_COLUMN = "none"
_MISNAMED = "The names do not fit the data: {}. They are ignored; check the header."
_NEVER_RESPONSES = (Hint.AUXILIARY, Hint.SETPOINT, Hint.COMMAND)
_RANKS = {Hint.MEASURED: 0, Hint.QUANTITY: 1, Hint.EFFORT: 3, **dict.fromkeys(_NEVER_RESPONSES, 4)}


@dataclass(frozen=True)
class Roles:
    """The command of a log, if it has one, and the signal that answers it."""

    command: Command | None
    response: Signal
    notes: list[str] = field(default_factory=list)


def choose_roles(
    signals: Sequence[Signal], setpoint: str | int | None = None, response: str | int | None = None
) -> Roles:
    """Tries the columns that the user gave, then those named like commands, then all others."""
    given = None if response is None else named(signals, response, "--response")
    free = [s for s in signals if s is not given and not is_bookkeeping(s.column)]
    if setpoint == NO_COLUMN:
        return Roles(None, given or _lone_response(free))
    prepared = cache(partial(prepare_command, grid=max((s.time for s in signals), key=len)))
    if setpoint is not None:
        chosen = named(signals, setpoint, "--setpoint")
        if chosen is given:
            raise InputError(f"--setpoint and --response both name {chosen.label}")
        return _pair([with_ramps(prepared(chosen))], free, given)
    answering = [given] if given else free
    by_name = [prepared(s) for s in free if s.hint in COMMANDS]
    by_name = [command for command in by_name if not _is_status(command, answering)]
    by_name = [c for c in by_name if c.signal.hint is Hint.SETPOINT] or by_name
    if by_name and not any(_is_tracked(command, answering) for command in by_name):
        is_idle = all(command.is_steady for command in by_name)
        others = [
            s for s in free if (s.hint is Hint.MEASURED if is_idle else s.hint not in COMMANDS)
        ]
        for other in map(prepared, others):
            if other.is_stepwise and _is_followed(other, answering):
                return _by_data(signals, by_name[0], other, response)
    roles = _named_pair(by_name, free, given)
    if roles is None and len(free) > (given is None):
        unfit = (*COMMANDS, Hint.MEASURED, Hint.INDEX, Hint.AUXILIARY)
        roles = _unnamed_pair([prepared(s) for s in free if s.hint not in unfit], free, given)
    if roles:
        return roles
    lone = given or _lone_response(free)
    return Roles(next((c for c in by_name if c.is_steady and c.source is not lone), None), lone)


def _named_pair(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None
) -> Roles | None:
    if stepping := [command for command in commands if command.steps]:
        stepping.sort(key=lambda command: not _is_tracked(command, free))
        return _pair(stepping, free, given)
    if moving := [c for c in commands if c.signal.hint is Hint.SETPOINT and not c.is_steady]:
        return _pair(moving, free, given)
    return _steady_pair(commands, free, given, FOLLOWS_WITHIN)


def _unnamed_pair(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None
) -> Roles | None:
    answering = [given] if given else free
    if stepping := _best_commands(commands, answering):
        return _pair(stepping, free, given)
    if roles := _steady_pair([c for c in commands if c.signal.values[0]], free, given, 0.03):
        return roles
    ramping = [with_ramps(c) for c in commands if not c.steps and _name_rank(c.signal) > 1]
    ramping = [c for c in ramping if any(_lags(signal, c.steps) for signal in answering)]
    return _pair(ramping, free, given) if ramping else None


def response_to_level(signals: Sequence[Signal], level: float) -> Signal:
    """The response to a set point that is not in the log."""
    free = [signal for signal in signals if not is_bookkeeping(signal.column)]
    near = [s for s in free if _name_rank(s) < 3 and _steady_miss(s, level) < FOLLOWS_WITHIN]
    return _lone_response(near or free)


def _least_miss(command: Command, signals: Sequence[Signal]) -> float:
    others = [signal for signal in signals if signal is not command.source]
    return min((miss(signal, command.steps) for signal in others), default=math.inf)


def _is_followed(command: Command, signals: Sequence[Signal]) -> bool:
    """Whether a signal was at its level, and then takes a while to go to the new ones."""
    return any(
        miss(signal, command.steps) < 0.1
        and miss_before(signal, command.steps[0]) < 0.2
        and not _jumps_along(signal, command.steps)
        for signal in signals
    )


def _is_tracked(command: Command, signals: Sequence[Signal]) -> bool:
    """Whether a signal stays near it, other than a command that it is itself the response to."""
    if command.is_stepwise:
        return _least_miss(command, signals) <= FOLLOWS_WITHIN
    return any(
        _error(command, signal) < 0.3 * command.signal.values.std()
        and not prepare_command(signal).is_stepwise
        for signal in signals
        if signal is not command.source
    )


def _is_status(command: Command, signals: Sequence[Signal]) -> bool:
    """Whether it is a flag such as "at target", which nothing follows and nothing answers."""
    others = [signal for signal in signals if signal is not command.source]
    return (
        command.signal.is_flag
        and bool(command.steps)
        and _least_miss(command, others) > 2
        and not any(answers(signal, command.steps) for signal in others)
    )


def _lags(signal: Signal, ramps: Sequence[LogStep]) -> bool:
    """Whether it answers the ramps, and is still on its way when the first one ends."""
    if not ramps or not answers(signal, ramps):
        return False
    _, _, before, after = moves(signal, ramps)[0]
    first = ramps[0]
    late = float(np.interp(first.time + first.edge, signal.time, signal.values))
    return bool(abs(late - after) > 0.03 * abs(after - before) + 4 * noise(signal.values))


def _by_data(
    signals: Sequence[Signal], by_name: Command, followed: Command, response: str | int | None
) -> Roles:
    """The roles where the data show another set point than the header does."""
    clash = f"no signal follows {by_name.signal.label}, but one follows {followed.signal.label}"
    if by_name.is_stepwise and not flicker(by_name.signal.values):
        raise InputError(f"{clash}; name the set point with --setpoint COL")
    nameless = [replace(signal, is_misnamed=True) for signal in signals]
    roles = choose_roles(nameless, followed.signal.column.index, response)
    return replace(roles, notes=[_MISNAMED.format(clash), *roles.notes])


def _pair(commands: Sequence[Command], free: Sequence[Signal], given: Signal | None) -> Roles:
    """The first command, or the one that belongs to the given response."""
    command = commands[0]
    if given:
        command = min(
            commands, key=lambda c: (-c.signal.name_similarity(given), min(miss(given, c.steps), 1))
        )
    notes = []
    if others := [other.signal.column for other in commands if other is not command]:
        role = "set point" if command.signal.hint in COMMANDS else "command"
        notes.append(f"The {role} could also be {listing(others)}; choose with --setpoint.")
    if given:
        return Roles(command, given, notes)
    rest = [signal for signal in free if signal is not command.source]
    response, rivals = _choose_response(command, rest)
    if follower := _better_follower(command, response, rest):
        clash = (
            f"{response.label} does not follow {command.signal.label}, but {follower.label} does"
        )
        if not response.is_constant and control_share(response, command.signal, follower) < 0.8:
            raise InputError(f"{clash}; name the response with --response COL")
        return Roles(
            command, replace(follower, is_misnamed=True), [*notes, _MISNAMED.format(clash)]
        )
    return Roles(command, response, notes + _rivals_note(command, response, rivals))


def _better_follower(
    command: Command, response: Signal, signals: Sequence[Signal]
) -> Signal | None:
    """A signal that follows a set point closely, where the one named like its response does not."""
    is_named = command.signal.hint is Hint.SETPOINT
    if not (is_named and 0.1 < miss(response, command.steps) < math.inf):
        return None
    similarity = command.signal.name_similarity
    others = (
        s for s in signals if s.hint not in COMMANDS and similarity(s) >= similarity(response)
    )
    return next(
        (s for s in others if miss(s, command.steps) < 0.05 and _is_followed(command, [s])), None
    )


def _rivals_note(command: Command, response: Signal, others: Sequence[Signal]) -> list[str]:
    """Refuses where nameless signals follow the command alike, yet would give other figures."""
    similarity = command.signal.name_similarity
    rivals = [
        s
        for s in others
        if _name_rank(s) <= _name_rank(response) and similarity(s) >= similarity(response)
    ]
    for rival in rivals if response.hint is Hint.NONE else ():
        apart = np.abs(np.interp(response.time, rival.time, rival.values) - response.values)
        is_alike = _error(command, rival) < 2 * _error(command, response)
        is_alike = is_alike and miss(rival, command.steps) < 0.1
        if is_alike and np.percentile(apart, 98) > 0.1 * extent(response.values):
            raise InputError(
                f"{response.label} and {rival.label} both follow {command.signal.label}; "
                "name the response with --response COL"
            )
    also = listing([rival.column for rival in rivals[:3]])
    return [f"The response could also be {also}; choose with --response."] if also else []


def _without_efforts(command: Command, followers: Sequence[Signal]) -> list[Signal]:
    """Drops a controller's output, which also goes to the set point if the gain is near 1."""

    def acts_on(effort: Signal, response: Signal) -> bool:
        level = final_level(command.signal.values)
        worse = abs(final_level(response.values) - level) - abs(final_level(effort.values) - level)
        if effort.hint not in (Hint.NONE, Hint.OUTPUT) or worse > 0.02 * extent(effort.values):
            return False
        lead = effort.held_at(response.time)[:-1] - response.values[:-1]
        moves = np.diff(response.values)
        drives = lead @ moves > 0.5 * np.linalg.norm(lead) * np.linalg.norm(moves)
        return bool(drives) and control_share(effort, command.signal, response) > 0.8

    few = followers[:4]
    kept = [s for s in few if not any(acts_on(s, other) for other in few if other is not s)]
    return kept or list(few)


def _steady_pair(
    commands: Sequence[Command], free: Sequence[Signal], given: Signal | None, within: float
) -> Roles | None:
    """A set point that never changes counts only if some signal goes to it, or stays at it."""
    steady = [command for command in commands if command.is_steady]
    unfit = (*_NEVER_RESPONSES, Hint.EFFORT)
    candidates = (
        [given] if given else [s for s in free if s.hint not in unfit and not s.is_constant]
    )
    for command in steady:
        level = float(np.median(command.signal.values))
        misses = {s: _steady_miss(s, level) for s in candidates if s is not command.source}
        near = [signal for signal in misses if misses[signal] <= within]
        near.sort(key=lambda s: (-command.signal.name_similarity(s), _name_rank(s), misses[s]))
        if near:
            near = _without_efforts(command, near)
            return Roles(command, near[0], _rivals_note(command, near[0], near[1:]))
    return None


def _steady_miss(signal: Signal, level: float) -> float:
    if step := opening_step(signal, level, math.inf):
        return miss(signal, [step])
    error = float(np.median(np.abs(signal.values - level)))
    return FOLLOWS_WITHIN if error <= max(3 * noise(signal.values), 0.02 * abs(level)) else math.inf


def _best_commands(commands: Sequence[Command], signals: Sequence[Signal]) -> list[Command]:
    """Those that look like commands, the likeliest first."""

    def merit(command: Command) -> tuple[bool, bool, bool]:
        others = (s for s in signals if not _is_copy(s, command))
        is_followed = any(miss(other, command.steps) < 0.1 for other in others)
        is_input = command.signal.hint in INPUTS
        return is_followed, is_input, not flicker(command.signal.values)

    def has_effect(command: Command) -> bool:
        others = (signal for signal in signals if signal is not command.source)
        return command.signal.hint in INPUTS or any(_is_moved(s, command.steps) for s in others)

    merits = {c: merit(c) for c in commands if c.is_stepwise and has_effect(c)}
    best = [command for command in merits if merits[command] == max(merits.values())]
    if len(best) < 2:
        return best
    stems = {command.signal.name_stem for command in best}
    if len({len(command.steps) for command in best}) > 1 and len(stems) > 1:
        steppers = listing([command.signal.column for command in best])
        raise InputError(f"there are steps in {steppers}; name the command with --setpoint COL")
    if len(stems) > 1 or merits[best[0]][0]:
        best.sort(key=lambda c: (c.steps[0].time, c.signal.is_flag))  # the cause comes first
    return best


def _is_moved(signal: Signal, steps: Sequence[LogStep]) -> bool:
    """Whether it moves after the steps, if only for a while, and not mainly before the first."""
    after = signal.between(steps[0].time, math.inf).values
    if len(after) < 3:
        return False
    least = max(8 * noise(signal.values), 0.15 * extent(signal.values))
    return answers(signal, steps) or extent(after) > max(least, 0.5 * extent(signal.values))


def _lone_response(free: Sequence[Signal]) -> Signal:
    """The response in a log without a command. Refuses if several signals could be it."""
    if not free:
        raise InputError("holds only time and counters; name the signal with --response COL")
    candidates = [s for s in free if s.hint not in _NEVER_RESPONSES] or list(free)
    candidates = [s for s in candidates if extent(s.values) > 0] or candidates[:1]
    if len(candidates) > 1:
        candidates = [s for s in candidates if find_onsets(s)] or [min(candidates, key=_name_rank)]
    best = [s for s in candidates if _name_rank(s) == min(map(_name_rank, candidates))]
    if len(best) > 1:
        raise InputError(
            f"no set point, and {listing([s.column for s in best])} all move; "
            "name one with --response COL (and its command with --setpoint COL)"
        )
    return best[0]


def _name_rank(signal: Signal) -> int:
    """A rank by name alone. The lower it is, the likelier the signal is a response."""
    return _RANKS.get(signal.hint, 2)


def _choose_response(command: Command, signals: Sequence[Signal]) -> tuple[Signal, list[Signal]]:
    """The likeliest response, and others that the data cannot rule out."""
    if not signals:
        raise InputError(
            f"there is no response beside the set point, {command.signal.label}; "
            "if that is itself the response, give --setpoint none"
        )
    steps = command.steps
    pool = (
        [signal for signal in signals if _name_rank(signal) < 3]
        or [s for s in signals if s.hint is Hint.AUXILIARY and miss(s, steps) < 0.1]
        or [signal for signal in signals if _name_rank(signal) < 4]
        or list(signals)
    )
    pool = [s for s in pool if s.hint is Hint.MEASURED or not s.is_constant] or pool
    if len(pool) == 1 or not steps:
        return min(pool, key=lambda signal: (_name_rank(signal), _error(command, signal))), []
    pool = [signal for signal in pool if not _is_copy(signal, command)] or pool
    is_input = command.signal.hint in INPUTS
    followers = [s for s in pool if not is_input and follows(s, command)]
    # A name that says "measured" outweighs a good fit: the loop may simply be bad.
    measured = [signal for signal in pool if signal.hint is Hint.MEASURED]
    if followers and (not measured or set(measured) & set(followers)):
        followers.sort(
            key=lambda s: (-command.signal.name_similarity(s), _name_rank(s), _error(command, s))
        )
        followers = _without_efforts(command, followers)
        return followers[0], followers[1:]
    pool = measured or [signal for signal in pool if answers(signal, steps)] or pool
    pool = [signal for signal in pool if not _jumps_along(signal, steps)] or pool
    # A speed comes to rest after a step of the voltage, and its position does not.
    similarity = command.signal.name_similarity
    pool.sort(
        key=lambda s: (-similarity(s), _name_rank(s), swings(s, steps[0]), -abs(gain(s, steps)))
    )
    return pool[0], pool[1:]


def _error(command: Command, signal: Signal) -> float:
    stride = len(signal.time) // 50_000 + 1
    wanted = command.signal.held_at(signal.time[::stride])
    return float(np.abs(signal.values[::stride] - wanted).mean())


def _is_copy(signal: Signal, command: Command) -> bool:
    """Whether it is the command in another unit, as a voltage that is worked out from a duty."""
    return signal is command.source or copy_share(command.source, signal) > 0.99999


def _jumps_along(signal: Signal, steps: Sequence[LogStep]) -> bool:
    """Whether it moves in the same sample as the command, as a drive's voltage or current does."""
    held = signal.between(steps[0].time, steps[0].end).values
    if not len(held):
        return False
    before = level_before(signal, steps[0].time)
    return bool(abs(held[0] - before) > 0.5 * abs(final_level(held) - before))
