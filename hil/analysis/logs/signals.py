"""A column on a clean time axis, and its noise and resolution."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, channel_number, hint, look_up, words
from hil.analysis.logs.table import Column

MAD_TO_SIGMA = 1.4826
# If more samples than this share stand out, that is what the signal is like.
MOST_GLITCHES = 0.05


@dataclass(frozen=True, eq=False)
class Signal:
    """Finite values at strictly rising times, in seconds. `missing` counts the cells left out.

    `turn` is the full circle of an angle that was unwrapped. With `is_misnamed`, the data have
    shown that the header is wrong, so neither name nor unit counts.
    """

    column: Column
    time: Floats
    values: Floats
    missing: int = 0
    turn: float = 0.0
    is_misnamed: bool = False

    @property
    def hint(self) -> Hint:
        return Hint.NONE if self.is_misnamed else hint(self.column.name)

    @property
    def unit(self) -> str:
        return "" if self.is_misnamed else self.column.unit

    @property
    def is_flag(self) -> bool:
        """Whether it is only ever 0 or 1."""
        return bool(((self.values == 0) | (self.values == 1)).all())

    @property
    def label(self) -> str:
        return self.column.label

    @property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    def name_similarity(self, other: Signal) -> int:
        """How much the names suggest one loop: "Heater 2" and "Temp 2", or "x_ref" and "x"."""
        if self.is_misnamed:
            return 0
        number = channel_number(self.column.name)
        shared = set(self.name_stem) & set(other.name_stem) - set(words(self.unit))
        return len(shared) + 2 * bool(number and number == channel_number(other.column.name))

    @property
    def name_stem(self) -> tuple[str, ...]:
        """What "Heater 1" and "Heater 2" have in common."""
        return tuple(word for word in words(self.column.name) if not word.isdigit())

    def between(self, start: float, end: float) -> Signal:
        """From `start` up to, but without, `end`."""
        rows = slice(*self.time.searchsorted([start, end]))
        return replace(self, time=self.time[rows], values=self.values[rows])

    def held_at(self, time: Floats) -> Floats:
        """Each value lasts until the next, as a command does."""
        return self.values[np.maximum(self.time.searchsorted(time, side="right") - 1, 0)]


def named(signals: Sequence[Signal], wanted: str | int, flag: str) -> Signal:
    column = look_up([signal.column for signal in signals], wanted, flag)
    return next(signal for signal in signals if signal.column is column)


def noise(values: Floats) -> float:
    """The standard deviation of white noise, from second differences, which ignore a trend."""
    steps = np.diff(values)
    if len(values) < 12 or (steps[1:] * steps[:-1] < 0).mean() < 0.1:
        return 0.0
    return MAD_TO_SIGMA * float(np.median(np.abs(np.diff(steps)))) / math.sqrt(6)


def resolution(values: Floats) -> float:
    """The step between the levels of a quantised signal, or 0."""
    levels, counts = np.unique(values, return_counts=True)
    gaps = np.diff(levels)
    if len(levels) < 4 or (counts > 1).mean() < 0.15:
        return 0.0
    usual = float(np.percentile(gaps, 25, method="lower"))
    multiples = gaps / usual
    on_grid = (np.abs(multiples - multiples.round()) < 0.1) & (multiples > 0.5)
    return usual if on_grid.mean() > 0.8 and (multiples < 1.5).sum() >= 3 else 0.0


def extent(values: Floats) -> float:
    """The range of the values, unmoved by single samples."""
    if len(values) < 5:
        return float(np.ptp(values))
    before, here, after = values[:-2], values[1:-1], values[2:]
    return float(np.ptp(np.clip(here, np.minimum(before, after), np.maximum(before, after))))


def flicker(values: Floats) -> float:
    """The size of the quick back and forth that marks a measured signal; 0 for a computed one."""
    steps = np.diff(values)
    moves = steps.nonzero()[0]
    sizes = steps[moves]
    turns = (np.diff(moves) <= 3) & ((sizes[1:] > 0) != (sizes[:-1] > 0))
    sizes = np.minimum(np.abs(sizes[1:]), np.abs(sizes[:-1]))[turns]
    if len(sizes) < 2 * MOST_GLITCHES * len(values):
        sizes = sizes[sizes < 0.1 * extent(values)]
    return float(np.median(sizes)) if len(sizes) >= 4 else 0.0
