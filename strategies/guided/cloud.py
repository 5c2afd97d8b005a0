"""The normal distribution that candidates are drawn from."""

import numpy as np

from strategies.checks import Array

# The share of the covariance that each generation replaces.
RENEWAL = 0.13
# Keeps the covariance invertible when some coordinate has been pinned down.
FLOOR = 1e-12


class Cloud:
    """Adapts by the active rank-μ update of CMA-ES, without its step-size rule.

    That rule takes consistent moves for progress. Ranks from a model are always consistent, so it
    would widen the cloud for ever. Without it, the cloud narrows only where the value is at stake.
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
        pulls, pushes = (part / part.sum() for part in (weights[:half], weights[half:]))
        # Moved steps are too short across a bound, and would stall the search there.
        good, bad = placed[order[:half]] - self.mean, sampled[order[half:]] - self.mean
        pushes *= len(self.mean) / (np.linalg.solve(self._factor, bad.T) ** 2).sum(axis=0)
        self.mean = self.mean + pulls @ good
        self._reshape(self.covariance + RENEWAL * (good.T * pulls @ good - bad.T * pushes @ bad))

    def widen(self, factor: float) -> None:
        self._reshape(factor**2 * self.covariance)

    def retreat(self, point: Array) -> None:
        self.mean = point
        self._reshape(self.covariance / 2)

    def _reshape(self, covariance: Array) -> None:
        strengths, axes = np.linalg.eigh(covariance)
        self.covariance: Array = axes * np.maximum(strengths, FLOOR) @ axes.T
        self._factor: Array = np.linalg.cholesky(self.covariance)
