"""The island evolution strategy of Rudolph (1990)."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions
from strategies.checks import Array
from strategies.demes.adaptive import Adaptation, AdaptiveDeme, default_step_limits
from strategies.demes.deme import Individuals
from strategies.demes.strategy import DemeStrategy
from strategies.operators import migration
from strategies.operators.recombination import RECOMBINATIONS

PUBLISHED_SPREAD = 1 / 6
MOST_ISLANDS, MOST_CHILDREN = 24, 300  # as published
SMALL_ISLAND = 12
FEWEST_FOR_COMMA = 30  # children: a smaller brood too often loses what its parents had
CHILDREN_PER_PARENT = 6
GENERATION_WITHOUT_BUDGET = 45


class Islands(DemeStrategy):
    """Self-adapting evolution strategies side by side, whose best individuals move on at times."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        islands: int | None = None,
        children: int | None = None,
        parents: int | None = None,
        survival: str | None = None,
        recombination: str = "discrete",
        step_recombination: str | None = None,
        step_sizes: int | None = None,
        step_limits: tuple[float, float] | None = None,
        correlated: bool = False,
        topology: str = "ring",
        period: int = 10,
        migrants: int = 1,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        checks.one_of("topology", topology, migration.NEIGHBOURS)
        if islands is None:
            islands = self._default_islands(topology)
        islands = checks.point_count("islands", islands, 1)
        self._ways = migration.leaps(topology, islands)
        self.period = checks.whole_number("period", period, 0)
        self.migrants = checks.whole_number("migrants", migrants, 1)
        emigrants = len(self._ways) * self.migrants if self.period and islands > 1 else 0
        self._migrates = emigrants > 0
        sizes = self._sizes(islands, children, parents, emigrants)
        if survival is None:
            survival = "comma" if sizes[0] >= FEWEST_FOR_COMMA else "elite"
        if step_limits is None:
            step_limits = default_step_limits(self.spread)
        adaptation = Adaptation(
            self._step_sizes(step_sizes, checks.flag("correlated", correlated)),
            self._first_spread(),
            checks.step_limits(step_limits),
            checks.one_of("recombination", recombination, RECOMBINATIONS),
            _step_recombination(step_recombination, recombination),
            correlated,
        )
        self.demes = [
            AdaptiveDeme(self.domain, *sizes, survival, adaptation) for _ in range(islands)
        ]

    def _default_generation(self) -> int:
        """The children of all islands: about the published 7,200 at the published budget."""
        if self.budget is None:
            return GENERATION_WITHOUT_BUDGET
        return round(min(2 * math.sqrt(self.budget), self.budget / (10 * self.dimension + 10)))

    def _default_islands(self, topology: str) -> int:
        small_ones = self._default_generation() // SMALL_ISLAND
        count = min(max(min(small_ones, 3), math.isqrt(small_ones)), MOST_ISLANDS)
        count = max(count, migration.FEWEST_ISLANDS[topology])
        return count + count % 2 if topology == "helix" else count

    def _sizes(
        self, islands: int, children: int | None, parents: int | None, emigrants: int
    ) -> tuple[int, int]:
        if parents is not None:
            parents = checks.point_count("parents", parents, 1)
        if children is None:
            share = min(self._default_generation() // islands, MOST_CHILDREN)
            children = max(share, SMALL_ISLAND, 4 * (parents or emigrants))
        children = checks.point_count("children", children, 1)
        if parents is None:
            parents = min(max(round(children / CHILDREN_PER_PARENT), emigrants, 3), children)
        if emigrants > min(parents, children):
            raise ValueError(
                f"{emigrants} individuals leave each island, which has {parents} parents and "
                f"{children} children: give fewer migrants, or at least {emigrants} of both"
            )
        return children, parents

    def _step_sizes(self, given: int | None, correlated: bool) -> int:
        if given is None:
            return self.dimension
        count = checks.whole_number("step_sizes", given, 1)
        checks.positive("step_sizes", count, most=self.dimension)
        if correlated and count == 1 < self.dimension:
            raise ValueError("correlated mutation needs at least 2 step_sizes")
        return count

    def _first_spread(self) -> float:
        if self.start is None:
            return self.spread or PUBLISHED_SPREAD
        return super()._first_spread()

    def _founders(self, count: int) -> Array:
        """Without a start, each island settles around a random place of its own."""
        centre = self.rng.random(self.dimension) if self.start is None else self.start
        return self._scattered(centre, count)

    def _after_generation(self, broods: Sequence[Individuals]) -> None:
        if not self._migrates or self.generation % self.period:
            return
        everyone = reduce(Individuals.joined, (deme.parents for deme in self.demes))
        values = everyone.values.reshape(len(self.demes), -1)
        islands, residents = values.shape
        ranked = values.argsort(axis=1, kind="stable") + residents * np.arange(islands)[:, None]
        origins = migration.origins(islands, residents, self._ways, self.migrants)
        for deme, rows in zip(self.demes, ranked[origins, np.arange(residents)], strict=True):
            deme.parents = everyone.take(rows)


def _step_recombination(given: str | None, of_points: str) -> str:
    """Never fuzzy: it reaches beyond the parents, where a step size may be negative."""
    if given is None:
        return "intermediate" if of_points == "fuzzy" else of_points
    return checks.one_of("step_recombination", given, RECOMBINATIONS.keys() - {"fuzzy"})
