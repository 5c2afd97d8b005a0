"""Finds steps where the log has no command: the response leaves one level and rests at another."""

from __future__ import annotations

import math

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.cleaning import MAD_TO_SIGMA, extent, noise, resolution
from hil.analysis.logs.levels import final_level
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.steps import Step

SMALLEST_STEP = 0.1
# At the crest of a sine the way out takes at least two thirds of the stay, so it is no onset.
ABRUPT = 0.4
_MOST_POINTS = 50_000
_SHORTEST_RESPONSE = 5


def find_onsets(response: Signal) -> list[Step]:
    values, time = response.values, np.append(response.time, math.inf)
    if len(values) < _SHORTEST_RESPONSE or (span := extent(values)) <= 0:
        return []
    sigma = noise(values)
    width = max(math.ceil(len(values) / _MOST_POINTS), math.ceil((250 * sigma / span) ** 2))
    width = min(width, max(len(values) // 100, 1))
    points = values[: len(values) // width * width].reshape(-1, width).mean(axis=1)
    calm = max(SMALLEST_STEP / 4 * span, 6 * sigma / math.sqrt(width))
    travel = max(min(4 * calm, 0.5 * span), 2.5 * resolution(values), 4 * sigma)
    onsets = [
        _refine(values, rest * width, left * width, (gone + 1) * width, travel, sigma)
        for rest, left, gone in _departures(points, max(calm, 1.2 * resolution(values)), travel)
    ]
    onsets = sorted(dict(onsets).items())
    steps = []
    for number, (row, start) in enumerate(onsets):
        until = onsets[number + 1][0] if number + 1 < len(onsets) else len(values)
        held = values[row:until]
        if len(held) >= _SHORTEST_RESPONSE and _comes_to_rest(held, start, travel, sigma):
            steps.append(Step(float(time[row]), float(time[until]), start, final_level(held)))
    return steps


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
