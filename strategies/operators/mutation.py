"""Mutation. Most operators return offsets, which may lead out of the cube."""

import math

import numpy as np

from strategies.checks import Array, Mask

ANGLE_STEP = math.radians(5)


def one_gene(count: int, genes: int, rng: np.random.Generator) -> Mask:
    """Exactly one gene of each individual (3.94)."""
    return np.asarray(np.arange(genes) == rng.integers(genes, size=(count, 1)))


def some_genes(count: int, genes: int, rng: np.random.Generator) -> Mask:
    """Each gene with probability 1/n, or one if that leaves none: a copy would waste a trial."""
    chosen = rng.random((count, genes)) < 1 / genes
    return np.where(chosen.any(axis=1, keepdims=True), chosen, one_gene(count, genes, rng))


def at_least(offsets: Array, cells: Array) -> Array:
    """An integer coordinate that moves at all moves by a whole number, the width of its cell."""
    return np.sign(offsets) * np.maximum(np.abs(offsets), cells)


def breeder_steps(
    shape: tuple[int, int], precision: float, reach: float, rng: np.random.Generator
) -> Array:
    """B(k, rho): either sign, and log-uniform between reach / 2^precision and reach (3.92)."""
    lots = rng.uniform(-precision, precision, shape)
    return np.copysign(reach * np.exp2(-np.abs(lots)), lots)


class PrincipalAxes:
    """The directions in which the latest selected individuals scatter (3.96, 3.97)."""

    def __init__(self, dimension: int) -> None:
        # The source's n² are too few to span a space of one or two dimensions.
        self._store = np.zeros((max(dimension**2, 4 * dimension), dimension))
        self._stored = self._generations = 0
        self._axes = np.eye(dimension)
        self._odds = np.full(dimension, 1 / dimension)

    def learn(self, selected: Array) -> None:
        size, dimension = self._store.shape
        kept = selected[:size]
        self._store[(self._stored + np.arange(len(kept))) % size] = kept
        self._stored += len(kept)
        self._generations += 1
        if self._stored < size or self._generations % dimension:
            return
        centred = self._store - self._store.mean(axis=0)
        _, scatter, directions = np.linalg.svd(centred, full_matrices=False)
        if scatter[0] > 0:
            self._axes = (scatter / scatter[0])[:, None] * directions
            odds = 1 / np.arange(2, dimension + 2)
            self._odds = odds / odds.sum()

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, n) axes, the longest of length 1; the coordinate axes until the store is full."""
        return self._axes[rng.choice(len(self._axes), count, p=self._odds)]


def mutate_steps(steps: Array, limits: tuple[float, float], rng: np.random.Generator) -> Array:
    """Log-normal change, with one factor for the individual and one for each coordinate."""
    count, dimension = steps.shape
    overall = rng.standard_normal((count, 1)) / math.sqrt(2 * dimension)
    single = rng.standard_normal(steps.shape) / math.sqrt(2 * math.sqrt(dimension))
    return np.clip(steps * np.exp(overall + single), *limits)


def adapt_steps(
    steps: Array, dimension: int, limits: tuple[float, float], rng: np.random.Generator
) -> Array:
    """As `mutate_steps`, for individuals with 1 to n step sizes (3.55 to 3.58)."""
    if steps.shape[1] == 1:
        factors = np.exp(rng.standard_normal(steps.shape) / math.sqrt(dimension))
        return np.clip(steps * factors, *limits)
    return mutate_steps(widened(steps, dimension), limits, rng)[:, : steps.shape[1]]


def widened(steps: Array, dimension: int) -> Array:
    """A step size for every coordinate: the last one serves all that have none of their own."""
    if steps.shape[1] == dimension:
        return steps
    return steps[:, np.minimum(np.arange(dimension), steps.shape[1] - 1)]


def planes(dimension: int, step_sizes: int) -> list[tuple[int, int]]:
    """The (2n - s)(s - 1)/2 pairs of coordinates that have an angle."""
    return [(p, q) for p in range(step_sizes - 1) for q in range(p + 1, dimension)]


def adapt_angles(angles: Array, rng: np.random.Generator) -> Array:
    """A normal change, wrapped into [-pi, pi)."""
    return (angles + ANGLE_STEP * rng.standard_normal(angles.shape) + np.pi) % (2 * np.pi) - np.pi


def rotated(offsets: Array, angles: Array, pairs: list[tuple[int, int]]) -> Array:
    """Each row turned by its own angles, in the last plane first."""
    turned, sines, cosines = offsets.T.copy(), np.sin(angles.T), np.cos(angles.T)
    for (p, q), sin, cos in zip(pairs[::-1], sines[::-1], cosines[::-1], strict=True):
        turned[p], turned[q] = turned[p] * cos - turned[q] * sin, turned[p] * sin + turned[q] * cos
    return turned.T
