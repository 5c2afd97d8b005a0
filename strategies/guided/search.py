"""Draws many candidates, lets the models rank them, and evaluates the most promising few."""

import math
from collections import deque
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.cma import sibling_covariance
from strategies.guided.cloud import Cloud
from strategies.guided.models import FEWEST_POINTS, Anatomy, PartModels
from strategies.scored import Indices, Scored

POOL = 192
SHORTLIST = POOL // 4
DRAWS = 16
# With more candidates a batch, their number explores enough, and weighing doubt only costs time.
WEIGHED_BATCH = 4
RECALLED = 30
# Once the cloud has shrunk this far, it has found what it can.
NARROWEST = 0.04
# Standard deviations, as shares of the ranges: at first, and at a restart with three coordinates.
FIRST_WIDTH, WIDTH_IN_THREE = 0.18, 0.25
GROWTH = 1.02
# While everything fails, the cloud widens by this much a batch.
FLIGHT = 1.2
# A run is stuck after this many batches, and one more a coordinate, without that share of gain.
PATIENCE, LEAST_GAIN = 25, 0.02


class Guided(Strategy):
    """It searches the unit cube, and must `observe` the parts of what it is told.

    `population` is the number of candidates in a batch. `shape` is the covariance of the first
    ones, in place of what `spread` and `correlation` give. With `growing`, a small `spread` is
    only how each run begins.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        anatomy: Anatomy,
        population: int | None = None,
        correlation: float = 0.5,
        shape: Array | None = None,
        growing: bool = False,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        if population is not None:
            population = min(checks.whole_number("population", population, 1), POOL)
        self._population = population
        self._anatomy = anatomy
        self._models = PartModels(anatomy.parts, self.dimension)
        # The more coordinates move, the less is left of the start.
        width = WIDTH_IN_THREE * (3 / max(self.dimension, 3)) ** (1 / 6)
        siblings = sibling_covariance(self.groups, correlation)
        self._wide_shape = width**2 * siblings
        first_width = min(width, FIRST_WIDTH)
        self._first_shape = ((growing and self.spread) or first_width) ** 2 * siblings
        if shape is None:
            shape = (self.spread or first_width) ** 2 * siblings
        self._home = np.full(self.dimension, 0.5) if self.start is None else self.start
        self._cloud = Cloud(self._home, shape)
        self._room = width / self.spread if growing and self.spread else 1.0
        self._first_room = self._room
        self._narrowest = NARROWEST * min(width, 4 * self._cloud.extent)
        self._recent: deque[Array] = deque([self._home], maxlen=RECALLED)
        self._guess, self._level = self._home, math.inf
        self._champion, self._champion_level = self._home, math.inf
        self._champion_shape = self._wide_shape
        self._mark = math.inf
        self._evaluations = self._restarts = self._idle = 0
        self._sampled = self._pool = np.empty((0, self.dimension))
        self._values = np.empty(0)
        self._chosen: Indices = np.empty(0, dtype=np.intp)

    @property
    def shape(self) -> Array:
        """The covariance that candidates are now drawn with, or were near the recommendation."""
        return (
            self._champion_shape if self._champion_level < self._level else self._cloud.covariance
        )

    def observe(self, point: Array, part: int, readings: Array | None) -> None:
        """Any measurement counts, asked for or not. None is a failure."""
        self._models.observe(self.box.to_unit(point), part, readings)

    def _propose(self) -> Array:
        self._sampled = self._cloud.sample(POOL, self.rng)
        self._pool = confine(self._sampled, "reflect", self.rng)
        if self._models.is_fitted:
            self._chosen = self._most_promising(self._batch_size())
        else:
            self._chosen = np.arange(min(max(self.dimension + 1, FEWEST_POINTS), SHORTLIST))
        return self._pool[self._chosen]

    def _batch_size(self) -> int:
        """Batches grow in a long run, so that thinking stays a small share of it."""
        fewest = math.ceil(self.dimension / 3) * (1 + self._restarts // 3)
        usual = max(fewest, self._evaluations // (16 + 3 * self.dimension))
        return self._population or min(usual, SHORTLIST)

    def _most_promising(self, count: int) -> Indices:
        points = self._anatomy.nearest(self._pool)
        expected, surcharges = self._models.predict(points), self._surcharges(points)
        self._values = self._anatomy.value(expected) + surcharges
        order = np.argsort(self._values, kind="stable")
        if count <= WEIGHED_BATCH:
            order = order[:SHORTLIST]
            possible = expected[order] + self._models.errors(points[order], DRAWS, self.rng)
            values = self._anatomy.value(possible) + surcharges[order]
            gains = np.maximum(self._level - values, 0.0).mean(axis=0)
            order = order[np.argsort(-gains, kind="stable")]
        return order[:count]

    def _learn(self, batch: Scored) -> None:
        self._evaluations += len(batch)
        if self._models.can_fit:
            self._adapt(batch)
            self._grow()
        elif self._models.has_success or self._champion_level < math.inf:
            self._cloud.retreat(self._home if self._record is None else self._record.unit[0])
        elif self._cloud.extent < WIDTH_IN_THREE:
            self._cloud.widen(FLIGHT)
        if self._cloud.extent < self._narrowest or self._idle > PATIENCE + self.dimension:
            self._restart()

    def _adapt(self, batch: Scored) -> None:
        was_fitted = self._models.is_fitted
        self._models.fit(self._cloud.mean, self._cloud.widths)
        self._models.calibrate(batch.unit, batch.values, self._anatomy)
        # One point is much news to models that have few, and little to models that have many.
        if not was_fitted or len(batch) <= WEIGHED_BATCH:
            self._values = self._expected(self._pool)
        self._pool[self._chosen], self._values[self._chosen] = batch.unit, batch.values
        self._cloud.adapt(self._sampled, self._pool, self._values)
        self._recent.extend(batch.unit[batch.values <= np.median(batch.values)])
        known = np.array([*self._recent, self._guess, self._cloud.mean])
        levels = self._expected(known)
        self._guess, self._level = known[levels.argmin()], float(levels.min())
        if self._level < self._mark - LEAST_GAIN * abs(self._level):
            self._mark, self._idle = self._level, 0
        else:
            self._idle += 1

    def _grow(self) -> None:
        if self._room > 1:
            self._room /= GROWTH
            self._cloud.widen(GROWTH)

    def _expected(self, points: Array) -> Array:
        points = self._anatomy.nearest(points)
        return self._anatomy.value(self._models.predict(points)) + self._surcharges(points)

    def _surcharges(self, points: Array) -> Array:
        return self._anatomy.failure_cost * self._models.risk(points) + self._models.bias(points)

    def _restart(self) -> None:
        """In turn around the best so far, which mends a near miss, and afresh."""
        if self._level < self._champion_level:
            self._champion, self._champion_level = self._guess, self._level
            self._champion_shape = self._cloud.covariance
        self._restarts += 1
        mean, shape = self._champion, self._wide_shape
        if self._restarts % 2 == 0:
            # Models that know the trap would lead straight back into it.
            self._models = PartModels(self._anatomy.parts, self.dimension)
            mean, shape = self._home, self._first_shape
        self._room = self._first_room
        self._cloud = Cloud(mean, shape if self._room == 1 else self._first_shape)
        self._recent.clear()
        self._guess, self._level, self._mark = mean, math.inf, math.inf
        self._evaluations = self._idle = 0

    def _estimate(self) -> Array:
        return self._champion if self._champion_level < self._level else self._guess
