"""The directed search: SLSQP on a weighted sum of the objectives (eq. 47), by ask and tell."""

import warnings
from typing import Any

import numpy as np

from strategies import fronts
from strategies.box import Box
from strategies.checks import Array
from strategies.constraints import Constraints
from strategies.scored import Scored

ITERATIONS = 20
DIFFERENCE = 1e-7  # of the range
FAILURE = 1e6  # a sum that makes the line search step back


class _UnmeasuredError(Exception):
    """SLSQP wants points that have not been told yet."""

    def __init__(self, points: Array) -> None:
        self.points = points


class Descent:
    """One descent by SLSQP, in which integer coordinates stay as they are.

    SLSQP calls its objective and cannot be paused or pickled. So each `probe` runs it afresh on the
    values told so far, up to the first point that is new.
    """

    def __init__(
        self,
        start: Scored,
        weights: Array,
        front: Array,
        box: Box,
        constraints: Constraints,
        reach: float,
    ) -> None:
        self.evaluations = 0
        self.visited = start  # without the points that only served a gradient
        self._weights, self._front = weights, front
        self._box, self._constraints = box, constraints
        self._origin, self._free = start.unit[0], ~box.integers
        here = self._origin[self._free]
        self._bounds = np.column_stack([here - reach, here + reach]).clip(0.0, 1.0)
        self._sums = {here.tobytes(): float(self.sums(start.table)[0])}
        self._asked = np.empty((0, len(here)))
        self._wants_gradient = self._is_lost = False

    def sums(self, values: Array) -> Array:
        return weighted_sums(values, self._weights, self._front)

    def probe(self) -> Array | None:
        """The next batch, or None at the end."""
        from scipy.optimize import minimize

        if self._is_lost:
            return None
        solve: Any = minimize
        try:
            with warnings.catch_warnings(), np.errstate(all="ignore"):
                warnings.simplefilter("ignore", RuntimeWarning)  # about steps that it clips itself
                solve(
                    self._sum,
                    self._origin[self._free],
                    method="SLSQP",
                    jac=self._gradient,
                    bounds=self._bounds,
                    constraints=self._conditions(),
                    options={"maxiter": ITERATIONS},
                )
        except _UnmeasuredError as wanted:
            self._asked = wanted.points
            return self._whole(wanted.points) if np.isfinite(wanted.points).all() else None
        return None

    def learn(self, batch: Scored) -> None:
        self.evaluations += len(batch)
        for point, total in zip(self._asked, self.sums(batch.table), strict=True):
            self._sums[point.tobytes()] = min(float(total), FAILURE)
        was_moved = not np.array_equal(batch.unit, self._whole(self._asked))
        self._is_lost = was_moved or (self._wants_gradient and bool(batch.failed.any()))
        if not self._wants_gradient:
            self.visited = self.visited.joined(batch)

    def _sum(self, free: Array) -> float:
        self._wants_gradient = False
        return float(self._recalled(free.clip(*self._bounds.T)[None])[0])

    def _gradient(self, free: Array) -> Array:
        here = self._sum(free)
        free = free.clip(*self._bounds.T)
        steps = np.where(free + DIFFERENCE <= 1, DIFFERENCE, -DIFFERENCE)
        self._wants_gradient = True
        return np.asarray((self._recalled(free + np.diag(steps)) - here) / steps)

    def _recalled(self, points: Array) -> Array:
        try:
            return np.array([self._sums[point.tobytes()] for point in points])
        except KeyError:
            raise _UnmeasuredError(points) from None

    def _whole(self, free: Array) -> Array:
        points = np.tile(self._origin, (len(free), 1))
        points[:, self._free] = free
        return points

    def _conditions(self) -> list[dict[str, Any]]:
        def at(free: Array) -> Array:
            return np.asarray(self._box.from_unit(self._whole(free.clip(0.0, 1.0)[None]))[0])

        given, conditions = self._constraints, []
        if given.inequalities:
            # SLSQP accepts a breach within its accuracy, and the archive none.
            conditions.append({"type": "ineq", "fun": lambda free: given.margins(at(free)) - 2e-6})
        if given.equalities:
            conditions.append({"type": "eq", "fun": lambda free: given.misses(at(free))})
        return conditions


def weighted_sums(values: Array, weights: Array, front: Array) -> Array:
    """With each objective scaled to its range on the front; inf for a failure."""
    shares = fronts.scaled(values, front)
    return np.where(np.isinf(values[:, 0]), np.inf, np.nan_to_num(shares, posinf=0.0) @ weights)
