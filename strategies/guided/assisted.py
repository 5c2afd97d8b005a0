"""Any strategy breeds many children, models rank them, and only the best few are evaluated."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Strategy
from strategies.box import confine
from strategies.checks import Array, Indices
from strategies.covariance import LEAST_VARIANCE, sibling_covariance
from strategies.guided.breeders import POOL, BreederSpec
from strategies.guided.models import FEWEST_POINTS, CompositeObjective, PartModels
from strategies.scored import Scored

# The largest batch, and the children whose expected improvement is estimated from `DRAWS` samples.
SHORTLIST = POOL // 4
DRAWS = 16
# Up to this size, a batch is chosen by its expected improvement. A larger one explores enough.
SMALL_BATCH = 4
# The least share of an evaluation that a batch earns. Without it, a strategy that asks for one
# point at a time would be answered by the models hundreds of times in a row.
LEAST_CREDIT = 1 / 24
RECENT_POINTS = 30
# Once the children's scatter has shrunk by this factor, the strategy has found what it can.
NARROWEST = 0.04
# Standard deviations, as shares of the ranges: the most that a first run has, and the widest that
# any run has with three coordinates.
FIRST_WIDTH, WIDTH_IN_THREE = 0.18, 0.25
GROWTH_ON_FAILURE = 1.2
# A run is stuck after this many batches, and one more a coordinate, without that share of gain.
PATIENCE, LEAST_GAIN = 25, 0.02
# The widths of the runs that begin at the best point so far, in turn, as shares of the widest.
# The narrow ones resolve a small optimum, and the wider one leaves a near miss. Then a run begins
# afresh.
RESTART_WIDTHS = (0.3, 0.6, 0.3)


@dataclass(frozen=True, eq=False)
class RunEstimate:
    """A point, its predicted value, and the covariance of the children that were bred there."""

    point: Array
    shape: Array
    value: float = math.inf


class SurrogateAssisted(Strategy):
    """A layer between any strategy and a costly objective, which it must `observe` part by part.

    The strategy named `strategy`, with its `options`, is told the measured values of the children
    that were evaluated and the models' values of the others. `population` is the number that are
    evaluated out of `POOL`. `shape` is the covariance of the first children, in place of what
    `spread` and `correlation` give. With `growing`, a small `spread` is only how each run begins.
    """

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        objective: CompositeObjective,
        strategy: str | None = None,
        options: Mapping[str, Any] | None = None,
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
        self._models = PartModels(objective, self.dimension)
        # The more coordinates move, the less is left of the start.
        width = WIDTH_IN_THREE * (3 / max(self.dimension, 3)) ** (1 / 6)
        siblings = sibling_covariance(self.groups, correlation)
        first_width = min(width, FIRST_WIDTH)
        self._first_shape = ((growing and self.spread) or first_width) ** 2 * siblings
        growth = max(width / self.spread, 1.0) if growing and self.spread else 1.0
        self._wide_shape = width**2 * siblings if growth == 1 else self._first_shape
        self._spec = BreederSpec(
            strategy, options or {}, self.groups, self.budget, correlation, growth
        )
        if shape is None:
            shape = (self.spread or first_width) ** 2 * siblings
        self._narrowest = NARROWEST * min(width, 4 * _extent(shape))
        self._origin = np.full(self.dimension, 0.5) if self.start is None else self.start
        self._earlier = RunEstimate(self._origin, shape)
        self._restarts = 0
        self._begin(self._origin, shape)
        self._spec.start(self._origin, shape, seed)  # so that a wrong option is refused at once

    @property
    def estimate(self) -> RunEstimate:
        """The best of all runs."""
        return self._earlier if self._earlier.value < self._current.value else self._current

    def observe(self, point: Array, part: int, readings: Array | None) -> None:
        """Any measurement counts, asked for or not. None is a failure."""
        self._models.observe(self.box.to_unit(point), part, readings)

    def _begin(self, point: Array, shape: Array) -> None:
        self._current = RunEstimate(point, shape)
        self._centre = point
        self.breeder: Strategy | None = None
        self._recent: deque[Array] = deque([point], maxlen=RECENT_POINTS)
        self._value_at_last_gain, self._batches_without_gain = math.inf, 0.0
        self._credit = 0.0
        self._evaluations = 0

    def _propose(self) -> Array:
        if not self._models.is_fitted:
            count = min(max(self.dimension + 1, FEWEST_POINTS), SHORTLIST)
            sampled = self.rng.multivariate_normal(self._current.point, self._current.shape, count)
            return confine(sampled, "reflect", self.rng)
        if self.breeder is None:
            seed = int(self.rng.integers(2**31))
            self.breeder = self._spec.start(self._current.point, self._current.shape, seed)
        while True:
            self._pool = self.breeder.ask()
            if count := self._number_to_evaluate(self.breeder, len(self._pool)):
                self._chosen = self._most_promising(count)
                return self._pool[self._chosen]
            self.breeder.tell(self._pool, self._ranked_by(self._pool))

    def _number_to_evaluate(self, breeder: Strategy, children: int) -> int:
        """Each child earns a share of an evaluation, and what is left over is carried forward."""
        if self._spec.is_left_to_models(breeder, children):
            return 0
        self._credit += max(self._batch_size() * children / POOL, LEAST_CREDIT)
        count = min(int(self._credit), children)
        self._credit -= count
        return count

    def _ranked_by(self, points: Array) -> Array:
        """The models' values, which are eased for a named strategy.

        The default one averages over many children, and so passes local minima anyway.
        """
        return self._models.expected(points, is_eased=self._spec.name is not None)

    def _batch_size(self) -> int:
        """Batches grow with a run, to save fits. Not so for a named strategy, which is slower."""
        fewest = math.ceil(self.dimension / 3) * (1 + self._restarts // 3)
        grown = 0 if self._spec.name else self._evaluations // (16 + 3 * self.dimension)
        return self._population or min(max(fewest, grown), SHORTLIST)

    def _most_promising(self, count: int) -> Indices:
        self._values = self._ranked_by(self._pool)
        order = np.argsort(self._values, kind="stable")
        if count <= SMALL_BATCH and count < len(order):
            order = order[:SHORTLIST]
            possible = self._models.possible(self._pool[order], DRAWS, self.rng)
            gains = np.maximum(self._current.value - possible, 0.0).mean(axis=0)
            order = order[np.argsort(-gains, kind="stable")]
        return order[:count]

    def _learn(self, batch: Scored) -> None:
        self._evaluations += len(batch)
        if not self._models.can_fit:
            self._seek_success()
            return
        shape = self._current.shape
        if self.breeder and len(self._pool) > self.dimension:
            self._centre = self._pool.mean(axis=0)
            shape = np.cov(self._pool.T) + LEAST_VARIANCE * np.eye(self.dimension)
        self._models.fit(self._centre, np.sqrt(np.diag(shape)), batch)
        if self.breeder is None:
            return
        self._tell_breeder(self.breeder, batch)
        self._recent.extend(batch.unit[batch.values <= np.median(batch.values)])
        self._update_estimates(self.breeder.recommend(), shape)
        value = self._current.value
        if value < self._value_at_last_gain - LEAST_GAIN * abs(value):
            self._value_at_last_gain, self._batches_without_gain = value, 0.0
        else:
            self._batches_without_gain += len(batch) / self._batch_size()
        is_stuck = self._batches_without_gain > PATIENCE + self.dimension
        if is_stuck or _extent(shape) < self._narrowest:
            self._restart()

    def _update_estimates(self, guess: Array, shape: Array) -> None:
        # The children's centre is often better than any of them.
        guesses = self._current.point, guess, self._centre
        known = np.array([*self._recent, *guesses, self._earlier.point])
        *values, earlier = self._models.expected(known).tolist()
        self._current = RunEstimate(known[np.argmin(values)], shape, min(values))
        # This run's models know the earlier best, and may find that it was overrated.
        if self._restart_width:
            self._earlier = replace(self._earlier, value=earlier)

    def _seek_success(self) -> None:
        """Too few evaluations have succeeded for a model: go nearer to one that has, or farther."""
        point, shape = self._current.point, self._current.shape
        if self._models.has_success or self._earlier.value < math.inf:
            point = self._origin if self._record is None else self._record.unit[0]
            shape = shape / 2
        elif _extent(shape) < WIDTH_IN_THREE:
            shape = GROWTH_ON_FAILURE**2 * shape
        self._current = RunEstimate(point, shape)
        if _extent(shape) < self._narrowest:
            self._restart()

    def _tell_breeder(self, breeder: Strategy, batch: Scored) -> None:
        # One point is much news to models that have few, and little to models that have many.
        if len(batch) <= SMALL_BATCH:
            self._values = self._ranked_by(self._pool)
        self._pool[self._chosen], self._values[self._chosen] = batch.unit, batch.values
        if self._spec.name:
            easing = self._ranked_by(batch.unit) - self._models.expected(batch.unit)
            self._values[self._chosen] += easing
        breeder.tell(self._pool, self._values)

    @property
    def _restart_width(self) -> float | None:
        """That of the present run, if it began at the best point so far."""
        return (None, *RESTART_WIDTHS)[self._restarts % (len(RESTART_WIDTHS) + 1)]

    def _restart(self) -> None:
        self._earlier = self.estimate
        self._restarts += 1
        if width := self._restart_width:
            self._begin(self._earlier.point, width**2 * self._wide_shape)
        else:
            # Models that know the trap would lead straight back into it.
            self._models = PartModels(self._objective, self.dimension)
            self._begin(self._origin, self._first_shape)

    def _estimate(self) -> Array:
        return self.estimate.point


def _extent(covariance: Array) -> float:
    """The geometric mean of the standard deviations along its axes."""
    return math.exp(np.linalg.slogdet(covariance)[1] / (2 * len(covariance)))
