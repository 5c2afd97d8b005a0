"""An evolution strategy's population, whose step sizes and angles adapt themselves (Rudolph)."""

from dataclasses import dataclass

import numpy as np

from strategies.box import confine
from strategies.checks import Array
from strategies.demes.deme import Deme, Domain, Individuals
from strategies.operators import mutation
from strategies.operators.recombination import RECOMBINATIONS, blend

STEP_LIMITS = (1e-15, 0.5)
CAUTIOUS_STEP = 0.1
LEAST_INTEGER_STEP = 0.3  # in whole numbers
REDRAWS = 100


@dataclass(frozen=True)
class Adaptation:
    """How points and step sizes are handed down."""

    step_sizes: int
    first_step: float
    step_limits: tuple[float, float]
    recombination: str
    step_recombination: str
    correlated: bool = False


def default_step_limits(spread: float | None) -> tuple[float, float]:
    return STEP_LIMITS if spread is None else (STEP_LIMITS[0], max(CAUTIOUS_STEP, spread))


class AdaptiveDeme(Deme):
    """A population whose traits are its step sizes, followed by its angles."""

    def __init__(
        self, domain: Domain, children: int, parents: int, survival: str, adaptation: Adaptation
    ) -> None:
        self.adaptation = adaptation
        count = adaptation.step_sizes
        self._planes = mutation.planes(domain.dimension, count) if adaptation.correlated else []
        steps = np.full(count, np.clip(adaptation.first_step, *adaptation.step_limits))
        traits = np.concatenate([steps, np.zeros(len(self._planes))])
        super().__init__(domain, children, parents, survival, traits)

    def breed(self, parents: Individuals, rng: np.random.Generator) -> tuple[Array, Array]:
        adaptation, dimension = self.adaptation, self.domain.dimension
        first, second = rng.integers(len(parents), size=(2, self.children))

        def recombined(genes: Array, operator: str) -> Array:
            shares = RECOMBINATIONS[operator](self.children, genes.shape[1], rng)
            return blend(genes[first], genes[second], shares)

        unit = recombined(parents.unit, adaptation.recombination)
        steps = recombined(
            parents.traits[:, : adaptation.step_sizes], adaptation.step_recombination
        )
        steps = mutation.adapt_steps(steps, dimension, adaptation.step_limits, rng)
        angles = np.empty((self.children, 0))
        if self._planes:
            angles = recombined(
                parents.traits[:, adaptation.step_sizes :], adaptation.recombination
            )
            angles = mutation.adapt_angles(angles, rng)
        return self._mutated(unit, steps, angles, rng), np.hstack([steps, angles])

    def _mutated(self, unit: Array, steps: Array, angles: Array, rng: np.random.Generator) -> Array:
        floor = LEAST_INTEGER_STEP * self.domain.cells
        sigmas = np.maximum(mutation.widened(steps, self.domain.dimension), floor)
        mutants = unit + self._offsets(sigmas, angles, rng)
        if self.domain.boundary != "redraw":
            return confine(mutants, self.domain.boundary, rng)
        # From the child's own distribution: a uniform draw would say nothing of its step sizes.
        rows = np.arange(len(unit))
        for _ in range(REDRAWS):
            strays = np.abs(mutants[rows] - 0.5) > 0.5
            outside = strays.any(axis=1)
            if not outside.any():
                break
            rows = rows[outside]
            fresh = unit[rows] + self._offsets(sigmas[rows], angles[rows], rng)
            # Independent coordinates can be redrawn one by one, which succeeds far sooner.
            mutants[rows] = (
                fresh if self._planes else np.where(strays[outside], fresh, mutants[rows])
            )
        return np.clip(mutants, 0.0, 1.0)

    def _offsets(self, sigmas: Array, angles: Array, rng: np.random.Generator) -> Array:
        offsets = sigmas * rng.standard_normal(sigmas.shape)
        return mutation.rotated(offsets, angles, self._planes) if self._planes else offsets

    def _fitted(self, traits: Array) -> Array:
        """Other step sizes are averaged. Without any, it takes those of the best parent."""
        if len(traits) == len(self.first_traits):
            return traits
        if len(traits):
            return np.full(len(self.first_traits), traits.mean())
        return self.parents.fittest().traits[0] if len(self.parents) else self.first_traits
