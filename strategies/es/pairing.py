"""Who meets whom, as mates or as opponents: the decentralised elements of §6.1 and §6.2.

Weights are logarithms throughout, because the weights themselves underflow.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from strategies.checks import Array, Mask

DISTANCE_WIDTH = 0.2  # of all four terms of §6.2


@dataclass(frozen=True, eq=False)
class Pool:
    """What a rule may know about the individuals among which it chooses."""

    unit: Array  # (m, n) points in the unit cube
    values: Array  # (m,), or (m, criteria); +inf for a failure
    quality: Array  # as `values`: 0 at the best value so far and 1 at the worst or for a failure

    def __len__(self) -> int:
        return len(self.values)

    @property
    def sound(self) -> Mask:
        """Who did not fail."""
        return np.isfinite(self.values.reshape(len(self), -1)[:, 0])

    @cached_property
    def distances(self) -> Array:
        """(m, m) mean absolute differences (6.1), from 0 to 1."""
        total = np.zeros((len(self), len(self)))
        for coordinate in self.unit.T:
            total += np.abs(coordinate[:, None] - coordinate)
        return total / int(self.unit.shape[1])


def relative_quality(values: Array, best: float, worst: float) -> Array:
    """(Q - Q_min) / (Q_max - Q_min), within [0, 1]."""
    if not best < worst:
        return np.isinf(values).astype(float)
    # Halved, because the difference of two finite values can overflow.
    width = max(worst / 2 - best / 2, np.finfo(float).tiny)
    return np.where(values >= worst, 1.0, (np.clip(values, best, worst) / 2 - best / 2) / width)


class Affinity(Protocol):
    """How likely two individuals are to meet."""

    def __call__(self, pool: Pool, /) -> Array:
        """(m, m) log weights of at most 0: row i holds how much reference i seeks each other."""


@dataclass(frozen=True)
class Nearness:
    """Individuals seek their neighbours (§6.1). An infinite width makes all equally likely."""

    width: float

    def __call__(self, pool: Pool) -> Array:
        return _log_bell(pool.distances, self.width)


@dataclass(frozen=True)
class QualityAndDistance:
    """Good individuals seek one end of the distance scale, poor ones the other (§6.2)."""

    good_seek: float  # distance 0 gives max(D1, D2), for mates; 1 gives max(D3, D4), for opponents
    good_width: float
    poor_width: float

    def __call__(self, pool: Pool) -> Array:
        miss = np.abs(pool.distances - self.good_seek)
        if pool.quality.ndim == 1:
            return self._weights(miss, pool.quality[:, None])
        # The sum over the criteria (§6.2.3), divided by their number to stay a probability.
        each = [self._weights(miss, quality[:, None]) for quality in pool.quality.T]
        return np.asarray(np.logaddexp.reduce(each) - np.log(len(each)))

    def _weights(self, miss: Array, quality: Array) -> Array:
        as_good = _log_bell(miss, DISTANCE_WIDTH) + _log_bell(quality, self.good_width)
        as_poor = _log_bell(1 - miss, DISTANCE_WIDTH) + _log_bell(1 - quality, self.poor_width)
        return np.maximum(as_good, as_poor)


class Draw(Protocol):
    """A way to draw a pair by its affinity."""

    def __call__(self, weights: Array, alive: Mask, rng: np.random.Generator, /) -> tuple[int, int]:
        """Two different living individuals, given an affinity's log weights."""


def roulette(weights: Array, alive: Mask, rng: np.random.Generator) -> tuple[int, int]:
    """A uniform reference, and a partner in proportion to its weight: constant time (§6.1.2)."""
    living = alive.nonzero()[0]
    place = int(rng.random() * len(living))
    reference = living[place]
    # The largest log weight plus Gumbel noise is a roulette draw that needs no exponential.
    lots = weights[reference, living] + rng.gumbel(size=len(living))
    lots[place] = -np.inf
    return int(reference), int(living[lots.argmax()])


def roulette_of_three(weights: Array, alive: Mask, rng: np.random.Generator) -> tuple[int, ...]:
    """A uniform reference and two different opponents, of at least three living."""
    living = alive.nonzero()[0]
    place = int(rng.random() * len(living))
    lots = weights[living[place], living] + rng.gumbel(size=len(living))
    lots[place] = np.inf
    return tuple(living[lots.argpartition(-3)[-3:]].tolist())


@dataclass(frozen=True)
class Rejection:
    """Uniform pairs, until one is accepted with its weight as probability (§6.1.1)."""

    tries: int = 200

    def __call__(self, weights: Array, alive: Mask, rng: np.random.Generator) -> tuple[int, int]:
        living = alive.nonzero()[0]
        lots = rng.random((3, self.tries))
        places = (lots[0] * len(living)).astype(int)
        others = (places + 1 + (lots[1] * (len(living) - 1)).astype(int)) % len(living)
        first, second = living[places], living[others]
        drawn = weights[first, second]
        accepted = np.log1p(-lots[2]) <= drawn
        chosen = accepted.argmax() if accepted.any() else drawn.argmax()
        return int(first[chosen]), int(second[chosen])


def _log_bell(value: Array, width: float) -> Array:
    return -0.5 * (value / width) ** 2
