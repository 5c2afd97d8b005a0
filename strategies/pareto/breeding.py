"""Fitness, tournaments and recombination (§6.4)."""

import numpy as np

from strategies import fronts
from strategies.checks import Array, Indices
from strategies.scored import Population, Scored


def fitness(values: Array, violations: Array) -> Array:
    """Φ of eq. 45: 1/rank if feasible, less than any of those if not, and 0 for a failure.

    The infeasible go by their violation alone: the published sum with the rank would let good
    values outweigh a violation, which is at most 1 here.
    """
    feasible = violations == 0
    rank = fronts.ranks(np.where(feasible[:, None], values, np.inf)) + 1
    merit = 1 / np.where(feasible, rank, len(values) + 1 + violations)
    return np.where(np.isinf(values[:, 0]), 0.0, merit)


def isolation(members: Scored, archive: Scored) -> Array:
    """Each member's distance from the nearest other point of the archive (eq. 46)."""
    if not len(archive):
        return np.zeros(len(members))
    shares = np.nan_to_num(fronts.scaled(members.table, archive.table), posinf=0.0)
    apart = fronts.distances(shares, fronts.scaled(archive.table))
    return np.asarray(np.where(apart > 0, apart, np.inf).min(axis=1))


def tournaments(
    merit: Array, isolated: Array, children: int, size: int, rng: np.random.Generator
) -> Indices:
    """(children, 2) winners, each among `size` different members."""
    standing = np.lexsort((rng.random(len(merit)), isolated, merit)).argsort()
    size = min(size, len(merit))
    entrants = rng.random((2 * children, len(merit))).argpartition(size - 1, axis=1)[:, :size]
    winners = entrants[np.arange(len(entrants)), standing[entrants].argmax(axis=1)]
    return np.asarray(winners.reshape(children, 2))


def children(
    members: Population, merit: Array, mates: Indices, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Points that take more coordinates from the fitter parent, and the parents' mean steps."""
    first, second = mates.T
    lots = rng.random((len(mates), members.unit.shape[1]))
    from_first = lots * (merit[first] + merit[second])[:, None] < merit[first, None]
    return (
        np.where(from_first, members.unit[first], members.unit[second]),
        (members.steps[first] + members.steps[second]) / 2,
    )
