"""Finds the steps of a command: a signal that jumps from level to level."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.cleaning import MAD_TO_SIGMA, extent, flicker
from hil.analysis.logs.signals import Signal

SHORTEST_HOLD = 3
# An edge that takes longer than this share of the hold after it is a ramp.
LONGEST_EDGE = 0.1
SMALLEST_NOISY_STEP = 0.02
_SAMPLES_PER_LEVEL = 1000

Rows = NDArray[np.intp]


@dataclass(frozen=True)
class Step:
    """From level `start` to `target`, held from `time` up to `end`. `edge` is how long it took."""

    time: float
    end: float
    start: float
    target: float
    edge: float = 0.0

    @property
    def height(self) -> float:
        return abs(self.target - self.start)


@dataclass(frozen=True)
class Changes:
    """`others` are the times of ramps and short pulses; `steady_until` is the first change."""

    steps: list[Step]
    others: list[float]
    steady_until: float


def find_steps(command: Signal) -> Changes:
    time, values = np.append(command.time, math.inf), command.values
    grain = flicker(values)
    edges, least = _noisy_edges(values, grain) if grain else (_exact_edges(values), 0.0)
    steps, others, moved_at = [], [], math.inf
    for number, (first, last) in enumerate(edges):
        since = edges[number - 1][1] if number else 0
        until = edges[number + 1][0] if number + 1 < len(edges) else len(values)
        start = _level(values[since:first][-_SAMPLES_PER_LEVEL:], grain)
        target = _level(values[last:until][:_SAMPLES_PER_LEVEL], grain)
        moved_at = min(moved_at, float(time[first]))
        if grain:
            until = last + _steady_length(values[last:until], max(least, 0.1 * abs(target - start)))
        is_quick = last - first <= max(LONGEST_EDGE * (until - last), 2)
        if is_quick and until - last >= SHORTEST_HOLD and abs(target - start) > least:
            edge = float(time[last] - time[first]) if last - first > 2 else 0.0
            steps.append(Step(float(time[first]), float(time[until]), start, target, edge))
        else:
            others.append(float(time[first]))
    return Changes(steps, others, moved_at)


def _level(values: Floats, grain: float) -> float:
    return float(np.median(values) if grain else values[-1])


def _runs(rows: Rows, linked: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """The first and last row of each chain, where `linked` joins a row to the next."""
    if not len(rows):
        return []
    firsts, lasts = rows[np.append(True, ~linked)], rows[np.append(~linked, True)]
    return list(zip(firsts.tolist(), lasts.tolist(), strict=True))


def _exact_edges(values: Floats) -> list[tuple[int, int]]:
    """For each change, the first row off the old level and the first on the new one."""
    steps = np.diff(values)
    rows = (np.abs(steps) > 1e-9 * np.abs(values).max()).nonzero()[0] + 1
    sizes, gaps = steps[rows - 1], np.diff(rows)
    onward = (sizes[1:] > 0) == (sizes[:-1] > 0)
    alike = np.abs(np.diff(sizes)) < 0.01 * np.abs(sizes[1:])
    # A ramp that is updated slowly, or rounded, is a staircase of short or of very many treads.
    treads = _long_chains(onward & (gaps <= 12), 4) | _long_chains(alike, 40)
    edges: list[tuple[int, int]] = []
    for first, last in _runs(rows, (gaps < SHORTEST_HOLD) | treads):
        if not edges or not _creeps_on(values, edges[-1], values[last] - values[first - 1]):
            edges.append((first, last))
    return edges


def _creeps_on(values: Floats, edge: tuple[int, int], change: float) -> bool:
    """Whether a change is only the last digit of a filtered command, still on its way."""
    first, last = edge
    latest = values[last] - values[last - 1]
    is_tiny = abs(change) < 0.01 * abs(values[last] - values[first - 1])
    return bool(
        last > first and is_tiny and change * latest > 0 and abs(change) < 1.5 * abs(latest)
    )


def _long_chains(linked: NDArray[np.bool_], least: int) -> NDArray[np.bool_]:
    chain = (~linked).cumsum()
    lengths = np.bincount(chain, weights=linked)
    return np.asarray(linked & (lengths[chain] >= least))


def _noisy_edges(values: Floats, grain: float) -> tuple[list[tuple[int, int]], float]:
    """Edges are where the means of two adjacent windows differ. Also gives the least step."""
    width = min(max(len(values) // 60, 1), 8)
    sums = np.append(0.0, (values - values[0]).cumsum())
    jump = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
    scatter = MAD_TO_SIGMA * float(np.median(np.abs(jump)))
    least = max(6.5 * scatter, 1.5 * grain, SMALLEST_NOISY_STEP * extent(values))
    rows = (np.abs(jump) > least).nonzero()[0] + width
    edges: list[tuple[int, int]] = []
    for first, last in _runs(rows, np.diff(rows) <= 2 * width):
        low, high = max(first - width, edges[-1][1] if edges else 0), last + width
        part = values[low:high]
        start, target = np.median(part[:width]), np.median(part[-width:])
        if abs(target - start) <= least:
            # A pulse ends the hold before it. Noise that only touched the threshold does not.
            edges += [(first, last)] if np.ptp(part) > 4 * least else []
            continue
        share = (part - start) / (target - start)
        margin = min(max(0.1, 4 * grain / abs(target - start)), 0.5)
        middle = int(np.clip((share < 0.5).sum(), 1, len(part) - 1))
        left, arrived = (share[:middle] <= margin).nonzero()[0], share[middle:] >= 1 - margin
        begin = int(left[-1]) + 1 if len(left) else 1
        edges.append((low + begin, low + middle + (int(arrived.argmax()) if margin < 0.5 else 0)))
    return edges, least


def _steady_length(values: Floats, tolerance: float) -> int:
    """The rows until a slow ramp, which no edge gives away under the noise, has left the level."""
    width = 16
    means = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
    if len(means) < 3:
        return len(values)
    away = (np.abs(means[1:] - means[1]) > tolerance).nonzero()[0]
    return int(away[0] + 1) * width if len(away) else len(values)
