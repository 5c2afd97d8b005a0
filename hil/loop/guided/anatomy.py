"""How the grade is made of readings that change smoothly with the parameters.

Ring-down does not: it jumps whenever a swing leaves the band. So a coarse outline of the error is
predicted instead, and the ring-down is read from that.
"""

from __future__ import annotations

import math

import numpy as np

from fuzzy_quality import StepGrade, Trace
from fuzzy_quality.many import grade_many
from fuzzy_quality.quality import SPREAD_WEIGHT
from fuzzy_quality.response import REACHED_WITHIN, WIDEST_BAND
from fuzzy_quality.rules import WORST
from fuzzy_quality.trace import Floats
from hil.rig.file import Rig
from strategies.guided.models import WINDOW

# Ratios are modelled as logarithms, and this keeps differences near zero from looming large.
RATIO_OFFSET = 0.25
POINTS = 48
# The outline is denser early on, and linear within this many bands of the target.
CROWDING = 1.5
LINEAR_WITHIN = 3.0
# Means over stretches of samples hide the noise and the very peaks, which a narrower band offsets.
INSIDE = 0.93
WILDEST = 30.0
# A mean outline knows nothing of the steps that leave the band by chance, but their grades do.
# They are rough, and get this share only once the models have all the points that they can hold.
DIRECT_SHARE = 0.5


class PassAnatomy:
    """A part is one step of the experiment on one case. Its readings are ratios, grade, outline."""

    failure_cost = WORST

    def __init__(self, rig: Rig):
        self._rig, self._quality = rig, rig.quality
        self._steps, self._hold = rig.tables.experiment.steps, rig.tables.experiment.hold
        self._cases = list(rig.units)
        self.parts = len(self._steps) * len(self._cases)
        self._names = [name for name in rig.quality.feature_names if name != "ring_down"]
        heights = [abs(target - start) for start, target in self._steps] * len(self._cases)
        in_bands = np.array([height / self._band(height) for height in heights])
        self._allowed = np.array([rig.quality.ring_down.at(height) for height in heights])
        self._reached = _squashed(-np.maximum(REACHED_WITHIN * in_bands, 1))
        self._edges = self._hold * np.linspace(0, 1, POINTS + 1) ** CROWDING
        self._times = (self._edges[1:] + self._edges[:-1]) / 2
        self._read = 0
        self._is_stepped = any(parameter.step for parameter in rig.space.parameters)

    def part_of(self, case: str | None, position: int) -> int:
        return self._cases.index(case) * len(self._steps) + position

    def readings(self, trace: Trace, graded: StepGrade) -> Floats:
        self._read += 1
        ratios = np.array([*(graded.readings[name].ratio for name in self._names), graded.grade])
        outline = self._outline(trace, graded) / self._band(abs(graded.target - graded.start))
        return np.concatenate([np.log(ratios + RATIO_OFFSET), _squashed(outline)])

    def value(self, readings: Floats) -> Floats:
        count = len(self._names)
        sizes = np.exp(np.minimum(readings[..., : count + 1], WILDEST)) - RATIO_OFFSET
        direct = sizes[..., count].copy()
        sizes[..., count] = self._ring_down(readings[..., count + 1 :])
        derived = grade_many(sizes, [*self._names, "ring_down"], self._quality.rules)
        share = DIRECT_SHARE * min(self._read / (WINDOW * self.parts), 1.0)
        grades = share * direct + (1 - share) * derived
        grades = grades.reshape(*grades.shape[:-1], len(self._cases), len(self._steps))
        passes = grades.mean(axis=-1)
        if len(self._steps) > 1:
            passes += SPREAD_WEIGHT * grades.std(axis=-1, ddof=1)
        return np.asarray(passes.mean(axis=-1) if self._rig.rule == "mean" else passes.max(axis=-1))

    def nearest(self, points: Floats) -> Floats:
        if not self._is_stepped:
            return points
        return np.array([self._rig.space.point(self._rig.space.values(point)) for point in points])

    def _band(self, height: float) -> float:
        return min(self._quality.band.at(height), WIDEST_BAND * height)

    def _outline(self, trace: Trace, graded: StepGrade) -> Floats:
        """The mean error over each stretch, positive beyond the target."""
        count = len(trace)
        firsts = np.minimum(trace.time.searchsorted(self._edges[:-1]), count - 1)
        # A stretch without a sample gets the next one. np.diff with `append` is far slower.
        lengths = np.maximum(np.concatenate([firsts[1:], [count]]) - firsts, 1)
        means = np.add.reduceat(trace.response, firsts) / lengths
        return np.asarray((means - graded.target) * math.copysign(1, graded.target - graded.start))

    def _ring_down(self, outlines: Floats) -> Floats:
        """As a ratio, and as in the grade it keeps growing with the error that is left."""
        sizes, band = np.abs(outlines), _squashed(np.array(INSIDE))
        last = POINTS - 1 - (sizes > band)[..., ::-1].argmax(axis=-1)
        has_reached = outlines >= self._reached[:, None]
        reach = self._crossing(outlines, has_reached.argmax(axis=-1) - 1, self._reached)
        reach = np.where(has_reached.any(axis=-1), reach, self._hold)
        ratio = np.maximum(self._crossing(sizes, last, band) - reach, 0.0) / self._allowed
        left = LINEAR_WITHIN * np.sinh(np.minimum(sizes[..., -1], WILDEST))
        unsettled = np.maximum(ratio, 1.0) * np.sqrt(np.maximum(left, 1.0))
        return np.where(left > INSIDE, unsettled, np.where(last == POINTS - 1, 0.0, ratio))

    def _crossing(self, curves: Floats, before: np.ndarray, level: Floats) -> Floats:
        """When each curve passes `level`, between its point `before` and the next."""
        pair = np.clip(before[..., None] + np.arange(2), 0, POINTS - 1)
        first, second = np.moveaxis(np.take_along_axis(curves, pair, axis=-1), -1, 0)
        share = np.clip((level - first) / np.where(first == second, np.inf, second - first), 0, 1)
        times = self._times[pair]
        return np.asarray(times[..., 0] + share * (times[..., 1] - times[..., 0]))


def _squashed(bands: Floats) -> Floats:
    return np.arcsinh(bands / LINEAR_WITHIN)
