"""Figures and features in words."""

from __future__ import annotations

import math

from fuzzy_quality.rules import WORST
from hil.core.wording import span
from hil.rig.objectives import EXCURSIONS
from hil.rig.requirements import TIMES

_FEATURES = {
    "reach_time": ("Reach time", "until within 5 % of the step"),
    "overshoot": ("Overshoot", "largest error after arriving"),
    "ring_down": ("Ring-down", "from arriving until it stays in the band"),
    "rise_time": ("Rise time", "from 10 % to 90 % of the step"),
    "settling_time": ("Settling time", "until it stays in the band"),
    "undershoot": ("Undershoot", "farthest point behind the start"),
    "oscillation": ("Oscillation", "squared error while it rings"),
}


def number(value: float, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:.{max(digits, 6)}g}"


def grade(value: float) -> str:
    return f"{value:.2f}"


def grade_place(value: float) -> float:
    """Where a grade lies on a log scale from the best to the worst, in percent."""
    return round(100 * math.log(min(max(value, 1.0), WORST), WORST), 1)


def feature_title(name: str) -> str:
    return _FEATURES[name][0] if name in _FEATURES else name


def feature_meaning(name: str) -> str:
    return _FEATURES[name][1] if name in _FEATURES else "a feature of the rig file's own"


def feature_value(name: str, value: float | None, unit: str) -> str:
    """`unit` is that of the response."""
    if value is None:
        return "never"
    if name in TIMES:
        return span(value)
    return f"{number(value)} {unit if name in EXCURSIONS else ''}".rstrip()


def step_title(start: float, target: float, unit: str) -> str:
    return f"{number(start, 6)} → {number(target, 6)} {unit}".rstrip()
