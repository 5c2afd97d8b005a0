"""Where the directed search goes: to a corner of the front, or into a gap (§6.4.7)."""

import math

import numpy as np

from strategies import fronts
from strategies.checks import Array, Mask

PASSES = 30
LAST_WIDTH = 1.0  # of the neighbourhood, in neurons


def direction(front: Array, rng: np.random.Generator) -> Array:
    """Weights of the objectives, given the (p, m) values of the archive."""
    size, objectives = front.shape
    if size > 2 and rng.random() < 0.5 and (weights := gap(front, rng)) is not None:
        return weights
    return np.asarray(np.eye(objectives)[rng.integers(objectives)])  # eq. 48


def gap(front: Array, rng: np.random.Generator) -> Array | None:
    """The weights of the sparsest empty neuron of a self-organising map, if one is empty."""
    merits = 1 - fronts.scaled(front) + 1e-12
    samples = merits / merits.sum(axis=1, keepdims=True)  # eq. 49
    side = math.ceil(math.sqrt(len(front)))
    shape = (len(front), 1) if front.shape[1] == 2 else (side, side)
    neurons = trained_map(samples, shape)
    occupied = np.zeros(len(neurons), dtype=bool)
    occupied[fronts.distances(samples, neurons).argmin(axis=1)] = True
    if occupied.all():
        return None
    scores = sparseness(occupied.reshape(shape)).ravel()
    sparsest = neurons[rng.choice(np.flatnonzero(scores == scores.max()))]
    # The batch rule draws empty neurons to the rim of their gap: aim at the middle of it.
    rim = samples[np.linalg.norm(samples - sparsest, axis=1).argmin()]
    beyond = samples[(samples - rim) @ (sparsest - rim) > 0]
    if not len(beyond):
        return np.asarray(sparsest)
    return np.asarray((rim + beyond[np.linalg.norm(beyond - sparsest, axis=1).argmin()]) / 2)


def trained_map(samples: Array, shape: tuple[int, int]) -> Array:
    """The neurons, row by row. Kohonen's batch rule takes a pass in one product, and no rate."""
    grid = np.indices(shape).reshape(2, -1).T.astype(float)
    squared = fronts.distances(grid, grid) ** 2
    # Spread over the two main axes of the samples, the map starts without a twist.
    centre = samples.mean(axis=0)
    axes = np.linalg.svd(samples - centre, full_matrices=False)[2][:2]
    along = (samples - centre) @ axes.T
    neurons = centre + (along.min(axis=0) + grid / max(shape) * np.ptp(along, axis=0)) @ axes
    for width in np.geomspace(max(shape) / 2, LAST_WIDTH, PASSES):
        reach = squared[:, fronts.distances(samples, neurons).argmin(axis=1)]
        pull = np.exp(
            (reach.min(axis=1, keepdims=True) - reach).clip(-100 * width**2) / 2 / width**2
        )
        neurons = pull @ samples / pull.sum(axis=1, keepdims=True)
    return np.asarray(neurons)


def sparseness(occupied: Mask) -> Array:
    """For an empty neuron: its distances to occupied ones along the grid, less its neighbours."""
    scores = np.full(occupied.shape, -np.inf)
    for row, column in np.argwhere(~occupied):
        across, down = occupied[row], occupied[:, column]
        rays = (across[column:], across[column::-1], down[row:], down[row::-1])
        reaches = [int(ray.argmax()) for ray in rays]  # 0 where a ray meets none
        scores[row, column] = sum(reaches) - reaches.count(1)
    return scores
