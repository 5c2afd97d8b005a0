"""The generation of `islands`, `ga`, `bga` and `competition`: every deme breeds, then selects."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies.base import CommonOptions, Stakes, Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.demes.deme import Deme, Domain, Individuals
from strategies.operators import mutation
from strategies.scored import Scored

START_SPREAD = 0.25  # around a start, in one dimension
WIDENING = 1.25  # of the founders' scatter, for each generation in a row that failed entirely
WIDEST_SCATTER = 0.5
# Where steps do not adapt, a search with a `spread` keeps them within this many times that.
REACH_PER_SPREAD = 4.0
PRECISIONS = (6, 32)


class DemeStrategy(Strategy):
    """A strategy of one or several demes.

    A batch is one generation: the children of each deme in turn. A start is asked alone.
    """

    demes: Sequence[Deme]

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, seed: int = 1, **common: Unpack[CommonOptions]
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        self.domain = Domain(self.box.cells, self.boundary)
        self.generation = 0
        self._awaits_start = self.start is not None
        self._failed_generations = 0
        self._pending_traits: list[Array] = []

    def _after_generation(self, broods: Sequence[Individuals]) -> None:
        """What passes between the demes, once each has selected from its brood."""

    def _first_spread(self) -> float:
        # A start is worth keeping to, and the more coordinates move, the less of it is left.
        return self.spread or START_SPREAD / math.cbrt(self.dimension)

    def _longest_step(self) -> float:
        return 1.0 if self.spread is None else min(REACH_PER_SPREAD * self.spread, 1.0)

    def _default_precision(self) -> int:
        """The halvings of the range that the budget leaves time to resolve."""
        least, most = PRECISIONS
        if self.budget is None:
            return most
        return min(max(round(0.6 * math.sqrt(self.budget / self.dimension)), least), most)

    def _founders(self, count: int) -> Array:
        """The children of a deme that has no sound parent."""
        if self.start is None:
            return self.rng.random((count, self.dimension))
        return self._scattered(self.start, count)

    def _scattered(self, centre: Array, count: int) -> Array:
        spread = self._first_spread()
        widened = spread * WIDENING ** min(self._failed_generations, 200)
        spread = max(spread, min(widened, WIDEST_SCATTER))
        offsets = spread * self.rng.standard_normal((count, self.dimension))
        # Otherwise a narrow scatter of whole numbers would be the centre over and over.
        cells = self.box.cells * mutation.one_gene(count, self.dimension, self.rng)
        return confine(centre + mutation.at_least(offsets, cells), self.boundary, self.rng)

    def _propose(self) -> Array:
        if self._awaits_start and self.start is not None:
            return self.start[None]
        points, traits = zip(*map(self._brood_of, self.demes), strict=True)
        self._pending_traits = list(traits)
        return np.concatenate(points)

    def _brood_of(self, deme: Deme) -> tuple[Array, Array]:
        if len(parents := deme.parents.sound()):
            return deme.breed(parents, self.rng)
        return self._founders(deme.children), np.tile(deme.first_traits, (deme.children, 1))

    def _learn(self, batch: Scored) -> None:
        if self._awaits_start:
            self._awaits_start = False
            for deme in self.demes:
                deme.admit(batch, deme.first_traits)
            return
        unit = self.box.centred(batch.unit) if self.box.integers.any() else batch.unit
        broods, first = [], 0
        for deme, traits in zip(self.demes, self._pending_traits, strict=True):
            rows = slice(first, first := first + len(traits))
            broods.append(Individuals(batch.told[rows], unit[rows], batch.values[rows], traits))
            deme.select(broods[-1], self.rng)
        self.generation += 1
        self._failed_generations = 0 if batch.least < math.inf else self._failed_generations + 1
        self._after_generation(broods)

    def _minds_integers(self) -> bool:
        return True

    def _stakes(self, size: int) -> Stakes:
        if self._awaits_start:
            return super()._stakes(size)
        bars = np.repeat([deme.bar() for deme in self.demes], [d.children for d in self.demes])
        return Stakes(sum(deme.contenders() for deme in self.demes), bars)

    def _incumbents(self) -> Scored:
        return reduce(Scored.joined, (deme.survivors().plain() for deme in self.demes))

    def _revise(self, points: Array, values: Array) -> None:
        for deme in self.demes:
            deme.revise(points, values)

    def _estimate(self) -> Array | None:
        """Comma selection holds on to nobody, so it names the centre of its best deme's parents."""
        if any(deme.survival != "comma" for deme in self.demes):
            return None
        living = [parents for deme in self.demes if len(parents := deme.parents.sound())]
        if not living:
            return None
        best = min(living, key=lambda parents: np.sort(parents.values)[len(parents) // 2])
        return np.asarray(best.unit.mean(axis=0))
