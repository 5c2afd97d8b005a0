"""Recombination operators.

Each draws (pairs, genes) shares, which say how far a child lies from one parent towards the other.
So the same draw serves for points, step sizes and bits.
"""

from collections.abc import Callable

import numpy as np

from strategies.checks import Array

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


def discrete(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Each gene comes whole from one parent, by a fair coin."""
    return rng.integers(2, size=(pairs, genes)).astype(float)


def arithmetic(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Anywhere on the line between the parents. Ottersbach calls this intermediate."""
    return np.repeat(rng.random((pairs, 1)), genes, axis=1)


def intermediate(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """The parents' mean."""
    return np.full((pairs, genes), 0.5)


def box(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Uniform in the box that the parents span (3.50)."""
    return rng.random((pairs, genes))


def fuzzy(pairs: int, genes: int, rng: np.random.Generator) -> Array:
    """Each gene lies in a triangle around that of either parent (3.25, 3.88)."""
    blur = rng.triangular(-FUZZY_WIDTH, 0.0, FUZZY_WIDTH, (pairs, genes))
    return discrete(pairs, genes, rng) + blur


# These move whole genes, and so suit bits too.
CROSSOVERS: dict[str, Shares] = {
    "one-point": one_point,
    "two-point": two_point,
    "uniform": discrete,
    "discrete": discrete,
}
RECOMBINATIONS: dict[str, Shares] = {
    **CROSSOVERS,
    "intermediate": intermediate,
    "arithmetic": arithmetic,
    "box": box,
    "fuzzy": fuzzy,
}


def blend(first: Array, second: Array, shares: Array) -> Array:
    """One child for each pair of rows. A gene that is taken whole is taken exactly."""
    return np.where(shares == 1, second, first + shares * (second - first))


def recombine(first: Array, second: Array, shares: Array) -> Array:
    """Two complementary children for each pair of rows."""
    children = np.stack(
        [shares * first + (1 - shares) * second, shares * second + (1 - shares) * first], axis=1
    )
    # Rounding must not set a child apart from parents that agree.
    children = np.where((first == second)[:, None], first[:, None], children)
    return children.reshape(-1, first.shape[1])


def along_line(fitter: Array, other: Array, steps: Array) -> Array:
    """The fitter parents, moved by (pairs, 1) signed lengths towards the others (3.89)."""
    way = other - fitter
    length = np.linalg.norm(way, axis=1, keepdims=True)
    direction: Array = np.divide(way, length, out=np.zeros_like(way), where=length > 0)
    return fitter + steps * direction
