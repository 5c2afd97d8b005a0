"""A genetic algorithm from the operators of Kliesch's lecture notes."""

import math
from typing import Unpack

from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions
from strategies.demes.chromosomes import SELECTIONS, GeneticDeme, ParentSelection, Variation
from strategies.demes.strategy import DemeStrategy
from strategies.operators.coding import MOST_BITS, Coding
from strategies.operators.recombination import CROSSOVERS, RECOMBINATIONS

CODINGS = ("real", "binary", "gray")
MUTATION_STEP = 0.1
OPPONENTS = {"tournament": 2, "duels": 10}
POPULATIONS = (12, 100)
FEWEST_DEFAULT_BITS = 8


class GeneticAlgorithm(DemeStrategy):
    """A generation is 70 % crossed children and 30 % mutants, of real genes or of bits."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        population: int | None = None,
        coding: str = "real",
        bits: int | None = None,
        selection: str = "tournament",
        opponents: int | None = None,
        ceiling: float | None = None,
        recombination: str | None = None,
        crossover_share: float = 0.7,
        step: float | None = None,
        survival: str = "elite",
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        if population is None:
            population = self._default_population()
        code = self._coding(coding, bits)
        if recombination is None:
            recombination = "fuzzy" if code is None else "uniform"
        checks.one_of("recombination", recombination, RECOMBINATIONS)
        if code is not None and recombination not in CROSSOVERS:
            raise ValueError(
                f"{recombination} recombination needs the real coding; "
                f"for bits, use one of {', '.join(CROSSOVERS)}"
            )
        crossover_share = checks.share("crossover_share", crossover_share)
        if step is not None and code is not None:
            raise ValueError(f"step belongs to the real coding, not to {coding!r}")
        if step is None:
            step = self.spread or MUTATION_STEP
        step = checks.positive("step", step, most=1)
        variation = Variation(code, recombination, crossover_share, step, self._longest_step())
        size = checks.point_count("population", population, 2)
        choice = _choice(selection, opponents, ceiling)
        self.demes = [GeneticDeme(self.domain, size, survival, choice, variation)]

    def _default_population(self) -> int:
        least, most = POPULATIONS
        if self.budget is None:
            return most // 2
        return min(max(round(math.sqrt(self.budget / self.dimension)), least), most)

    def _coding(self, coding: str, bits: int | None) -> Coding | None:
        if checks.one_of("coding", coding, CODINGS) == "real":
            if bits is not None:
                raise ValueError("bits belongs to the codings 'binary' and 'gray', not to 'real'")
            return None
        if bits is None:
            bits = max(self._default_precision(), FEWEST_DEFAULT_BITS)
        bits = checks.whole_number("bits", bits, 1)
        checks.positive("bits", bits, most=MOST_BITS)
        return Coding(self.box.cells, bits, gray=coding == "gray")


def _choice(selection: str, opponents: int | None, ceiling: float | None) -> ParentSelection:
    checks.one_of("selection", selection, SELECTIONS)
    if opponents is None:
        opponents = OPPONENTS.get(selection, 1)
    elif selection not in OPPONENTS:
        raise ValueError(f"opponents belongs to 'tournament' and 'duels', not to {selection!r}")
    if selection != "proportional":
        if ceiling is not None:
            raise ValueError(f"ceiling belongs to 'proportional' selection, not to {selection!r}")
    elif not isinstance(ceiling, int | float) or not math.isfinite(ceiling):
        raise ValueError(
            "proportional selection needs a ceiling, the finite value at which fitness is zero, "
            f"not {ceiling!r}; 'scaled' selection finds its own"
        )
    return ParentSelection(selection, checks.point_count("opponents", opponents, 1), ceiling or 0.0)
