"""Mating and selection rules: the only parts in which the variants differ."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from strategies import fronts
from strategies.checks import Indices, one_of
from strategies.es.pairing import (
    Affinity,
    Draw,
    Nearness,
    Pool,
    QualityAndDistance,
    Rejection,
    roulette,
    roulette_of_three,
)


class MatingRule(Protocol):
    """Chooses who has children with whom."""

    def __call__(self, pool: Pool, count: int, rng: np.random.Generator, /) -> Indices:
        """(count, 2) indices into the pool: the parents of each pair of children."""


class SelectionRule(Protocol):
    """Chooses who becomes a parent."""

    def __call__(self, pool: Pool, count: int, rng: np.random.Generator, /) -> Indices:
        """(count,) indices into the pool: the survivors."""


def uniform_mating(pool: Pool, count: int, rng: np.random.Generator) -> Indices:
    first = rng.integers(len(pool), size=count)
    second = (first + rng.integers(1, len(pool), size=count)) % len(pool)
    return np.column_stack([first, second])


def truncation(pool: Pool, count: int, rng: np.random.Generator) -> Indices:
    """The best by rank; ties fall by lot."""
    merit = pool.values if pool.values.ndim == 1 else fronts.ranks(pool.values)
    return np.lexsort((rng.random(len(pool)), merit))[:count]


@dataclass(frozen=True)
class AffinityMating:
    """Draws each pair of parents by their affinity."""

    affinity: Affinity
    draw: Draw = roulette

    def __call__(self, pool: Pool, count: int, rng: np.random.Generator) -> Indices:
        weights = self.affinity(pool)
        everyone = np.ones(len(pool), dtype=bool)
        return np.array([self.draw(weights, everyone, rng) for _ in range(count)])


@dataclass(frozen=True)
class Tournaments:
    """Draws two by their affinity and removes the worse, until `count` remain."""

    affinity: Affinity
    draw: Draw = roulette

    def __call__(self, pool: Pool, count: int, rng: np.random.Generator) -> Indices:
        weights = self.affinity(pool)
        order = truncation(pool, len(pool), rng)
        rank = order.argsort()
        # Failures go first: a far-off one would otherwise outlive sound individuals unchallenged.
        alive = rank < max(count, int(pool.sound.sum()))
        for _ in range(int(alive.sum()) - count):
            first, second = self.draw(weights, alive, rng)
            alive[first if rank[first] > rank[second] else second] = False
        return order[alive[order]]


@dataclass(frozen=True)
class DominanceTournaments:
    """For several criteria (§6.1.3): whoever a tournament's other members dominate is removed.

    More than `count` survive unless the rounds suffice to remove all others.
    """

    affinity: Affinity
    rounds: int
    pairs: Draw | None = None  # without it, a reference meets two opponents drawn by roulette

    def __call__(self, pool: Pool, count: int, rng: np.random.Generator) -> Indices:
        weights, beats = self.affinity(pool), fronts.dominance(pool.values)
        order = truncation(pool, len(pool), rng)
        alive = order.argsort() < max(count, int(pool.sound.sum()))
        superiors = beats[alive].sum(axis=0)
        spare = int(alive.sum()) - count
        for _ in range(self.rounds):
            if not spare or not superiors[alive].any():
                break
            members = (self.pairs or roulette_of_three)(weights, alive, rng)
            losers = [one for one in members if any(beats[other, one] for other in members)]
            for loser in losers[:spare]:
                alive[loser] = False
                superiors -= beats[loser]
                spare -= 1
        return order[alive[order]]


Rules = tuple[MatingRule, SelectionRule]


def standard() -> Rules:
    """ES_std: everyone meets everyone."""
    return uniform_mating, truncation


def alternating(run_time: str = "constant") -> Rules:
    """ES_WBT (§6.1): local competition gives breadth, and mating far and wide depth."""
    if one_of("run_time", run_time, ("constant", "variable")) == "constant":
        return AffinityMating(Nearness(1.0)), Tournaments(Nearness(0.2))
    return AffinityMating(Nearness(1.0), Rejection()), Tournaments(Nearness(0.14), Rejection())


def simultaneous(form: str = "asymmetric") -> Rules:
    """ES_GBT (§6.2): the good mate nearby and fight far away, the poor do the opposite."""
    widths = {"asymmetric": (0.01, 0.9), "symmetric": (0.2, 0.2)}
    good, poor = widths[one_of("form", form, widths)]
    return (
        AffinityMating(QualityAndDistance(0.0, good, poor)),
        Tournaments(QualityAndDistance(1.0, good, poor)),
    )
