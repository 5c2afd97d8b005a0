"""The default strategy."""

import math
from collections import deque
from typing import TYPE_CHECKING, Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies.base import CommonOptions
from strategies.cma import DEFAULT_SPREAD, Cma
from strategies.scored import Scored

if TYPE_CHECKING:
    from strategies.gaussian import Gaussian

PATIENCE = 20  # generations, beyond one for each dimension
# A run is stuck if that many generations gain less than this share of one generation's scatter.
LEAST_GAIN = 0.25


class Auto(Cma):
    """CMA-ES for noisy, costly values.

    A generous population averages out noise and small local minima. Under noise the distribution
    never collapses, so it restarts once its values have stopped falling.
    """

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
        self._restarts = 0
        super().__init__(
            lower, upper, seed, population=population, correlation=correlation, **common
        )
        self._quartiles: deque[tuple[float, float]] = deque(maxlen=PATIENCE + self.dimension)
        self._run_began = 0

    def _default_population(self) -> int:
        usual = super()._default_population()
        if self.budget is None:
            return 2 * usual
        generous = math.sqrt(self.budget * math.sqrt(self.dimension)) / 2.5
        return max(usual, min(6 * usual, round(generous)))

    def _first_spread(self) -> float:
        if self.spread is not None or self.start is None:
            return super()._first_spread()
        # A start is worth keeping to, and the more coordinates move, the less of it is left.
        return DEFAULT_SPREAD / math.cbrt(self.dimension)

    def _learn(self, batch: Scored) -> None:
        succeeded = batch.values[np.isfinite(batch.values)]
        if len(succeeded):
            lower, middle = np.quantile(succeeded, [0.25, 0.5], method="lower")
            self._quartiles.append((float(lower), float(middle)))
        super()._learn(batch)
        if self._is_stuck() and self._has_time_for_another_run():
            self._restart()

    def _is_stuck(self) -> bool:
        if len(self._quartiles) < PATIENCE + self.dimension:
            return False
        halves = np.array_split(self._quartiles, 2)
        earlier, later = (np.quantile(half, 0.5, axis=0, method="lower") for half in halves)
        # As Python's floats, which overflow without a warning.
        (before, _), (quartile, median) = earlier.tolist(), later.tolist()
        return bool(before - quartile <= LEAST_GAIN * (median - quartile))

    def _has_time_for_another_run(self) -> bool:
        spent = self._evaluations - self._run_began
        return self.budget is None or self.budget - self._evaluations >= spent / 2

    def _restart(self) -> None:
        self._restarts += 1
        self._quartiles.clear()
        self._run_began = self._evaluations
        super()._restart()

    def _fresh_distribution(self) -> "Gaussian":
        # Every other run goes back to the start, of which a random point keeps nothing.
        if self.start is not None and self._restarts % 2:
            return self._distribution(self._home, self._first_spread())
        return super()._fresh_distribution()
