"""Finds the steps of a command or of a lone response, and the levels around them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.signals import MAD_TO_SIGMA, Signal, extent, flicker, noise, resolution

SHORTEST_HOLD = 3
# An edge that takes longer than this share of the hold after it is a ramp.
LONGEST_EDGE = 0.1
SMALLEST_NOISY_STEP = 0.02
_SAMPLES_PER_LEVEL = 1000
FINAL_SHARE = 0.05
SAMPLES_BEFORE = 25
_STEPS_TO_JUDGE = 50
SMALLEST_STEP = 0.1
# At the crest of a sine the way out takes at least two thirds of the stay, so it is no onset.
ABRUPT = 0.4
_MOST_POINTS = 50_000
_SHORTEST_RESPONSE = 5
# With fewer, a signal is a flag, or a sensor at rest that jitters by a count.
_FEWEST_LEVELS = 4


@dataclass(frozen=True)
class LogStep:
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
    """The steps of a command, the times of its ramps and pulses, and that of its first change."""

    steps: list[LogStep]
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
        if grain:  # under noise, a ramp may show as the small jump that it begins with
            arrival = float(np.median(values[last : min(last + 8, until + 1)]))
            is_quick &= abs(arrival - target) <= max(least, 0.25 * abs(target - start))
        if is_quick and until - last >= SHORTEST_HOLD and abs(target - start) > least:
            edge = float(time[last] - time[first]) if last - first > 2 else 0.0
            steps.append(LogStep(float(time[first]), float(time[until]), start, target, edge))
        elif first <= len(values) - SHORTEST_HOLD:  # many logs end as the rig is switched off
            others.append(float(time[first]))
    return Changes(steps, others, moved_at)


def _level(values: Floats, grain: float) -> float:
    return float(np.median(values) if grain else values[-1])


def _runs(rows: NDArray[np.intp], linked: NDArray[np.bool_]) -> list[tuple[int, int]]:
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


def final_level(values: Floats) -> float:
    return float(np.median(values[-max(round(FINAL_SHARE * len(values)), 1) :]))


def level_before(response: Signal, time: float) -> float:
    """The last sample, or the median of the last few if they differ by noise alone."""
    row = max(int(response.time.searchsorted(time)), 1)
    recent = response.values[max(row - SAMPLES_BEFORE, 0) : row]
    if np.ptp(recent) > 6 * noise(recent):
        recent = recent[-3:] if noise(recent) else recent[-1:]
    return float(np.median(recent))


def moves(response: Signal, steps: Sequence[LogStep]) -> Floats:
    """A row for each of the first steps: start, target, and the response before and after."""
    rows = [
        (step.start, step.target, level_before(response, step.time), final_level(held))
        for step in steps[:_STEPS_TO_JUDGE]
        if len(held := response.between(step.time, step.end).values)
    ]
    return np.array(rows).reshape(-1, 4)


def miss(response: Signal, steps: Sequence[LogStep]) -> float:
    """By what share of a step the response typically ends away from the command."""
    # At zero any proportional signal seems to follow, and a heater is off.
    start, target, _, after = moves(response, [s for s in steps if s.target] or steps).T
    if not len(start):
        return np.inf
    heights = _apart(target, start, response.turn)
    misses = _apart(after, target, response.turn) / np.where(heights, heights, response.turn)
    return float(np.minimum(misses, 10).mean())


def miss_before(response: Signal, step: LogStep) -> float:
    """By what share of a step the response was away from the command before it."""
    before = np.array(level_before(response, step.time))
    return float(_apart(before, np.array(step.start), response.turn)) / step.height


def _apart(one: Floats, other: Floats, turn: float) -> Floats:
    return np.abs((one - other + turn / 2) % turn - turn / 2 if turn else one - other)


def answers(signal: Signal, steps: Sequence[LogStep]) -> bool:
    """Whether the steps shift its level by more than its noise and its own wandering."""
    _, _, before, after = moves(signal, steps).T
    shift = float(np.abs(after - before).max(initial=0.0))
    return shift > max(8 * noise(signal.values), 0.15 * extent(signal.values))


def swings(signal: Signal, step: LogStep) -> bool:
    """Whether it is far from rest at the end of a step, as in a loop that is unstable."""
    held = signal.between(step.time, step.end).values
    return len(held) > 0 and bool(
        np.ptp(held[-len(held) // 5 :]) > 0.15 * np.ptp(held) + 8 * noise(held)
    )


def gain(response: Signal, steps: Sequence[LogStep]) -> float:
    """How far the response typically moves for each unit of the command."""
    start, target, before, after = moves(response, steps).T
    return float(np.median((after - before) / (target - start))) if len(start) else 0.0


def opening_step(response: Signal, level: float, end: float, least: float = 0.0) -> LogStep | None:
    """The step of a log that begins with its set point applied, if the response heads there."""
    values = response.between(-np.inf, end).values
    if len(values) < 4:
        return None
    distance = abs(level - values[0])
    remaining = float(np.median(np.abs(values[-max(len(values) // 4, 2) :] - level)))
    if distance <= max(least, 8 * noise(values), 2 * remaining):
        return None
    return LogStep(float(response.time[0]), end, float(values[0]), level)


def find_onsets(response: Signal, must_rest: bool = True) -> list[LogStep]:
    """Where a response leaves one level for another. Without `must_rest` it need not arrive."""
    values, time = response.values, np.append(response.time, math.inf)
    if len(values) < _SHORTEST_RESPONSE or (span := extent(values)) <= 0:
        return []
    if len(np.unique(values[:: len(values) // _MOST_POINTS + 1])) < _FEWEST_LEVELS:
        return []
    sigma, count = noise(values), resolution(values)
    width = max(math.ceil(len(values) / _MOST_POINTS), math.ceil((250 * sigma / span) ** 2))
    width = min(width, max(len(values) // 100, 1))
    points = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
    calm = max(SMALLEST_STEP / 4 * span, 6 * sigma / math.sqrt(width))
    travel = max(min(4 * calm, 0.5 * span), 2.5 * count, 4 * sigma)
    onsets = [
        _refine(values, rest * width, left * width, (gone + 1) * width, travel, sigma)
        for rest, left, gone in _departures(points, max(calm, 1.2 * count), travel)
    ]
    onsets = sorted(dict(onsets).items())
    steps = []
    for number, (row, start) in enumerate(onsets):
        until = onsets[number + 1][0] if number + 1 < len(onsets) else len(values)
        held = values[row:until]
        if len(held) < _SHORTEST_RESPONSE or abs(final_level(held) - start) < 5.5 * count:
            continue
        is_gone = not must_rest and abs(final_level(held) - start) > 0.9 * span
        if is_gone or _comes_to_rest(held, start, travel, sigma):
            steps.append(LogStep(float(time[row]), float(time[until]), start, final_level(held)))
    return steps


def find_ramps(command: Signal) -> list[LogStep]:
    """Moves along a straight line to a level that is then held. Empty if it does anything else."""
    ramps, sigma = [], noise(command.values)
    for step in find_onsets(command):
        held = command.between(step.time, step.end)
        share = (held.values - step.start) / (step.target - step.start)
        tolerance = 0.01 + 1.5 * max(sigma, resolution(held.values) / 2) / step.height
        rising = slice(int((share > 0.25).argmax()), int((share > 0.9).argmax()))
        if rising.stop - rising.start < 4:
            return []
        since = held.time - step.time
        slope, offset = np.polyfit(since[rising], share[rising], 1)
        edge = (1 - offset) / slope
        errors = (share - np.minimum(offset + slope * since, 1))[rising.start :]
        corner = errors[since[rising.start :] < 1.5 * edge]
        if not 0 < edge < 0.7 * since[-1] or np.sqrt(np.mean(corner**2)) > tolerance:
            return []
        ramps.append(replace(step, edge=float(edge)))
    return ramps


def _departures(points: Floats, calm: float, travel: float) -> list[tuple[int, int, int]]:
    """For each: where the rest began, where it ended, and where the signal had clearly gone."""
    found: list[tuple[int, int, int]] = []
    listed = points.tolist()
    anchor, latest = 0, 0
    for row, value in enumerate(listed):
        if abs(value - listed[anchor]) <= calm / 2 or row <= latest:
            continue
        level, anchor = listed[anchor], row
        rest = row - _count_within(points[latest:row][::-1], level, calm)
        is_first = rest == 0 and not found
        reach = len(points) if is_first else row + math.ceil(ABRUPT * (row - rest) / 2)
        way = _count_within(points[row:reach], level, travel)
        if row + way < min(reach, len(points)) and (is_first or row - rest >= 4):
            found.append((rest if way <= row - rest else row, row, row + way))
            anchor = latest = row + way
    return found


def _count_within(points: Floats, level: float, distance: float) -> int:
    """How many points pass before one is farther from the level. Looks no farther than it must."""
    count = 16
    while True:
        beyond = np.abs(points[:count] - level) > distance
        if beyond.any():
            return int(beyond.argmax())
        if count >= len(points):
            return len(points)
        count *= 8


def _refine(
    values: Floats, rest: int, left: int, gone: int, travel: float, sigma: float
) -> tuple[int, float]:
    """The first row of the move, and the level before it."""
    if left - rest >= 4:
        before = values[(rest + left) // 2 : left]
        level = float(np.median(before))
        scatter = MAD_TO_SIGMA * float(np.median(np.abs(before - level)))
    else:
        rest, level, scatter = 0, float(values[0]), sigma
    away = (values[rest:gone] - level) * np.sign(values[gone - 1] - level)
    still = (away <= min(2 * scatter, travel / 2)).nonzero()[0]
    row = rest + (int(still[-1]) + 1 if len(still) else 0)
    return (0 if row == 1 else row), level


def _comes_to_rest(held: Floats, start: float, travel: float, sigma: float) -> bool:
    """A ramp, a lasting oscillation and a pulse that returns do not."""
    height = abs(final_level(held) - start)
    third, last = np.array_split(held[len(held) // 2 :], 2)
    return bool(
        height > max(travel, 0.25 * float(np.abs(held - start).max()))
        and abs(np.median(last) - np.median(third)) < 0.18 * height
        and np.ptp(last) < 0.6 * height + 8 * sigma
    )
