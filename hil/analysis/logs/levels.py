"""Where a response stands before and after a step, and whether it follows a command."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.cleaning import noise
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.steps import Step

FINAL_SHARE = 0.05
SAMPLES_BEFORE = 25
_STEPS_TO_JUDGE = 50


def final_level(values: Floats) -> float:
    return float(np.median(values[-max(round(FINAL_SHARE * len(values)), 1) :]))


def level_before(response: Signal, time: float) -> float:
    """The last sample, or the median of the last few if they differ by noise alone."""
    row = max(int(response.time.searchsorted(time)), 1)
    recent = response.values[max(row - SAMPLES_BEFORE, 0) : row]
    if np.ptp(recent) > 6 * noise(recent):
        recent = recent[-3:] if noise(recent) else recent[-1:]
    return float(np.median(recent))


def moves(response: Signal, steps: Sequence[Step]) -> Floats:
    """A row for each of the first steps: start, target, and the response before and after."""
    rows = [
        (step.start, step.target, level_before(response, step.time), final_level(held))
        for step in steps[:_STEPS_TO_JUDGE]
        if len(held := response.between(step.time, step.end).values)
    ]
    return np.array(rows).reshape(-1, 4)


def miss(response: Signal, steps: Sequence[Step]) -> float:
    """By what share of a step the response typically ends away from the command."""
    start, target, _, after = moves(response, steps).T
    if not len(start):
        return np.inf
    misses = np.abs(after - target) / np.abs(target - start)
    # The mean, since at a level of zero any proportional signal seems to follow.
    return float(np.minimum(misses, 10).mean())


def gain(response: Signal, steps: Sequence[Step]) -> float:
    """How far the response typically moves for each unit of the command."""
    start, target, before, after = moves(response, steps).T
    return float(np.median((after - before) / (target - start))) if len(start) else 0.0


def opening_step(response: Signal, level: float, end: float, least: float = 0.0) -> Step | None:
    """The step of a log that begins with its set point applied, if the response heads there."""
    values = response.between(-np.inf, end).values
    if len(values) < 4:
        return None
    distance = abs(level - values[0])
    remaining = float(np.median(np.abs(values[-max(len(values) // 4, 2) :] - level)))
    if distance <= max(least, 8 * noise(values), 2 * remaining):
        return None
    return Step(float(response.time[0]), end, float(values[0]), level)
