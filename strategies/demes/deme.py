"""What all populations share: parents, and who survives to be one."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from strategies import checks
from strategies.checks import Array
from strategies.es import rules
from strategies.es.pairing import Pool, relative_quality
from strategies.scored import Scored

SURVIVALS = ("comma", "elite", "plus")


@dataclass(frozen=True, eq=False)
class Individuals(Scored):
    """Evaluated points, and what else they hand down: step sizes and angles, or nothing."""

    traits: Array

    def sound(self) -> "Individuals":
        """Those that did not fail."""
        return self.where(~self.failed) if self.failed.any() else self

    def pool(self) -> Pool:
        """As the rules of `strategies.es` take them."""
        worst = float(self.values.max(initial=-math.inf, where=~self.failed))
        return Pool(self.unit, self.values, relative_quality(self.values, self.least, worst))


@dataclass(frozen=True, eq=False)
class Domain:
    """What a population must know of the search space."""

    cells: Array  # the share of one whole number in each coordinate's range; 0 for a real one
    boundary: str

    @property
    def dimension(self) -> int:
        return len(self.cells)


class Deme(ABC):
    """A population that breeds `children` a generation from its best `parent_count`.

    The children compete with no parent ("comma"), the best one ("elite") or all ("plus"), and
    with the immigrants that have arrived since the last selection.
    """

    def __init__(
        self, domain: Domain, children: int, parents: int, survival: str, first_traits: Array
    ) -> None:
        self.domain = domain
        self.children = checks.point_count("children", children, 1)
        self.parent_count = checks.point_count("parents", parents, 1)
        self.survival = checks.one_of("survival", survival, SURVIVALS)
        if survival != "plus" and self.parent_count > self.children:
            raise ValueError(
                f"{self.parent_count} parents cannot be chosen from {self.children} children: "
                "give fewer parents or more children"
            )
        self.first_traits = first_traits
        nowhere = np.empty((0, domain.dimension))
        self._nobody = Individuals(nowhere, nowhere, np.empty(0), np.empty((0, len(first_traits))))
        self.parents = self._immigrants = self._nobody

    @abstractmethod
    def breed(self, parents: Individuals, rng: np.random.Generator) -> tuple[Array, Array]:
        """The children's points, within the cube, and their traits. No parent has failed."""

    def survivors(self) -> Individuals:
        """Those whose stored values will stand against the next children's."""
        if self.survival == "comma" or not len(self.parents):
            return self._immigrants
        kept = self.parents if self.survival == "plus" else self.parents.fittest()
        return kept.joined(self._immigrants) if len(self._immigrants) else kept

    def contenders(self) -> int:
        """How many of the next children will matter."""
        return min(self.parent_count, self.children)

    def bar(self) -> float:
        """The value that a child must beat to become a parent."""
        values = np.sort(self.survivors().values)
        return (
            float(values[self.parent_count - 1]) if len(values) >= self.parent_count else math.inf
        )

    def select(self, children: Individuals, rng: np.random.Generator) -> None:
        everyone = self.survivors().joined(children)
        self._immigrants = self._nobody
        # Even a comma strategy does not give up its parents for a brood that failed entirely.
        if everyone.least < math.inf or self.parents.least == math.inf:
            self.parents = everyone.take(rules.truncation(everyone.pool(), self.parent_count, rng))

    def admit(self, immigrant: Scored, traits: Array) -> None:
        """One point joins the next selection, unless it will be there anyway."""
        if not (self.survivors().told == immigrant.told).all(axis=1).any():
            fitted = self._fitted(traits)[None]
            self._immigrants = self._immigrants.joined(
                Individuals(immigrant.told, immigrant.unit, immigrant.values, fitted)
            )

    def revise(self, points: Array, values: Array) -> None:
        self.parents = self.parents.revised(points, values)
        self._immigrants = self._immigrants.revised(points, values)

    def _fitted(self, traits: Array) -> Array:
        """An immigrant's traits in the shape of this population's."""
        return self.first_traits


def mates(parents: Individuals, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """The points of `count` pairs of two different parents, the fitter of each first."""
    pairs = rules.uniform_mating(parents.pool(), count, rng)
    swapped = parents.values[pairs[:, 0]] > parents.values[pairs[:, 1]]
    pairs[swapped] = pairs[swapped, ::-1]
    return parents.unit[pairs[:, 0]], parents.unit[pairs[:, 1]]
