"""Measure, fit, search on the model, and measure what it promises (§6.2)."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks, fronts
from strategies.base import CommonOptions, Strategy
from strategies.checks import Array, Mask
from strategies.constraints import Constraint, Constraints
from strategies.scored import Scored
from strategies.surrogate.model import SurrogateModel
from strategies.surrogate.network import Smoothing, Validation, distance_at
from strategies.surrogate.planning import BatchPlanner
from strategies.surrogate.samples import SampleMeans, SampleStore

USUAL_BUDGET = 300
USUAL_BATCHES = 60
FEWEST_SAMPLES = 4  # for a model
CLOUD = 100  # points among which the least explored is sought
RETUNING_GROWTH = 0.2  # the share of new samples after which the widths are chosen again
FULL_TUNING_SIZE = 80  # up to here all widths are tried, later only those near the last
EXACT_REPEATS = 3  # after which the values count as free of noise
FEWEST_LEADERS = 3


class Surrogate(Strategy):
    """A search on a model of the measurements.

    Of five points, three are predicted to be best, one is unexplored and one is a repeat.
    """

    is_multi_objective = True
    _default_boundary = "reflect"

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        initial: int | None = None,
        batch: int | None = None,
        min_confidence: float = 0.8,
        memory: int | None = None,
        archive: int = 100,
        constraints: Constraint | None = None,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        budget = self.budget or USUAL_BUDGET
        if initial is None:
            initial = max(FEWEST_SAMPLES, min(10 * self.dimension, budget // 4))
        self.initial = checks.point_count("initial", initial, FEWEST_SAMPLES)
        if batch is None:
            batch = max(5, min(50, budget // USUAL_BATCHES))
        self.batch = checks.point_count("batch", batch, 1)
        if checks.share("min_confidence", min_confidence) == 1:
            raise ValueError("min_confidence must be below 1, which only measured points have")
        diagonal = math.sqrt(self.dimension)
        self.reach = min(
            distance_at(min_confidence, self.dimension), diagonal * (self.spread or 1.0)
        )
        if memory is None:
            memory = max(200, min(20 * self.dimension, 500))
        self.samples = SampleStore(self.dimension, checks.whole_number("memory", memory, 20))
        self.archive_limit = checks.whole_number("archive", archive, 2)
        self.constraints = Constraints(constraints, None)
        self.model: SurrogateModel | None = None
        self._smoothing: Smoothing | None = None
        self._evaluations = self._tuned_at = self._planned = 0

    def predict(self, points: ArrayLike) -> Array:
        """The model's (k, m) values at (k, n) points."""
        model = self._fitted()
        return model.levels.values(model.predict(self._unit(points)))

    def confidence(self, points: ArrayLike) -> Array:
        """How close each of the (k, n) points is to a measured one, from 0 to 1."""
        return self._fitted().network.confidence(self._unit(points))

    def validate(self, seed: int = 1) -> Validation:
        """The model's errors on samples held out from it. The search is not affected."""
        return self._fitted().validate(np.random.default_rng(seed))

    def feasible(self, points: Array) -> Mask:
        return self.constraints.are_met(points)

    def _fitted(self) -> SurrogateModel:
        if self.model is None:
            raise RuntimeError(f"there is no model yet: tell {FEWEST_SAMPLES} sound points first")
        return self.model

    def _unit(self, points: ArrayLike) -> Array:
        given = np.atleast_2d(checks.numbers("points", points))
        return self.box.to_unit(self.box.checked("points", given, (len(given), self.dimension)))

    def _propose(self) -> Array:
        if self.start is not None and not self._evaluations:
            return self.start[None]
        means = self.samples.means
        planner = BatchPlanner(
            self.box, self.boundary, self.constraints, means, self.reach, self.rng
        )
        leaders = self._leaders()
        if self.model is None or not len(leaders):
            return self._design(planner, leaders)
        # Places in the batch take their roles in turn, so that any size keeps the proportions.
        roles = (self._planned + np.arange(self.batch)) % 5
        self._planned += self.batch
        repeats = int((roles == 4).sum()) if self._may_be_noisy() else 0
        far = int((roles == 3).sum())
        near = 0 if self.model.is_trusted else int((roles == 2).sum())
        planned = planner.promising(self.model, leaders, self.batch - repeats - far - near)
        again = leaders.unit[np.lexsort((self.rng.random(len(leaders)), leaders.counts))[:repeats]]
        if near := self.batch - len(planned) - len(again) - far:
            step = self.reach / math.sqrt(self.dimension)
            cloud = planner.around(leaders.unit, CLOUD + near, step)
            planned = np.vstack([planned, planner.unexplored(cloud, near, planned)])
        unexplored = planner.unexplored(self._anywhere(planner, leaders, CLOUD + far), far, planned)
        return np.vstack([planned, unexplored, again])

    def _design(self, planner: BatchPlanner, leaders: SampleMeans) -> Array:
        size = self.initial if self._evaluations <= 1 else self.batch
        if self.constraints or self._evaluations > 1:
            cloud = self._anywhere(planner, leaders, 20 * size)
            return planner.unexplored(cloud, size, cloud[:0])
        return self.box.centred(self._anywhere(planner, leaders, size))

    def _anywhere(self, planner: BatchPlanner, leaders: SampleMeans, size: int) -> Array:
        """A Latin hypercube, or for a cautious search points near the start or the leaders."""
        if self.spread is None or self.start is None:
            strata = self.rng.random((size, self.dimension)).argsort(axis=0)
            return np.asarray((strata + self.rng.random(strata.shape)) / size)
        return planner.around(leaders.unit if len(leaders) else self.start[None], size, self.spread)

    def _may_be_noisy(self) -> bool:
        repeats = self.samples.repeats
        return len(repeats) < EXACT_REPEATS or bool((repeats[:, 0] != repeats[:, 1]).any())

    def _learn(self, batch: Scored) -> None:
        self._evaluations += len(batch)
        self.samples.add(replace(batch, unit=self.box.centred(batch.unit)))
        self._refit()

    def _refit(self) -> None:
        sound = self.samples.means.where(~self.samples.means.failed)
        if len(sound) < FEWEST_SAMPLES:
            self.model = None
            return
        if is_due := self._evaluations - self._tuned_at >= RETUNING_GROWTH * len(sound):
            self._tuned_at = self._evaluations
            if len(sound) <= FULL_TUNING_SIZE:
                self._smoothing = None
        self.model = SurrogateModel(sound, self.samples.repeats, self._smoothing, is_due)
        self._smoothing = self.model.network.smoothing

    def _leaders(self) -> SampleMeans:
        """The feasible samples with the best estimates: their front, and at least a few."""
        rows = self.samples.means if self.model is None else self.model.estimates
        rows = rows.where(~rows.failed & self.feasible(rows.told))
        size = min(max(len(fronts.nondominated(rows.values)), FEWEST_LEADERS), self.archive_limit)
        return rows.take(fronts.leading(rows.values, size))

    def _incumbents(self) -> Scored:
        leaders = self._leaders()
        values = leaders.values if self._has_several else leaders.values[:, 0]
        return Scored(leaders.told, leaders.unit, values)

    def _front(self) -> Scored:
        return self._incumbents()

    def _minds_integers(self) -> bool:
        return True

    def _widen(self, objectives: int) -> None:
        self.samples.widen(objectives)

    def _revise(self, points: Array, values: Array) -> None:
        if self.samples.revise(points, values):
            self._refit()
