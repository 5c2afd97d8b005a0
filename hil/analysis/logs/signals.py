"""A column on a clean time axis, and its noise, resolution and glitches."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, hint
from hil.analysis.logs.table import Column

MAD_TO_SIGMA = 1.4826
# If more samples than this share stand out, that is what the signal is like.
MOST_GLITCHES = 0.05
SMALLEST_GLITCH = 0.01


@dataclass(frozen=True, eq=False)
class Signal:
    """Finite values at strictly rising times, in seconds. `missing` counts the cells left out."""

    column: Column
    time: Floats
    values: Floats
    missing: int = 0

    @property
    def hint(self) -> Hint:
        return hint(self.column.name)

    @property
    def label(self) -> str:
        return self.column.label

    @property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    def between(self, start: float, end: float) -> Signal:
        """From `start` up to, but without, `end`."""
        rows = slice(*self.time.searchsorted([start, end]))
        return replace(self, time=self.time[rows], values=self.values[rows])

    def held_at(self, time: Floats) -> Floats:
        """Each value lasts until the next, as a command does."""
        return self.values[np.maximum(self.time.searchsorted(time, side="right") - 1, 0)]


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
    if len(levels) < 4 or (counts > 1).mean() < 0.3:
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


def without_glitches(signal: Signal, is_command: bool = False) -> tuple[Signal, Floats]:
    """The signal with each glitch bridged, and the times of the glitches."""
    values = signal.values
    if len(values) < 8:
        return signal, signal.time[:0]
    grain = max(flicker(values), 0.0 if is_command else resolution(values))
    least = max(7 * noise(values), 2.5 * grain, SMALLEST_GLITCH * extent(values))
    rows = _spikes(values, least)
    if len(rows) > max(MOST_GLITCHES * len(values), 3):
        return signal, signal.time[:0]
    mended = values.copy()
    mended[rows] = values[rows - 1] if is_command else (values[rows - 1] + values[rows + 1]) / 2
    ends = [] if is_command else _wild_ends(mended, least)
    for row in ends:
        mended[row] = mended[1 if row == 0 else -2]
    return replace(signal, values=mended), np.sort(signal.time[[*rows, *ends]])


def _spikes(values: Floats, least: float) -> NDArray[np.intp]:
    """Samples that leave both neighbours by far more than the signal moves around there."""
    steps = np.diff(values)
    height = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    rows = (((steps[1:] > 0) != (steps[:-1] > 0)) & (height > least)).nonzero()[0] + 1
    around = values[np.clip(rows[:, None] + np.arange(-3, 4), 0, len(values) - 1)]
    paces = np.sort(np.abs(np.diff(around))[:, [0, 1, 4, 5]])
    # A small peak beside a fast move is coarsely sampled ringing. A large one may have company.
    pace = np.where(height[rows - 1] > 0.1 * extent(values), paces[:, 1], paces[:, 3])
    across = np.abs(around[:, 4] - around[:, 2]) / 2
    # The good sample between two glitches stands out from them, but not from the median.
    apart = np.abs(around[:, 3] - np.median(around, axis=1)) > least
    return np.extract(apart & (height[rows - 1] > 3 * np.maximum(pace, across)), rows)


def _wild_ends(values: Floats, least: float) -> list[int]:
    """With one neighbour only, the first sample may also be the rest before a fast response."""
    inner = values[1:-1]
    span, ends = float(np.ptp(inner)), []
    is_outside = max(inner.min() - values[0], values[0] - inner.max()) > span > least
    if is_outside and np.ptp(inner[:3]) < 0.1 * span:
        ends.append(0)
    if abs(values[-1] - values[-2]) > max(least, 0.05 * span, 3 * float(np.ptp(inner[-3:]))):
        ends.append(len(values) - 1)
    return ends
