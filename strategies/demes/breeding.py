"""The population of a breeder genetic algorithm (Schlierkamp-Voosen, §3.5)."""

import numpy as np

from strategies import checks
from strategies.box import confine
from strategies.checks import Array
from strategies.demes.deme import Deme, Domain, Individuals, mates
from strategies.operators.mutation import (
    PrincipalAxes,
    at_least,
    breeder_steps,
    one_gene,
    some_genes,
)
from strategies.operators.recombination import RECOMBINATIONS, along_line, blend

MUTATIONS = ("standard", "each", "pca")


class BreederDeme(Deme):
    """A population whose steps cover every scale from `reach` down to reach / 2^precision."""

    def __init__(
        self,
        domain: Domain,
        children: int,
        parents: int,
        survival: str,
        *,
        recombination: str,
        mutation: str,
        precision: float,
        reach: float,
    ) -> None:
        super().__init__(domain, children, parents, survival, np.empty(0))
        known = (*RECOMBINATIONS, "line", "none")
        self.recombination = checks.one_of("recombination", recombination, known)
        self.mutation = checks.one_of("mutation", mutation, MUTATIONS)
        self.precision = checks.positive("precision", precision)
        self.reach = checks.positive("reach", reach, most=1)
        self._axes = PrincipalAxes(domain.dimension) if mutation == "pca" else None

    def breed(self, parents: Individuals, rng: np.random.Generator) -> tuple[Array, Array]:
        children = self._recombined(parents, rng) + at_least(self._offsets(rng), self.domain.cells)
        return confine(children, self.domain.boundary, rng), np.empty((self.children, 0))

    def select(self, children: Individuals, rng: np.random.Generator) -> None:
        super().select(children, rng)
        if self._axes is not None:
            self._axes.learn(self.parents.sound().unit)

    def _recombined(self, parents: Individuals, rng: np.random.Generator) -> Array:
        if len(parents) == 1:
            return parents.unit
        if self.recombination == "none":
            return parents.unit[rng.integers(len(parents), size=self.children)]
        fitter, other = mates(parents, self.children, rng)
        if self.recombination == "line":
            return along_line(fitter, other, self._steps(1, rng))
        shares = RECOMBINATIONS[self.recombination](self.children, self.domain.dimension, rng)
        return blend(fitter, other, shares)

    def _offsets(self, rng: np.random.Generator) -> Array:
        dimension = self.domain.dimension
        if self._axes is not None:
            return self._steps(1, rng) * self._axes.draw(self.children, rng)
        if self.mutation == "each":
            return self._steps(dimension, rng) * some_genes(self.children, dimension, rng)
        return self._steps(1, rng) * one_gene(self.children, dimension, rng)

    def _steps(self, each: int, rng: np.random.Generator) -> Array:
        return breeder_steps((self.children, each), self.precision, self.reach, rng)
