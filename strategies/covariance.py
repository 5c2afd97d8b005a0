"""The covariance of normal steps, and how it learns from the ranks of those that were taken."""

from collections.abc import Hashable, Sequence

import numpy as np

from strategies.checks import Array

# Keeps the covariance invertible when some coordinate has been pinned down.
LEAST_VARIANCE = 1e-12


def sibling_covariance(groups: Sequence[Hashable | None], correlation: float) -> Array:
    """Unit variances, with the coordinates of one group correlated."""
    if not (isinstance(correlation, int | float) and 0 <= correlation < 1):
        raise ValueError(f"correlation must be at least 0 and below 1, not {correlation!r}")
    siblings = [[a is not None and a == b for b in groups] for a in groups]
    covariance = np.where(siblings, float(correlation), 0.0)
    np.fill_diagonal(covariance, 1.0)
    return covariance


class Covariance:
    """A covariance of which each active rank-μ update of CMA-ES replaces the share `rate`."""

    def __init__(self, matrix: Array, rate: float = 0.0) -> None:
        self.rate = rate
        self.assign(matrix)

    def assign(self, matrix: Array) -> None:
        variances, axes = np.linalg.eigh(matrix)
        self.matrix: Array = axes * np.maximum(variances, LEAST_VARIANCE) @ axes.T
        self._factor: Array = np.linalg.cholesky(self.matrix)

    def sample(self, count: int, rng: np.random.Generator) -> Array:
        return np.asarray(rng.standard_normal((count, len(self.matrix))) @ self._factor.T)

    def adapt(self, sampled: Array, taken: Array, values: Array) -> Array:
        """`taken` are the `sampled` steps once within bounds. Returns the mean of the good ones."""
        order = np.argsort(values, kind="stable")
        half = len(order) // 2
        weights = np.log((half + 0.5) / np.arange(1, len(order) + 1))
        positive, negative = (part / part.sum() for part in (weights[:half], weights[half:]))
        # Steps that were cut short at a bound would stall the search there.
        good, bad = taken[order[:half]], sampled[order[half:]]
        negative *= len(self.matrix) / (np.linalg.solve(self._factor, bad.T) ** 2).sum(axis=0)
        self.assign(self.matrix + self.rate * (good.T * positive @ good - bad.T * negative @ bad))
        return np.asarray(positive @ good)
