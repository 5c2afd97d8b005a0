"""A signal looked at as a command: its steps, and whether it is a set point or a plant's input."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.conditioning import without_glitches
from hil.analysis.logs.names import COMMANDS, INPUTS, Hint, words
from hil.analysis.logs.signals import Signal, extent, flicker, noise, resolution
from hil.analysis.logs.steps import (
    Changes,
    LogStep,
    answers,
    final_level,
    find_ramps,
    find_steps,
    gain,
    miss,
    miss_before,
    moves,
    swings,
)
from hil.errors import InputError

FOLLOWS_WITHIN = 0.35
FEWEST_CYCLES = 8
_UNIT_ALIASES = {"volt": "v", "volts": "v", "degc": "c", "deg": "", "celsius": "c"}


@dataclass(frozen=True, eq=False)
class Command:
    """A set point or a plant's input, with its changes.

    `signal` is `source` made fit to find steps in. `cycles` are the starts of its PWM cycles.
    """

    source: Signal
    signal: Signal
    glitches: Floats
    changes: Changes
    cycles: Floats | None = None

    @property
    def steps(self) -> list[LogStep]:
        return self.changes.steps

    @property
    def applied(self) -> Signal:
        """As the plant gets it: PWM as its pulses."""
        return self.signal if self.cycles is None else self.source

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
        if self.cycles is not None:
            return True
        holds = [min(step.end, float(self.signal.time[-1])) - step.time for step in steps]
        is_sharp = all(step.edge <= 0.01 * hold for step, hold in zip(steps, holds, strict=True))
        # A slow, quantised response also moves in sharp steps: one count each, at an uneven pace.
        is_small = max(step.height for step in steps) < 0.15 * span
        is_counting = is_small and np.std(holds) > 0.5 * np.median(holds)
        return is_sharp and not is_counting and sum(step.height for step in steps) > 0.5 * span


def prepare_command(source: Signal, grid: Floats | None = None) -> Command:
    """Cleans a signal up as a command, and finds its changes.

    `grid` is the log's finest time axis. It fills in a command that is logged only on change.
    """
    signal, glitches = source, source.time[:0]
    if source.hint is not Hint.SETPOINT and (cycles := _pwm_cycles(source)) is not None:
        duty = _duty(source, cycles)
        # At one duty throughout, it is a square wave.
        count = 100 * np.median(np.diff(source.time)) / np.median(np.diff(cycles))
        if extent(duty.values) > 1.25 * count:
            return Command(source, duty, glitches, find_steps(duty), cycles)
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


def with_ramps(command: Command) -> Command:
    """Where a command has no steps, its ramps from level to level stand in for them."""
    ramps = [] if command.steps else find_ramps(command.signal)
    return replace(command, changes=Changes(ramps, [], ramps[0].time)) if ramps else command


def without_jitter(command: Command, response: Signal) -> Command:
    """Levels a command that goes back and forth by one count, unless the response goes along."""
    signal = command.signal
    sizes = np.diff(signal.values)
    if not sizes.any() or signal.is_flag or command.cycles is not None or flicker(signal.values):
        return command
    count = float(np.abs(sizes[sizes != 0]).min())
    is_small = np.abs(sizes) < 1.5 * count
    is_count = count <= 0.02 * extent(signal.values) or (count == 1 and is_small.all())
    if not is_count or min(sizes[is_small]) >= 0 or max(sizes[is_small]) <= 0:
        return command
    start, target, before, after = moves(
        response, [s for s in command.steps if s.height < 1.5 * count]
    ).T
    along = (after - before) * np.sign(target - start)
    least = max(4 * noise(response.values), 2.5 * resolution(response.values))
    if len(along) and max(along.min(), -along.max()) > least:
        return command
    parts = np.split(signal.values, np.flatnonzero(~is_small) + 1)
    if len(parts) > 5000 or any(np.ptp(part) > 2.5 * count for part in parts):
        return command
    levels = [np.percentile(part, 50, method="lower") for part in parts]
    level = replace(signal, values=np.repeat(levels, list(map(len, parts))))
    return replace(command, signal=level, changes=find_steps(level))


def in_turns_of(response: Signal, command: Command) -> Command:
    """A set point for an angle, each level in the full circle where the response ends up."""
    turn = response.turn
    signal = replace(command.signal, values=np.unwrap(command.signal.values, period=turn))
    cuts = signal.time.searchsorted([step.time for step in find_steps(signal).steps]).tolist()
    apart = np.interp(signal.time, response.time, response.values) - signal.values
    values = signal.values.copy()
    for first, end in pairwise([0, *cuts, len(values)]):
        values[first:end] += (
            turn * round(final_level(apart[first:end]) / turn) if end > first else 0
        )
    signal = replace(signal, values=values)
    return replace(command, signal=signal, changes=find_steps(signal))


def _pwm_cycles(signal: Signal) -> Floats | None:
    """The bounds of its cycles, if it switches between two levels at one pace."""
    values, time = signal.values, signal.time
    is_on = values == values.max()
    if not (is_on | (values == values.min())).all():
        return None
    rising, falling = time[1:][is_on[1:] & ~is_on[:-1]], time[1:][~is_on[1:] & is_on[:-1]]
    if min(len(rising), len(falling)) < FEWEST_CYCLES:
        return None
    # One kind of edge keeps the pace, and the other moves with the duty.
    starts = min(rising, falling, key=lambda edges: float(np.diff(edges).std().round(9)))
    period, sample = float(np.median(np.diff(starts))), float(np.median(np.diff(time)))
    slack = min(1.1 * sample + 0.02 * period, 0.2 * period)
    if (np.abs(np.diff(starts) - period) <= slack).mean() < 0.8:
        return None
    # A cycle that is wholly on or off has no edge.
    last = time[-1] + sample
    before, after = (int(span / period + 1e-6) for span in (starts[0] - time[0], last - starts[-1]))
    known = np.unique([starts[0] - before * period, *starts, starts[-1] + after * period])
    numbers = np.append(0, np.maximum(np.round(np.diff(known) / period), 1).cumsum())
    return np.asarray(np.interp(np.arange(numbers[-1] + 1), numbers, known))


def cycle_means(signal: Signal, cycles: Floats) -> Signal:
    """One sample for each cycle, at its middle."""
    rows = signal.time.searchsorted(cycles - 1e-9)
    counts, sums = np.diff(rows), np.diff(np.append(0, signal.values.cumsum())[rows])
    middles = (cycles[1:] + cycles[:-1]) / 2
    return replace(signal, time=middles[counts > 0], values=sums[counts > 0] / counts[counts > 0])


def _duty(signal: Signal, cycles: Floats) -> Signal:
    """In percent, with one sample at the start of each cycle."""
    is_on = signal.values[:-1] == signal.values.max()
    time_on = np.append(0, (is_on * np.diff(signal.time)).cumsum())
    duty = 100 * np.diff(np.interp(cycles, signal.time, time_on)) / np.diff(cycles)
    duty[-1] = duty[-2] if cycles[-1] > signal.time[-1] else duty[-1]
    return replace(signal, time=cycles[:-1], values=duty.round(6))


def follows(signal: Signal, command: Command) -> bool:
    """Whether it goes to the command's levels. Ending near one by chance is not enough."""
    missed = miss(signal, command.steps)
    if missed > FOLLOWS_WITHIN:
        return False
    is_named = command.signal.hint is Hint.SETPOINT
    return is_named or missed <= 0.05 or miss_before(signal, command.steps[0]) <= 0.2


def open_loop_reason(command: Command, response: Signal, has_effort: bool) -> str | None:
    """Why the response is not meant to reach the command's levels; None if it is.

    In doubt a named set point stays one, or a loop that misses it would be graded as good.
    """
    steps, named = command.steps, command.signal.hint
    units = [_unit(command.signal), _unit(response)]
    missed = miss(response, steps)
    if command.cycles is not None:
        return "it is switched by PWM"
    if all(units) and units[0] != units[1] and missed > 0.05:
        return "their units differ"
    if not steps:
        return None
    if named in (*INPUTS, Hint.OUTPUT):
        return "it is named like a plant's input" if missed > 0.02 else None
    if named is Hint.SETPOINT:
        is_other_scale = missed > 2 and _is_scaled(response, steps)
        return "the response is on another scale" if is_other_scale and not all(units) else None
    if not follows(response, command):
        return "the response does not go to its levels"
    # It may be an input whose number the response comes near by chance.
    is_loose = missed > (0.1 if miss_before(response, steps[0]) <= 0.2 else 0.02)
    if is_loose and named not in COMMANDS and not has_effort and not swings(response, steps[0]):
        raise InputError(
            f"{response.label} rests {100 * missed:.0f} % of a step away from "
            f"{command.signal.label}; give --loop closed if that is a set point, or --loop open "
            "if it is the plant's input"
        )
    return None


def _unit(signal: Signal) -> str:
    return "".join(
        _UNIT_ALIASES.get(word, word) for word in words(signal.unit)
    ) or signal.unit.strip("°")


def _is_scaled(signal: Signal, steps: Sequence[LogStep]) -> bool:
    """Whether it answers in a unit of its own, rather than oscillating or running off."""
    runs_off = miss_before(signal, steps[0]) < 0.2 and gain(signal, steps) < 0
    return answers(signal, steps) and not runs_off and not swings(signal, steps[0])
