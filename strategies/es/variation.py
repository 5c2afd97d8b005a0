"""Recombination and self-adaptive mutation (§4.1), on whole populations in the unit cube."""

import math

import numpy as np

from strategies.checks import Array


def discrete_shares(pairs: int, dimension: int, rng: np.random.Generator) -> Array:
    """Each coordinate comes whole from one parent, by a fair coin."""
    return rng.integers(2, size=(pairs, dimension)).astype(float)


def intermediate_shares(pairs: int, dimension: int, rng: np.random.Generator) -> Array:
    """Children lie on the line between their parents."""
    return np.repeat(rng.random((pairs, 1)), dimension, axis=1)


def recombine(first: Array, second: Array, shares: Array) -> Array:
    """Two complementary children for each pair of rows; `shares` is what `first` gives to one."""
    children = np.stack(
        [shares * first + (1 - shares) * second, shares * second + (1 - shares) * first], axis=1
    )
    # Rounding must not set a child apart from parents that agree.
    children = np.where((first == second)[:, None], first[:, None], children)
    return children.reshape(-1, first.shape[1])


def mutate_steps(steps: Array, limits: tuple[float, float], rng: np.random.Generator) -> Array:
    """Log-normal change, with one factor for the individual and one for each coordinate."""
    count, dimension = steps.shape
    overall = rng.standard_normal((count, 1)) / math.sqrt(2 * dimension)
    single = rng.standard_normal(steps.shape) / math.sqrt(2 * math.sqrt(dimension))
    return np.clip(steps * np.exp(overall + single), *limits)
