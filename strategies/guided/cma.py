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
from strategies.guided.models import FEWEST_POINTS, CompositeObjective, PartModels
from strategies.scored import Indices, Scored

POOL = 192
SHORTLIST = POOL // 4
DRAWS = 16
# With more candidates a batch, their number explores enough, and weighing doubt only costs time.
SMALL_BATCH = 4
RECENT_POINTS = 30
# Once the distribution has shrunk this far, it has found what it can.
NARROWEST = 0.04
# Standard deviations, as shares of the ranges: at first, and at a restart with three coordinates.
FIRST_WIDTH, WIDTH_IN_THREE = 0.18, 0.25
GROWTH = 1.02
# While everything fails, the distribution widens by this much a batch.
GROWTH_ON_FAILURE = 1.2
# A run is stuck after this many batches, and one more a coordinate, without that share of gain.
PATIENCE, LEAST_GAIN = 25, 0.02
# The share of the covariance that each generation replaces.
COVARIANCE_RATE = 0.13
# Keeps the covariance invertible when some coordinate has been pinned down.
LEAST_VARIANCE = 1e-12


class SearchDistribution:
    """A normal distribution with the active rank-μ update of CMA-ES, and no step-size rule.

    That rule takes consistent moves for progress. Ranks from a model are always consistent, so it
    would widen the search for ever. Without it, the search narrows only where the value changes.
    """

    def __init__(self, mean: Array, covariance: Array) -> None:
        self.mean = mean
        self._reshape(covariance)

    @property
    def widths(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def extent(self) -> float:
        """The geometric mean of the standard deviations along its axes."""
        return float(np.exp(np.log(np.diag(self._factor)).mean()))

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(self.mean + rng.standard_normal((count, len(self.mean))) @ self._factor.T)

    def adapt(self, sampled: Array, placed: Array, values: Array) -> None:
        """`placed` is where the `sampled` points came to lie, once they were within bounds."""
        order = np.argsort(values, kind="stable")
        half = len(order) // 2
        weights = np.log((half + 0.5) / np.arange(1, len(order) + 1))
        positive, negative = (part / part.sum() for part in (weights[:half], weights[half:]))
        # Moved steps are too short across a bound, and would stall the search there.
        good, bad = placed[order[:half]] - self.mean, sampled[order[half:]] - self.mean
        negative *= len(self.mean) / (np.linalg.solve(self._factor, bad.T) ** 2).sum(axis=0)
        self.mean = self.mean + positive @ good
        self._reshape(
            self.covariance + COVARIANCE_RATE * (good.T * positive @ good - bad.T * negative @ bad)
        )

    def widen(self, factor: float) -> None:
        self._reshape(factor**2 * self.covariance)

    def recentre(self, point: Array) -> None:
        self.mean = point
        self._reshape(self.covariance / 2)

    def _reshape(self, covariance: Array) -> None:
        strengths, axes = np.linalg.eigh(covariance)
        self.covariance: Array = axes * np.maximum(strengths, LEAST_VARIANCE) @ axes.T
        self._factor: Array = np.linalg.cholesky(self.covariance)


class SurrogateAssistedCma(Strategy):
    """CMA-ES on the models' ranking. It searches the unit cube, and must `observe` every part.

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
        objective: CompositeObjective,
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
        self._objective = objective
        self._models = PartModels(objective.parts, self.dimension)
        # The more coordinates move, the less is left of the start.
        width = WIDTH_IN_THREE * (3 / max(self.dimension, 3)) ** (1 / 6)
        siblings = sibling_covariance(self.groups, correlation)
        self._wide_shape = width**2 * siblings
        first_width = min(width, FIRST_WIDTH)
        self._first_shape = ((growing and self.spread) or first_width) ** 2 * siblings
        if shape is None:
            shape = (self.spread or first_width) ** 2 * siblings
        self._origin = np.full(self.dimension, 0.5) if self.start is None else self.start
        self._distribution = SearchDistribution(self._origin, shape)
        self._growth_left = width / self.spread if growing and self.spread else 1.0
        self._first_growth = self._growth_left
        self._narrowest = NARROWEST * min(width, 4 * self._distribution.extent)
        self._recent: deque[Array] = deque([self._origin], maxlen=RECENT_POINTS)
        self._guess, self._level = self._origin, math.inf
        self._best_run, self._best_run_level = self._origin, math.inf
        self._best_run_shape = self._wide_shape
        self._mark = math.inf
        self._evaluations = self._restarts = self._stalled = 0
        self._sampled = self._pool = np.empty((0, self.dimension))
        self._values = np.empty(0)
        self._chosen: Indices = np.empty(0, dtype=np.intp)

    @property
    def shape(self) -> Array:
        """The covariance that candidates are now drawn with, or were near the recommendation."""
        return (
            self._best_run_shape
            if self._best_run_level < self._level
            else self._distribution.covariance
        )

    def observe(self, point: Array, part: int, readings: Array | None) -> None:
        """Any measurement counts, asked for or not. None is a failure."""
        self._models.observe(self.box.to_unit(point), part, readings)

    def _propose(self) -> Array:
        self._sampled = self._distribution.sample(POOL, self.rng)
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
        points = self._objective.nearest(self._pool)
        expected, penalties = self._models.predict(points), self._penalties(points)
        self._values = self._objective.value(expected) + penalties
        order = np.argsort(self._values, kind="stable")
        if count <= SMALL_BATCH:
            order = order[:SHORTLIST]
            possible = expected[order] + self._models.errors(points[order], DRAWS, self.rng)
            values = self._objective.value(possible) + penalties[order]
            gains = np.maximum(self._level - values, 0.0).mean(axis=0)
            order = order[np.argsort(-gains, kind="stable")]
        return order[:count]

    def _learn(self, batch: Scored) -> None:
        self._evaluations += len(batch)
        if self._models.can_fit:
            self._adapt(batch)
            self._grow()
        elif self._models.has_success or self._best_run_level < math.inf:
            self._distribution.recentre(
                self._origin if self._record is None else self._record.unit[0]
            )
        elif self._distribution.extent < WIDTH_IN_THREE:
            self._distribution.widen(GROWTH_ON_FAILURE)
        if self._distribution.extent < self._narrowest or self._stalled > PATIENCE + self.dimension:
            self._restart()

    def _adapt(self, batch: Scored) -> None:
        was_fitted = self._models.is_fitted
        self._models.fit(self._distribution.mean, self._distribution.widths)
        self._models.calibrate(batch.unit, batch.values, self._objective)
        # One point is much news to models that have few, and little to models that have many.
        if not was_fitted or len(batch) <= SMALL_BATCH:
            self._values = self._expected(self._pool)
        self._pool[self._chosen], self._values[self._chosen] = batch.unit, batch.values
        self._distribution.adapt(self._sampled, self._pool, self._values)
        self._recent.extend(batch.unit[batch.values <= np.median(batch.values)])
        known = np.array([*self._recent, self._guess, self._distribution.mean])
        levels = self._expected(known)
        self._guess, self._level = known[levels.argmin()], float(levels.min())
        if self._level < self._mark - LEAST_GAIN * abs(self._level):
            self._mark, self._stalled = self._level, 0
        else:
            self._stalled += 1

    def _grow(self) -> None:
        if self._growth_left > 1:
            self._growth_left /= GROWTH
            self._distribution.widen(GROWTH)

    def _expected(self, points: Array) -> Array:
        points = self._objective.nearest(points)
        return self._objective.value(self._models.predict(points)) + self._penalties(points)

    def _penalties(self, points: Array) -> Array:
        return self._objective.failure_cost * self._models.risk(points) + self._models.bias(points)

    def _restart(self) -> None:
        """In turn around the best so far, which mends a near miss, and afresh."""
        if self._level < self._best_run_level:
            self._best_run, self._best_run_level = self._guess, self._level
            self._best_run_shape = self._distribution.covariance
        self._restarts += 1
        mean, shape = self._best_run, self._wide_shape
        if self._restarts % 2 == 0:
            # Models that know the trap would lead straight back into it.
            self._models = PartModels(self._objective.parts, self.dimension)
            mean, shape = self._origin, self._first_shape
        self._growth_left = self._first_growth
        self._distribution = SearchDistribution(
            mean, shape if self._growth_left == 1 else self._first_shape
        )
        self._recent.clear()
        self._guess, self._level, self._mark = mean, math.inf, math.inf
        self._evaluations = self._stalled = 0

    def _estimate(self) -> Array:
        return self._best_run if self._best_run_level < self._level else self._guess
