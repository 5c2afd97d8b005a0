"""Recombination. Each operator draws (pairs, genes) shares: how far a child is from one parent
towards the other. So the same draw serves for points, step sizes and bits.
"""

from collections.abc import Callable

import numpy as np

from strategies.checks import Array
from strategies.es import variation

Shares = Callable[[int, int, np.random.Generator], Array]
FUZZY_WIDTH = 0.5  # of the parents' distance, to either side of a parent


def one_point(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """The genes from some position onward, never all of them, come from the other parent."""
    cuts = rng.integers(1, max(genes, 2), size=(pairs, 1))
    return (np.arange(genes) >= cuts).astype(float)


def two_point(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """The genes from one position to another, inclusive, come from the other parent."""
    cuts = np.sort(rng.integers(genes, size=(pairs, 2)), axis=1)
    places = np.arange(genes)
    return ((places >= cuts[:, :1]) & (places <= cuts[:, 1:])).astype(float)


def intermediate(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """The parents' mean."""
    return np.full((pairs, genes), 0.5)


def box(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Uniform in the box that the parents span (3.50)."""
    return rng.random((pairs, genes))


def fuzzy(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Each gene lies in a triangle around that of either parent (3.25, 3.88)."""
    blur = rng.triangular(-FUZZY_WIDTH, 0.0, FUZZY_WIDTH, (pairs, genes))
    return variation.discrete_shares(pairs, genes, rng) + blur


# These move whole genes, and so suit bits too.
CROSSOVERS: dict[str, Shares] = {
    "one-point": one_point,
    "two-point": two_point,
    "uniform": variation.discrete_shares,
    "discrete": variation.discrete_shares,
}
RECOMBINATIONS: dict[str, Shares] = {
    **CROSSOVERS,
    "intermediate": intermediate,
    "arithmetic": variation.intermediate_shares,
    "box": box,
    "fuzzy": fuzzy,
}


def blend(first: Array, second: Array, shares: Array) -> Array:
    """One child for each pair of rows. A gene that is taken whole is taken exactly."""
    return np.where(shares == 1, second, first + shares * (second - first))


def along_line(fitter: Array, other: Array, steps: Array) -> Array:
    """The fitter parents, moved by (pairs, 1) signed lengths towards the others (3.89)."""
    way = other - fitter
    length = np.linalg.norm(way, axis=1, keepdims=True)
    direction: Array = np.divide(way, length, out=np.zeros_like(way), where=length > 0)
    return fitter + steps * direction
