"""A Gaussian process that learns which coordinates matter, a little at each fit.

Equation numbers are those of Rasmussen and Williams (2006), Gaussian Processes for Machine
Learning.
"""

import math

import numpy as np
from scipy.linalg import lapack

from strategies.checks import Array

FIRST_NOISE = 0.1
LOG_NOISE_RANGE = np.log([1e-5, 10.0]).tolist()
# How firmly the logarithms of the length scales are drawn to their mean, and that to its start.
LENGTH_SCALE_PRIOR = 0.5
MEAN_LENGTH_PRIOR = 0.02
LEARNING_RATE = 0.15
FIRST_LENGTH = 1.6


class GaussianProcess:
    """A process with a Matérn 5/2 kernel (4.17) and a length scale for each coordinate.

    All its outputs share the length scales and the noise.
    """

    def __init__(self, dimension: int) -> None:
        self._first = -math.log(FIRST_LENGTH * math.sqrt(dimension))
        self._logs = np.append(np.full(dimension, self._first), math.log(FIRST_NOISE))
        self._momentum, self._second_moment = np.zeros((2, dimension + 1))
        self.iterations = 0

    def fit(self, points: Array, outputs: Array, iterations: int) -> None:
        """Conditions on the data `iterations` times, each a step up the marginal likelihood."""
        self._mean = outputs.mean(axis=0)
        centred = outputs - self._mean
        for _ in range(iterations):
            self._adam_step(self._gradient(self._condition(points, centred)))

    def predict(self, points: Array) -> Array:
        """The (k, outputs) means (2.25)."""
        means: Array = self._covariances(points) @ self._weights
        means += self._mean
        return means

    def errors(self, points: Array, draws: Array) -> Array:
        """(draws, k, outputs) ways in which `predict` may be off, from standard normal rows.

        Their size is that of (2.26), and the outputs err together as they have varied together.
        """
        explained = lapack.dtrtrs(self._factor, self._covariances(points).T, lower=1)[0]
        deviation = np.sqrt(np.maximum(1 - (explained * explained).sum(axis=0), 0.0))
        whitened = self._factor.T @ self._weights
        count = len(whitened)
        return np.asarray(deviation[:, None] * (draws[:, :count] @ whitened)[:, None] / count**0.5)

    def _covariances(self, points: Array) -> Array:
        return self._matern(points * self._scales)[0]

    def _condition(self, points: Array, centred: Array) -> Array:
        self._scales = np.exp(self._logs[:-1])
        self._scaled = points * self._scales
        self._cross_factors = -10 * self._scaled.T
        self._norms = 5 * (self._scaled * self._scaled).sum(axis=1)
        covariance, slope = self._matern(self._scaled)
        covariance.flat[:: len(points) + 1] += math.exp(self._logs[-1])
        self._factor = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)[0]
        self._weights = lapack.dpotrs(self._factor, centred, lower=1)[0]
        self._variances = (self._weights * centred).mean(axis=0) + 1e-9
        return slope

    def _gradient(self, slope: Array) -> Array:
        """(5.9), averaged over the outputs, each at its likeliest variance."""
        half = lapack.dpotri(self._factor, lower=1)[0]
        sensitivity = self._weights / (self._variances * len(self._variances)) @ self._weights.T
        sensitivity -= half + half.T
        sensitivity.flat[:: len(half) + 1] += half.diagonal()
        of_noise = np.trace(sensitivity) * math.exp(self._logs[-1]) / 2
        sensitivity *= slope
        points, logs = self._scaled, self._logs[:-1]
        pulls = sensitivity @ points - sensitivity.sum(axis=1)[:, None] * points
        of_scales, mean = (5 / 3 * (pulls * points)).sum(axis=0), logs.mean()
        prior = LENGTH_SCALE_PRIOR * (logs - mean) + MEAN_LENGTH_PRIOR * (mean - self._first)
        return np.append(of_scales - prior, of_noise)

    def _adam_step(self, gradient: Array) -> None:
        """One step of Adam, which needs no line search and follows a moving optimum."""
        self.iterations += 1
        self._momentum += (gradient - self._momentum) / 2
        self._second_moment += (gradient**2 - self._second_moment) / 10
        size = np.sqrt(self._second_moment / (1 - 0.9**self.iterations))
        self._logs += LEARNING_RATE * self._momentum / (size + 1e-3)
        self._logs[-1] = min(max(self._logs[-1], LOG_NOISE_RANGE[0]), LOG_NOISE_RANGE[1])

    def _matern(self, scaled: Array) -> tuple[Array, Array]:
        """The covariances with the data, and the factor that all their derivatives share."""
        squares = scaled @ self._cross_factors
        squares += 5 * (scaled * scaled).sum(axis=1)[:, None]
        squares += self._norms
        distance = np.sqrt(np.maximum(squares, 0.0, out=squares))
        decay = np.negative(distance)
        np.exp(decay, out=decay)
        distance += 1
        distance *= decay
        squares *= decay
        squares /= 3
        squares += distance
        return squares, distance
