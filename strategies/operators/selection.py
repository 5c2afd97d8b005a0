"""Ways to choose parents (Kliesch). Values are minimised; a fitness is larger for the better."""

import numpy as np

from strategies.checks import Array, Indices


def proportional(fitness: Array) -> Array:
    """Probabilities in proportion to the fitness; equal ones if nobody has any."""
    if (fitness < 0).any():
        raise ValueError(f"proportional selection needs fitness of at least 0, not {fitness.min()}")
    # Divided first, because the sum of finite values can overflow.
    shares = fitness / fitness.max() if fitness.any() else np.ones(len(fitness))
    return shares / float(shares.sum())


def by_rank(values: Array) -> Array:
    """Probabilities that fall linearly from 2/r for the best to 0. Equals share theirs."""
    worse = (values > values[:, None]).sum(axis=1)
    equal = (values == values[:, None]).sum(axis=1) - 1
    return proportional(worse + equal / 2)


def roulette(probabilities: Array, count: int, rng: np.random.Generator) -> Indices:
    """For each draw, the first index whose cumulative probability exceeds it."""
    cumulative = probabilities.cumsum()
    return np.searchsorted(cumulative / cumulative[-1], rng.random(count), side="right")


def tournament(values: Array, count: int, size: int, rng: np.random.Generator) -> Indices:
    """The winners of `count` tournaments, each among `size` drawn with replacement."""
    entrants = rng.integers(len(values), size=(count, size))
    return np.asarray(entrants[np.arange(count), values[entrants].argmin(axis=1)])


def duels(values: Array, count: int, opponents: int, rng: np.random.Generator) -> Indices:
    """The two-fold tournament: the `count` who beat the most opponents, ties going by value."""
    size = len(values)
    leaps = rng.integers(1, max(size, 2), size=(size, opponents))
    wins = (values[:, None] < values[(np.arange(size)[:, None] + leaps) % size]).sum(axis=1)
    return np.lexsort((values, -wins))[:count]
