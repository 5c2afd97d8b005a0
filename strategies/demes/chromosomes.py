"""The population of a classic genetic algorithm (Kliesch)."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from strategies.box import confine
from strategies.checks import Array, Indices, Mask
from strategies.demes.deme import Deme, Domain, Individuals
from strategies.es import rules
from strategies.es.pairing import relative_quality
from strategies.operators import mutation, selection
from strategies.operators.coding import Coding
from strategies.operators.recombination import RECOMBINATIONS, recombine

SELECTIONS = ("tournament", "duels", "rank", "scaled", "proportional", "truncation")
SCALING_WINDOW = 5  # populations
BREEDING_SHARE = 0.2  # of the population, after duels or truncation


@dataclass(frozen=True)
class ParentSelection:
    """How parents are drawn from the population."""

    scheme: str
    opponents: int  # of a tournament or in the duels
    ceiling: float  # the value without any fitness, for proportional selection


@dataclass(frozen=True)
class Variation:
    """How children differ from their parents."""

    coding: Coding | None  # None for real genes
    recombination: str
    crossover_share: float
    step: float  # of a real gene's mutation
    reach: float  # the farthest that a child may lie from its parent, in any coordinate


class GeneticDeme(Deme):
    """A population that is kept whole as parents, of which `choice` favours the better ones."""

    def __init__(
        self,
        domain: Domain,
        size: int,
        survival: str,
        choice: ParentSelection,
        variation: Variation,
    ) -> None:
        super().__init__(domain, size, size, survival, np.empty(0))
        self.choice, self.variation = choice, variation
        self._extremes: deque[tuple[float, float]] = deque(maxlen=SCALING_WINDOW)

    def breed(self, parents: Individuals, rng: np.random.Generator) -> tuple[Array, Array]:
        coding, size = self.variation.coding, self.children
        pairs = (size + 1) // 2
        origins = parents.unit[self._chosen(parents, 2 * pairs, rng)]
        genes = origins if coding is None else coding.encode(origins)
        first, second = genes[::2], genes[1::2]
        shares = RECOMBINATIONS[self.variation.recombination](pairs, genes.shape[1], rng)
        crossed = round(self.variation.crossover_share * size)
        children = np.vstack([recombine(first, second, shares)[:crossed], genes[crossed:]])
        # The rest are mutants, and so is a crossed child that would only repeat a parent's trial.
        copies = np.zeros(2 * pairs, dtype=bool)
        for parent in (first, second):
            copies |= self._are_alike(children, np.repeat(parent, 2, axis=0))
        children[copies] = self._mutated(children[copies], rng)
        unit = children if coding is None else coding.decode(children)
        reach = np.maximum(self.variation.reach, self.domain.cells)
        unit = np.clip(unit, origins - reach, origins + reach)[:size]
        return confine(unit, self.domain.boundary, rng), np.empty((size, 0))

    def contenders(self) -> int:
        """The worse half seldom breeds, so rough values will do for it."""
        return (self.children + 1) // 2

    def _chosen(self, parents: Individuals, count: int, rng: np.random.Generator) -> Indices:
        scheme, opponents, values = self.choice.scheme, self.choice.opponents, parents.values
        if scheme == "tournament":
            return selection.tournament(values, count, opponents, rng)
        if scheme in ("duels", "truncation"):
            places = max(round(BREEDING_SHARE * len(values)), 2)
            if scheme == "duels":
                return rng.choice(selection.duels(values, places, opponents, rng), count)
            return rng.choice(rules.truncation(parents.pool(), places, rng), count)
        return selection.roulette(self._probabilities(values), count, rng)

    def _probabilities(self, values: Array) -> Array:
        if self.choice.scheme == "rank":
            return selection.by_rank(values)
        if self.choice.scheme == "proportional":
            # Halved, because the difference of two finite values can overflow.
            return selection.proportional(np.maximum(self.choice.ceiling / 2 - values / 2, 0.0))
        self._extremes.append((float(values.min()), float(values.max())))
        bests, worsts = zip(*self._extremes, strict=True)
        return selection.proportional(1 - relative_quality(values, min(bests), max(worsts)))

    def _are_alike(self, genes: Array, others: Array) -> Mask:
        slack = self.domain.cells / 2 if self.variation.coding is None else 0.0
        return np.asarray((np.abs(genes - others) <= slack).all(axis=1))

    def _mutated(self, genes: Array, rng: np.random.Generator) -> Array:
        count, length = genes.shape
        if self.variation.coding is not None:
            return np.where(mutation.one_gene(count, length, rng), 1 - genes, genes)
        offsets = self.variation.step * rng.standard_normal(genes.shape)
        offsets *= mutation.some_genes(count, length, rng)
        return genes + mutation.at_least(offsets, self.domain.cells)
