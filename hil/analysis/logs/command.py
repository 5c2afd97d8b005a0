"""A signal looked at as a command: freed of glitches, and with its steps found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.cleaning import extent, flicker, without_glitches
from hil.analysis.logs.names import channel_number, words
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.steps import Changes, Step, find_steps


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
