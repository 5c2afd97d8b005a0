"""CMA-ES with restarts."""

import math
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Stakes, Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.covariance import sibling_covariance
from strategies.scored import Scored

if TYPE_CHECKING:
    from strategies.gaussian import Gaussian

DEFAULT_SPREAD = 0.25
SMALLEST_POPULATION = 4  # the covariance update needs two selected points
FEWEST_GENERATIONS = 5
LARGEST_GROWTH = 16  # of the population over restarts, so that memory stays bounded
FAILED_BATCHES_TO_RETREAT = 3
REDRAWS = 10


class Cma(Strategy):
    """Adapts the mean and covariance of a normal distribution; restarts when that has collapsed."""

    _default_boundary = "reflect"

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        population: int | None = None,
        correlation: float = 0.5,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        self._first_shape = sibling_covariance(self.groups, correlation)
        self.correlation = correlation
        if population is None:
            self.population = self._default_population()
            self._largest_population = LARGEST_GROWTH * self.population
        else:
            self.population = checks.point_count("population", population, SMALLEST_POPULATION)
            self._largest_population = self.population
        self._home = np.full(self.dimension, 0.5) if self.start is None else self.start
        self._evaluations = 0
        self._sampled = np.empty((0, self.dimension))
        # A run's level is the middle value of its last batch, which one lucky reading cannot set.
        self._best_run, self._best_level = self._home, math.inf
        self._level = math.inf
        self._failed_batches = 0
        self._gaussian = self._distribution(self._home, self._first_spread())

    def _first_spread(self) -> float:
        return self.spread or DEFAULT_SPREAD

    def _default_population(self) -> int:
        usual = 4 + int(3 * math.log(self.dimension))
        if self.budget is None:
            return usual
        return max(SMALLEST_POPULATION, min(usual, self.budget // FEWEST_GENERATIONS))

    def _distribution(self, mean: Array, sigma: float) -> "Gaussian":
        from strategies.gaussian import Gaussian

        covariance = self._first_shape.copy()
        return Gaussian(mean, sigma, seed=0, population_size=self.population, cov=covariance)

    def _propose(self) -> Array:
        points = self._gaussian.sample(self.population, self.rng)
        if self.boundary == "redraw":
            # From the distribution: a uniform coordinate would teach it nothing about its shape.
            for _ in range(REDRAWS):
                outside = ((points < 0) | (points > 1)).any(axis=1)
                if not outside.any():
                    break
                points[outside] = self._gaussian.sample(int(outside.sum()), self.rng)
        if self._evaluations == 0 and self.start is not None:
            points[0] = self.start  # so that the best is never worse than the start
        self._sampled = points
        return confine(points, "clip" if self.boundary == "clip" else "reflect", self.rng)

    def _learn(self, batch: Scored) -> None:
        self._evaluations += len(batch)
        if math.isinf(batch.least):
            self._failed_batches += 1
            if self._failed_batches == FAILED_BATCHES_TO_RETREAT:
                self._retreat()
            return
        self._failed_batches = 0
        succeeded = np.sort(batch.values[np.isfinite(batch.values)])
        self._level = float(succeeded[len(succeeded) // 2])
        self._gaussian.update(self._sampled, batch.unit, batch.values)
        if self._gaussian.exhausted():
            self._restart()

    def _retreat(self) -> None:
        """Leaves a region where everything fails, for the best point if there is one."""
        self._failed_batches = 0
        if self._record is None:
            self._gaussian = self._fresh_distribution()
        else:
            sigma = max(self._gaussian.step_size / 2, 1e-9)
            self._gaussian = self._distribution(self._record.unit[0], sigma)

    def _restart(self) -> None:
        if self._level <= self._best_level:
            self._best_run, self._best_level = self._gaussian.mean, self._level
        self._level = math.inf
        # A larger population sees past more local minima, if the budget lets it converge.
        remaining = math.inf if self.budget is None else self.budget - self._evaluations
        if 2 * self.population <= min(self._largest_population, remaining / 50):
            self.population *= 2
        self._gaussian = self._fresh_distribution()

    def _fresh_distribution(self) -> "Gaussian":
        cautious = self.spread is not None and self.start is not None
        mean = self._home if cautious else self.rng.random(self.dimension)
        return self._distribution(mean, self.spread or DEFAULT_SPREAD)

    def _stakes(self, size: int) -> Stakes:
        return Stakes(size // 2, np.full(size, np.inf))

    def _estimate(self) -> Array:
        return self._best_run if self._best_level < self._level else self._gaussian.mean
