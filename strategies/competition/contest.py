"""The generation of competing subpopulations (Algorithm 5.1)."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Stakes
from strategies.checks import Array
from strategies.competition import setups
from strategies.competition.setups import Entrant, Setup
from strategies.competition.standings import Standings
from strategies.demes.adaptive import Adaptation, AdaptiveDeme, default_step_limits
from strategies.demes.breeding import BreederDeme
from strategies.demes.deme import Deme, Individuals
from strategies.demes.strategy import DemeStrategy
from strategies.operators.recombination import RECOMBINATIONS

CRITERIA = ("best", "mean", "progress")
FIRST_STEP = 0.1  # of the evolution strategies
DOMINANT = 0.9  # of its greatest size: an extreme subpopulation then shifts the reaches
SHORTEST_REACH = 1e-15  # about what the unit cube resolves


class Competition(DemeStrategy):
    """Subpopulations with different strategies share a resource, and the successful get more."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        setup: str | None = None,
        subpopulations: Sequence[Mapping[str, Any]] | None = None,
        criterion: str = "best",
        window: int = 10,
        gain: float = 0.125,
        interval: int | None = None,
        period: int | None = None,
        shift: float | None = None,
        shift_period: int = 32,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        chosen = self._setup(setup, subpopulations)
        self.entrants = chosen.entrants
        self.criterion = checks.one_of("criterion", criterion, CRITERIA)
        interval = chosen.interval if interval is None else interval
        self.interval = checks.whole_number("interval", interval, 1)
        self.period = checks.whole_number("period", chosen.period if period is None else period, 0)
        self.shift = checks.positive("shift", chosen.shift if shift is None else shift)
        self.shift_period = checks.whole_number("shift_period", shift_period, 1)
        self.standings = Standings(
            self.entrants,
            checks.whole_number("window", window, 1),
            checks.positive("gain", gain, most=1),
        )
        self.demes = [self._deme(entrant) for entrant in self.entrants]
        if self.shift < 1:
            raise ValueError(f"shift must be at least 1, which shifts nothing, not {shift!r}")
        if self.shift > 1 and len({deme.reach for deme in self._breeders().values()}) < 2:
            raise ValueError("shift needs at least two subpopulations of different reach")
        self._last_means = np.full(len(self.demes), np.inf)

    def _setup(self, name: str | None, described: Sequence[Mapping[str, Any]] | None) -> Setup:
        if name is None and described is None:
            return setups.fitted(self.budget, self.dimension, self._default_precision())
        if name is None and described is not None:
            return Setup(setups.entrants(described))
        published = setups.PUBLISHED[checks.one_of("setup", str(name), setups.PUBLISHED)]
        if described is None:
            return published
        return replace(published, entrants=setups.entrants(described))

    def _deme(self, entrant: Entrant) -> Deme:
        common = self.domain, entrant.size, entrant.parents_at(entrant.size), entrant.survival
        if entrant.kind in setups.BREEDERS:
            recombination, mutation = setups.BREEDERS[entrant.kind]
            precision = entrant.precision
            return BreederDeme(
                *common,
                recombination=entrant.recombination or recombination,
                mutation=mutation,
                precision=self._default_precision() if precision is None else precision,
                reach=(entrant.reach or 1.0) * self._longest_step(),
            )
        recombination = entrant.recombination or "discrete"
        adaptation = Adaptation(
            step_sizes=1 if entrant.kind == "es1" else self.dimension,
            first_step=self.spread or FIRST_STEP,
            step_limits=default_step_limits(self.spread),
            recombination=checks.one_of("recombination", recombination, RECOMBINATIONS),
            step_recombination="intermediate",
        )
        return AdaptiveDeme(*common, adaptation)

    def _breeders(self) -> dict[int, BreederDeme]:
        return {i: deme for i, deme in enumerate(self.demes) if isinstance(deme, BreederDeme)}

    def _stakes(self, size: int) -> Stakes:
        # A child that is too poor to become a parent may still win the generation.
        return Stakes(super()._stakes(size).keep, np.full(size, np.inf))

    def _after_generation(self, broods: Sequence[Individuals]) -> None:
        self.standings.record(self._standing_of(broods), self.rng)
        if self.generation % self.interval == 0:
            self.standings.reward(self.rng)
            sizes = self.standings.sizes
            for deme, entrant, size in zip(self.demes, self.entrants, sizes, strict=True):
                deme.children, deme.parent_count = size, entrant.parents_at(size)
        if self.period and self.generation % self.period == 0:
            self._share_the_best()
        if self.shift > 1 and self.generation % self.shift_period == 0:
            self._shift_reaches()

    def _standing_of(self, broods: Sequence[Individuals]) -> Array:
        """Each deme's score, by its children alone: after a migration, all elites are the same."""
        if self.criterion == "best":
            return np.array([brood.least for brood in broods])
        means, before = np.array([_half_mean(brood) for brood in broods]), self._last_means
        self._last_means = means
        if self.criterion == "mean":
            return means
        known = np.isfinite(means) & np.isfinite(before)
        changes = np.full(len(means), np.inf)
        changes[known] = means[known] - before[known]
        return changes

    def _share_the_best(self) -> None:
        home = min(self.demes, key=lambda deme: deme.parents.least)
        best = home.parents.fittest()
        for deme in self.demes:
            if deme is not home and best.least < np.inf:
                deme.admit(best, best.traits[0])

    def _shift_reaches(self) -> None:
        """If the coarsest or the finest prevails, the right scale may lie beyond it (5.27)."""
        breeders = self._breeders()
        finest, *_, coarsest = sorted(breeders, key=lambda index: breeders[index].reach)
        factor, shortest = 1.0, breeders[finest].reach
        if self.standings.fullness(coarsest) >= DOMINANT:
            factor = min(self.shift, self._longest_step() / breeders[coarsest].reach)
        elif self.standings.fullness(finest) >= DOMINANT and shortest > SHORTEST_REACH:
            factor = 1 / self.shift
        for deme in breeders.values():
            deme.reach *= factor


def _half_mean(brood: Individuals) -> float:
    """Half the mean of those that did not fail, so that no sum or difference overflows."""
    values = brood.sound().values
    return float((values / (2 * len(values))).sum()) if len(values) else np.inf
