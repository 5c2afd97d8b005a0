"""Approximate grades of very many responses at once, for a model that predicts features."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from fuzzy_quality.closed_form import school_grade
from fuzzy_quality.quality import SPREAD_WEIGHT, Quality
from fuzzy_quality.response import REACHED_WITHIN, WIDEST_BAND
from fuzzy_quality.rules import BEST, FAILED, WORST, Rules, default_rules
from fuzzy_quality.trace import Floats, Trace

# Beyond this many vetoes, every response has failed.
MOST_VETOES = 6.0
GRID = 61
# An outline is denser early on, and linear within this many bands of the target.
TIME_EXPONENT = 1.5
LINEAR_WITHIN = 3.0
# Means over stretches of samples hide the noise and the very peaks, which a narrower band offsets.
SHARE_OF_BAND = 0.93
LARGEST_SQUASHED = 30.0


def grade_many(
    ratios: Floats, names: Sequence[str], rules: Mapping[str, Rules] | None = None
) -> Floats:
    """`grade_ratios` over the last axis, which holds the named features.

    The school grade is interpolated in a table, so about one in a hundred is off by over 0.05.
    """
    from scipy.ndimage import map_coordinates

    chosen = [(rules or {}).get(name) or default_rules(name) for name in names]
    weight = sum(own.weight for own in chosen)
    centre, veto, penalty = np.zeros((3, *ratios.shape[:-1]))
    for index, own in enumerate(chosen):
        ratio = ratios[..., index]
        centre += own.weight / weight * np.interp(ratio, own.peaks, own.grades)
        veto += np.interp(ratio, own.peaks, own.vetoes)
        size = np.log(np.maximum(ratio, own.penalty_peaks[0]))
        penalty += own.weight / weight * np.interp(size, np.log(own.penalty_peaks), own.penalties)
    places = np.array([(centre - BEST) / (FAILED - BEST), np.sqrt(veto / MOST_VETOES)]) * (GRID - 1)
    school = map_coordinates(_school_grades(), places, order=1, mode="nearest")
    return np.asarray(np.minimum(school + penalty, WORST))


def grade_passes(grades: Floats) -> Floats:
    """`grade_pass` over the last axis."""
    spread = grades.std(axis=-1, ddof=1) if grades.shape[-1] > 1 else 0.0
    return np.asarray(grades.mean(axis=-1) + SPREAD_WEIGHT * spread)


class Outlines:
    """Coarse outlines of the errors of some steps, from which their ring-down can be read.

    Unlike ring-down, which jumps whenever a swing leaves the band, an outline changes smoothly
    with a controller's parameters. Each step is its requirements, start, target and hold.
    """

    POINTS = 48

    def __init__(self, steps: Sequence[tuple[Quality, float, float, float]]):
        self._steps = steps
        heights = [(quality, abs(target - start)) for quality, start, target, _ in steps]
        self._bands = [min(q.band.at(height), WIDEST_BAND * height) for q, height in heights]
        in_bands = np.array([height for _, height in heights]) / self._bands
        self._allowed = np.array([quality.ring_down.at(height) for quality, height in heights])
        self._reached = _squashed(-np.maximum(REACHED_WITHIN * in_bands, 1))
        self._holds = np.array([hold for *_, hold in steps])
        self._edges = self._holds[:, None] * np.linspace(0, 1, self.POINTS + 1) ** TIME_EXPONENT
        self._times = (self._edges[:, 1:] + self._edges[:, :-1]) / 2

    def of(self, index: int, trace: Trace) -> Floats:
        """The mean error over each stretch of one step, positive beyond the target."""
        (_, start, target, _), count = self._steps[index], len(trace)
        firsts = np.minimum(trace.time.searchsorted(self._edges[index, :-1]), count - 1)
        # A stretch without a sample gets the next one. np.diff with `append` is far slower.
        lengths = np.maximum(np.concatenate([firsts[1:], [count]]) - firsts, 1)
        means = np.add.reduceat(trace.response, firsts) / lengths
        return _squashed((means - target) * math.copysign(1, target - start) / self._bands[index])

    def ring_down(self, outlines: Floats) -> Floats:
        """The ratios, from (..., steps, points). As in the grade, they grow with the error left."""
        sizes, band, end = np.abs(outlines), _squashed(np.array(SHARE_OF_BAND)), self.POINTS - 1
        last = end - (sizes > band)[..., ::-1].argmax(axis=-1)
        has_reached = outlines >= self._reached[:, None]
        reach = self._crossing(outlines, has_reached.argmax(axis=-1) - 1, self._reached)
        reach = np.where(has_reached.any(axis=-1), reach, self._holds)
        ratio = np.maximum(self._crossing(sizes, last, band) - reach, 0.0) / self._allowed
        left = LINEAR_WITHIN * np.sinh(np.minimum(sizes[..., -1], LARGEST_SQUASHED))
        unsettled = np.maximum(ratio, 1.0) * np.sqrt(np.maximum(left, 1.0))
        return np.where(left > SHARE_OF_BAND, unsettled, np.where(last == end, 0.0, ratio))

    def _crossing(self, curves: Floats, before: np.ndarray, level: Floats) -> Floats:
        """When each curve passes `level`, between its point `before` and the next."""
        # np.clip and np.take_along_axis would take most of the time when there are few curves.
        points = np.maximum(before, 0), np.minimum(before + 1, self.POINTS - 1)
        rows = np.indices(before.shape, sparse=True)
        first, second = (curves[*rows, point] for point in points)
        early, late = (self._times[np.arange(len(self._times)), point] for point in points)
        share = (level - first) / np.where(first == second, np.inf, second - first)
        return np.asarray(early + np.minimum(np.maximum(share, 0.0), 1.0) * (late - early))


def _squashed(bands: Floats) -> Floats:
    return np.arcsinh(bands / LINEAR_WITHIN)


@cache
def _school_grades() -> Floats:
    vetoes = MOST_VETOES * np.linspace(0, 1, GRID) ** 2
    centres = np.linspace(BEST, FAILED, GRID)
    return np.array([[school_grade(c, v) for v in vetoes.tolist()] for c in centres.tolist()])
