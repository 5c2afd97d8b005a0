"""Hooke-Jeeves as a strategy of its own: one descent (§4.2), or one after another (§6.4)."""

import math
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Stakes, Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.pattern_search import MIN_GAIN, MIN_STEP, PatternSearch
from strategies.scored import Scored

FIRST_STEPS = (0.05, 0.2)
LEG_EVALUATIONS_PER_COORDINATE = 75


class HookeJeeves(Strategy):
    """A local search. Probes stop at the bounds; `boundary` acts only on later starting points."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        min_step: float = MIN_STEP,
        min_gain: float = MIN_GAIN,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        self.min_step = checks.positive("min_step", min_step)
        self.min_gain = checks.positive("min_gain", min_gain)
        self._leg: PatternSearch | None = None
        self._starts = 0

    @property
    def converged(self) -> bool:
        return self._leg is not None and self._leg.converged

    def _propose(self) -> Array:
        return self._starting_point()[None] if self._leg is None else self._leg.probe()

    def _starting_point(self) -> Array:
        self._starts += 1
        if self.start is not None and self._starts == 1:
            return self.start
        if self.start is None or self.spread is None:
            return self.rng.random(self.dimension)
        nearby = self.start + self.spread * self.rng.standard_normal(self.dimension)
        return confine(nearby, self.boundary, self.rng)

    def _learn(self, batch: Scored) -> None:
        if self._leg is not None:
            self._leg.learn(batch)
        elif math.isfinite(batch.least):  # a start that failed is replaced by another
            if self.spread is None:
                steps = self.rng.uniform(*FIRST_STEPS, size=self.dimension)
            else:
                steps = np.full(self.dimension, self.spread)
            self._leg = PatternSearch(batch, steps, self.min_step, self.min_gain, self.box.cells)

    def _minds_integers(self) -> bool:
        return True

    def _stakes(self, size: int) -> Stakes:
        return super()._stakes(size) if self._leg is None else self._leg.stakes()

    def _incumbents(self) -> Scored | None:
        return None if self._leg is None else self._leg.base

    def _revise(self, points: Array, values: Array) -> None:
        if self._leg is not None:
            self._leg.revise(points, values)
            if math.isinf(self._leg.base.least):
                self._leg = None


class RestartingHookeJeeves(HookeJeeves):
    """Short descents from random points; keeps the best end point."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        min_step: float = 1e-12,
        min_gain: float = 1e-8,
        leg_budget: int | None = None,
        patience: int | None = None,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, min_step=min_step, min_gain=min_gain, **common)
        if leg_budget is None:
            leg_budget = LEG_EVALUATIONS_PER_COORDINATE * self.dimension
        self.leg_budget = checks.whole_number("leg_budget", leg_budget, 2)
        self.patience = (
            math.inf if patience is None else checks.whole_number("patience", patience, 1)
        )
        self._best_end: Scored | None = None

    def _learn(self, batch: Scored) -> None:
        super()._learn(batch)
        leg = self._leg
        if leg is None:
            return
        if leg.converged or leg.evaluations + 1 >= self.leg_budget or leg.halvings >= self.patience:
            if self._best_end is None or leg.base.least < self._best_end.least:
                self._best_end = leg.base
            self._leg = None

    def _incumbents(self) -> Scored | None:
        base = super()._incumbents()
        if self._best_end is None or base is None:
            return self._best_end or base
        return self._best_end.joined(base)

    def _revise(self, points: Array, values: Array) -> None:
        super()._revise(points, values)
        if self._best_end is not None:
            self._best_end = self._best_end.revised(points, values)
