"""The grade of `inference` without its sampled sets: a search needs it for every step."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Mapping

from fuzzy_quality.allowance import interpolate
from fuzzy_quality.rules import BEST, FAILED, HALF_WIDTH, WORST, Rules, premises


def grade_ratios(ratios: Mapping[str, float], rules: Mapping[str, Rules] | None = None) -> float:
    """The grade, from 1 to 26, of features given as ratios to their allowed values."""
    centre = veto = penalty = weight = 0.0
    for _, ratio, own in premises(ratios, rules):
        # Under triangles that sum to one, the centre of singletons is linear interpolation.
        centre += own.weight * interpolate(ratio, own.peaks, own.grades)
        veto += interpolate(ratio, own.peaks, own.vetoes)
        penalty += own.weight * _penalty(ratio, own)
        weight += own.weight
    return min(school_grade(centre / weight, veto) + penalty / weight, WORST)


def school_grade(centre: float, veto: float) -> float:
    """Module 1's grade, from the centre of its singletons and the sum of its vetoes."""
    return min(max(_centroid(centre, veto), BEST), FAILED)


def _penalty(ratio: float, rules: Rules) -> float:
    peaks, points = rules.penalty_peaks, rules.penalties
    right = bisect_right(peaks, ratio)
    if right == 0:
        return points[0]
    if right == len(peaks):
        return points[-1]
    share = math.log(ratio / peaks[right - 1]) / math.log(peaks[right] / peaks[right - 1])
    return points[right - 1] + share * (points[right] - points[right - 1])


def _centroid(centre: float, veto: float) -> float:
    """Of max(0, parabola - veto·"too good"), in x = (u - centre)/HALF_WIDTH."""
    if veto == 0:
        return centre
    knee, foot = (BEST - centre) / HALF_WIDTH, (FAILED - centre) / HALF_WIDTH
    slope = veto / (foot - knee)
    pieces = (
        _moments(-1.0, knee, 1 - veto, 0.0),
        _moments(knee, foot, 1 - slope * foot, slope),
        _moments(foot, 1.0, 1.0, 0.0),
    )
    area = sum(piece[0] for piece in pieces)
    if area < 1e-12:
        return FAILED
    return centre + HALF_WIDTH * sum(piece[1] for piece in pieces) / area


def _moments(low: float, high: float, a: float, b: float) -> tuple[float, float]:
    """The area and first moment of max(0, a + b·x - x²) from `low` to `high`."""
    discriminant = b * b / 4 + a
    if discriminant <= 0:
        return 0.0, 0.0
    root = math.sqrt(discriminant)
    low, high = max(low, b / 2 - root), min(high, b / 2 + root)
    if low >= high:
        return 0.0, 0.0
    d1, d2, d3, d4 = high - low, high**2 - low**2, high**3 - low**3, high**4 - low**4
    return a * d1 + b * d2 / 2 - d3 / 3, a * d2 / 2 + b * d3 / 3 - d4 / 4
