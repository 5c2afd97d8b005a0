"""One model for each part of an evaluation, as each depends on few of the coordinates."""

from collections import deque
from typing import Protocol

import numpy as np

from strategies.checks import Array
from strategies.guided.gaussian_process import GaussianProcess
from strategies.scored import Scored

WINDOW = 120
FIRST_ITERATIONS = 15
FEWEST_POINTS = 3
FEWEST_TO_CALIBRATE = 30
# As shares of the cost of a failure. Large residuals come from poor points, which matter little,
# and the largest from failures, which have a model of their own.
LARGEST_RESIDUAL, FAILURE_RESIDUAL = 0.12, 0.5


class CompositeObjective(Protocol):
    """How a value is made of parts, each with readings that vary more smoothly than it."""

    parts: int
    failure_cost: float
    """What is added to the value where an evaluation is sure to fail."""

    def value(self, readings: Array, is_eased: bool = False) -> Array:
        """From (..., parts, readings) to the value that is minimised.

        The eased value has about the same minimum, but fewer local ones.
        """

    def nearest(self, points: Array) -> Array:
        """The (k, n) points that would be evaluated in place of these."""


class PartModels:
    """A Gaussian process for each part, one for failures, and one for what these leave over.

    They see only the latest observations, so they stay local and cheap, and follow a drift.
    """

    def __init__(self, objective: CompositeObjective, dimension: int) -> None:
        self._objective, parts = objective, objective.parts
        self._seen = [deque[tuple[Array, Array]](maxlen=WINDOW) for _ in range(parts)]
        self._processes = [GaussianProcess(dimension) for _ in range(parts)]
        self._outcomes = deque[tuple[Array, bool]](maxlen=WINDOW)
        self._failures = GaussianProcess(dimension)
        self._knows_failure = False
        self._told = deque[tuple[Array, float]](maxlen=WINDOW)
        self._residuals = GaussianProcess(dimension)
        self._origin, self._scale = np.zeros(dimension), np.ones(dimension)
        self.is_fitted = False

    def observe(self, point: Array, part: int, readings: Array | None) -> None:
        has_failed = readings is None
        if self._outcomes and np.array_equal(self._outcomes[-1][0], point):
            has_failed |= self._outcomes.pop()[1]
        self._outcomes.append((point, has_failed))
        if readings is not None:
            self._seen[part].append((point, readings))

    @property
    def has_success(self) -> bool:
        return all(self._seen)

    @property
    def can_fit(self) -> bool:
        distinct = (len({point.tobytes() for point, _ in seen}) for seen in self._seen)
        return self.is_fitted or min(distinct) >= FEWEST_POINTS

    def fit(self, origin: Array, scale: Array, latest: Scored) -> None:
        """Length scales are in units of `scale`, so they still suit a search that has narrowed."""
        self._origin, self._scale, self.is_fitted = origin, scale, True
        for seen, process in zip(self._seen, self._processes, strict=True):
            self._fit(process, *map(np.array, zip(*seen, strict=True)))
        points, failed = map(np.array, zip(*self._outcomes, strict=True))
        self._knows_failure = bool(failed.any())
        if self._knows_failure:
            self._fit(self._failures, points, failed[:, None].astype(float))
        self._calibrate(latest)

    def expected(self, points: Array, is_eased: bool = False) -> Array:
        """The (k,) predicted values, with the cost of the risk of failure."""
        scaled = self._scaled(self._objective.nearest(points))
        return self._objective.value(self._readings(scaled), is_eased) + self._penalties(scaled)

    def possible(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """(count, k) values that the points may turn out to have."""
        scaled = self._scaled(self._objective.nearest(points))
        draws = rng.standard_normal((count, WINDOW))
        errors = np.stack([process.errors(scaled, draws) for process in self._processes], axis=2)
        return self._objective.value(self._readings(scaled) + errors) + self._penalties(scaled)

    def _calibrate(self, latest: Scored) -> None:
        """Learns where the value of the mean readings is not the mean value, as noise can cost."""
        self._told.extend(zip(self._objective.nearest(latest.unit), latest.values, strict=True))
        if len(self._told) >= FEWEST_TO_CALIBRATE:
            points, values = map(np.array, zip(*self._told, strict=True))
            residuals = values - self._objective.value(self._readings(self._scaled(points)))
            cost = self._objective.failure_cost
            residuals = np.where(np.abs(residuals) < FAILURE_RESIDUAL * cost, residuals, 0.0)
            largest = LARGEST_RESIDUAL * cost
            self._fit(self._residuals, points, np.clip(residuals, -largest, largest)[:, None])

    def _readings(self, scaled: Array) -> Array:
        return np.stack([process.predict(scaled) for process in self._processes], axis=1)

    def _penalties(self, scaled: Array) -> Array:
        penalties = np.zeros(len(scaled))
        if self._residuals.iterations:
            penalties += self._residuals.predict(scaled)[:, 0]
        if self._knows_failure:
            # A smooth model of a sharp edge ripples, and the square keeps that from counting.
            risk = np.clip(self._failures.predict(scaled)[:, 0], 0.0, 1.0) ** 2
            penalties += self._objective.failure_cost * risk
        return penalties

    def _fit(self, process: GaussianProcess, points: Array, outputs: Array) -> None:
        process.fit(self._scaled(points), outputs, 1 if process.iterations else FIRST_ITERATIONS)

    def _scaled(self, points: Array) -> Array:
        return (points - self._origin) / self._scale
