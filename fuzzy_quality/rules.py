"""The terms and rules of the fuzzy grade, as data."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

from fuzzy_quality.response import UngradableError

BEST = 1.0
FAILED = 6.0
MOST_PENALTY = 20.0
WORST = FAILED + MOST_PENALTY
# Half the width of the output parabola. It is constant, or the grade would not be monotone.
HALF_WIDTH = 5.0


@dataclass(frozen=True)
class Rules:
    """The rules that have one feature as their premise.

    Terms are triangles that sum to one, each peaking at a ratio. In module 1, term i concludes
    the grade `grades[i]`, and forbids "too good" `vetoes[i]` times. In module 2, on a log axis,
    term i concludes `penalties[i]` points. `weight` is the feature's share in both means.
    """

    peaks: tuple[float, ...] = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5)
    grades: tuple[float, ...] = (1.0, 2.0, 3.0, 4.0, 5.0, 6.0)
    vetoes: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 1.0, 2.0)
    penalty_peaks: tuple[float, ...] = (1.5, 4.5, 15.0, 150.0)
    penalties: tuple[float, ...] = (0.0, 6.0, 10.0, 20.0)
    weight: float = 1.0

    def __post_init__(self) -> None:
        _check_peaks("peaks", self.peaks)
        _check_peaks("penalty_peaks", self.penalty_peaks)
        if self.penalty_peaks[0] == 0:
            raise ValueError("penalty_peaks lie on a log axis, so they must be above zero")
        _check_conclusions("grades", self.grades, len(self.peaks), BEST, FAILED)
        _check_conclusions("vetoes", self.vetoes, len(self.peaks), 0.0, 100.0)
        _check_conclusions("penalties", self.penalties, len(self.penalty_peaks), 0, MOST_PENALTY)
        if not 0 < self.weight < math.inf:
            raise ValueError("weight must be above zero")


def _check_peaks(name: str, peaks: Sequence[float]) -> None:
    if len(peaks) < 2 or not all(0 <= low < high < math.inf for low, high in pairwise(peaks)):
        raise ValueError(f"{name} must be two or more rising ratios, none below zero")


def _check_conclusions(
    name: str, conclusions: Sequence[float], count: int, least: float, most: float
) -> None:
    if len(conclusions) != count:
        raise ValueError(f"{name} needs one entry for each of the {count} terms")
    if not all(least <= low <= high <= most for low, high in pairwise(conclusions)):
        raise ValueError(f"{name} must lie within {least:g} to {most:g}, and never fall")


_TIME_TO_ARRIVE = Rules(
    peaks=(0.45, 0.55, 0.67, 0.82, 1.0, 1.4), penalty_peaks=(1.4, 4.2, 14.0, 140.0)
)
_OWN_DEFAULTS = {
    "reach_time": _TIME_TO_ARRIVE,
    "rise_time": _TIME_TO_ARRIVE,
    "oscillation": Rules(
        peaks=(0.0, 0.75, 1.5),
        grades=(1.0, 4.0, 6.0),
        vetoes=(0.0, 0.0, 2.0),
        penalty_peaks=(1.5, 15.0, 150.0),
        penalties=(0.0, 8.0, 20.0),
    ),
}
_GENERAL_DEFAULT = Rules()


def default_rules(feature: str) -> Rules:
    return _OWN_DEFAULTS.get(feature, _GENERAL_DEFAULT)


def premises(
    ratios: Mapping[str, float], rules: Mapping[str, Rules] | None
) -> list[tuple[str, float, Rules]]:
    """Each feature with its ratio and its rules. NaN is refused: it would fire some term."""
    if not ratios:
        raise UngradableError("a grade needs at least one feature")
    found = []
    for name, ratio in ratios.items():
        if not ratio >= 0:
            raise UngradableError(f"the ratio of {name} is {ratio}")
        found.append((name, ratio, (rules and rules.get(name)) or default_rules(name)))
    return found
