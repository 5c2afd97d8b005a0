"""The generation that all variants share (§4.1): recombine, mutate, select."""

import math
from dataclasses import replace
from enum import Enum, auto
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Stakes, Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.covariance import Covariance, sibling_covariance
from strategies.es import rules
from strategies.es.pairing import Pool, relative_quality
from strategies.es.rules import MatingRule, SelectionRule
from strategies.es.survival import Survival, checked_indices
from strategies.operators.mutation import mutate_steps
from strategies.operators.recombination import arithmetic, discrete, recombine
from strategies.scored import Population, Scored

DEFAULT_SPREAD = 0.05
LARGEST_DEFAULT_SPREAD = 0.2
STEP_LIMITS = (0.001, 0.1)
DISCRETE_PROBABILITY = 0.9
LARGEST_COVARIANCE_RATE = 0.5
# The proportions of the published runs: 15 parents to 100 children, 40 generations on the valve.
PARENTS_PER_CHILD = 0.15
GENERATIONS = 40


class _Phase(Enum):
    """What the next batch consists of."""

    FOUNDERS = auto()
    CHILDREN = auto()
    MUTANTS = auto()


class GenerationOptions(CommonOptions, total=False):
    """The options of every evolution strategy."""

    parents: int | None
    children: int | None
    mating: MatingRule | None
    selection: SelectionRule | None
    step_limits: tuple[float, float] | None
    keep_steps: bool
    test_children: bool
    correlation: float
    covariance_rate: float
    value_range: tuple[float, float] | None
    life_span: int | None
    niches: int
    niche_power: float


class EvolutionStrategy(Strategy):
    """A (parents + children) strategy. A generation is two batches: children, then mutants."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        parents: int | None = None,
        children: int | None = None,
        mating: MatingRule | None = None,
        selection: SelectionRule | None = None,
        step_limits: tuple[float, float] | None = None,
        keep_steps: bool = False,
        test_children: bool = True,
        correlation: float = 0.0,
        covariance_rate: float = 0.0,
        value_range: tuple[float, float] | None = None,
        life_span: int | None = None,
        niches: int = 0,
        niche_power: float = 3.0,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        if children is None:
            children = default_children(self.dimension, self.budget)
        self.children = checks.point_count("children", children, 1)
        if parents is None:
            parents = max(3, round(PARENTS_PER_CHILD * self.children))
        self.parents = checks.point_count("parents", parents, 2)
        for what, rule in (("mating", mating), ("selection", selection)):
            if rule is not None and not callable(rule):
                raise ValueError(f"{what} must be a callable (pool, count, rng), not {rule!r}")
        own_mating, own_selection = self._rules()
        self.mating = mating or own_mating
        self.selection = selection or own_selection
        spread = self.spread or default_spread(self.children, self.budget)
        if step_limits is None:
            step_limits = min(STEP_LIMITS[0], spread), max(STEP_LIMITS[1], spread)
        self.step_limits = checks.step_limits(step_limits)
        self.keep_steps = checks.flag("keep_steps", keep_steps)
        self.test_children = checks.flag("test_children", test_children)
        if covariance_rate != 0:
            checks.positive("covariance_rate", covariance_rate, most=LARGEST_COVARIANCE_RATE)
        self.covariance = Covariance(sibling_covariance(self.groups, correlation), covariance_rate)
        self.value_range = (
            None if value_range is None else checks.interval("value_range", value_range)
        )
        self.survival = Survival(self.parents, self.children, life_span, niches, niche_power)

        self.generation = 0
        self.population = self._brood = Population.nobody(self.dimension)
        self._phase = _Phase.FOUNDERS
        self._worst = -math.inf
        first_steps = np.abs(spread * self.rng.standard_normal((self.parents, self.dimension)))
        self._pending_steps = np.clip(first_steps, *self.step_limits)

    def _rules(self) -> rules.Rules:
        return rules.standard()

    def _propose(self) -> Array:
        if self._phase is _Phase.FOUNDERS:
            if self.start is None:
                return self.rng.random((self.parents, self.dimension))
            return self.start[None]
        if self._phase is _Phase.CHILDREN:
            children, self._pending_steps = self._recombine()
            if self.test_children:
                return children
            # A child without a value counts as failed, and so gives way to its mutant.
            untested = Scored(children, children, np.full(len(children), np.inf))
            self._brood, self._phase = Population.of(untested, self._pending_steps), _Phase.MUTANTS
        self._pending_steps = mutate_steps(self._brood.steps, self.step_limits, self.rng)
        self._draws = self.covariance.sample(len(self._brood), self.rng)
        return confine(
            self._brood.unit + self._pending_steps * self._draws, self.boundary, self.rng
        )

    def _learn(self, batch: Scored) -> None:
        self._note_worst(batch.values)
        if self._phase is _Phase.FOUNDERS:
            self._found(batch)
        elif self._phase is _Phase.CHILDREN:
            self._brood = Population.of(batch, self._pending_steps)
            self._phase = _Phase.MUTANTS
        else:
            if self.covariance.rate and not self._has_several and len(batch) > 1:
                self.covariance.adapt(self._draws, self._draws, batch.values)
            self._select(self._improved_brood(Population.of(batch, self._pending_steps)))
            self._phase = _Phase.CHILDREN
            self.generation += 1
            self._after_generation()

    def _after_generation(self) -> None:
        """A subclass's chance to change the new parents."""

    def _found(self, founders: Scored) -> None:
        if self.start is None:
            self.population = Population.of(founders, self._pending_steps).aged()
            self._phase = _Phase.CHILDREN
            return
        # All children of one point are that point: measuring them would waste a batch.
        copies = founders.take([0] * self.parents)
        self.population = Population.of(copies, self._pending_steps).aged()
        _, steps = self._recombine()
        self._brood = Population.of(founders.take([0] * self.children), steps)
        self._phase = _Phase.MUTANTS

    def _recombine(self) -> tuple[Array, Array]:
        """The children's points and step sizes."""
        pairs = math.ceil(self.children / 2)
        pool = self._pool(self.population)
        mates = checked_indices("mating", self.mating(pool, pairs, self.rng), (pairs, 2), len(pool))
        first, second = self.population.take(mates[:, 0]), self.population.take(mates[:, 1])
        draw = discrete if self.rng.random() < DISCRETE_PROBABILITY else arithmetic
        shares = draw(pairs, self.dimension, self.rng)
        return (
            recombine(first.unit, second.unit, shares)[: self.children],
            recombine(first.steps, second.steps, shares)[: self.children],
        )

    def _improved_brood(self, mutants: Population) -> Population:
        brood = replace(self._brood, steps=mutants.steps) if self.keep_steps else self._brood
        # A failed child gives way even to a failed mutant, to wander out of a failing region.
        wins = (mutants.table < brood.table).any(axis=1) | brood.failed
        return brood.joined(mutants).take(np.arange(len(brood)) + wins * len(brood))

    def _select(self, offspring: Population) -> None:
        everyone = self.survival.contestants(self.population, offspring)
        chosen = self.survival.chosen(self._pool(everyone), self.selection, self.rng)
        self.population = everyone.take(chosen).aged()

    def _pool(self, members: Population) -> Pool:
        quality = relative_quality(members.values, *self._extremes())
        return Pool(members.unit.copy(), members.values.copy(), quality)

    def _extremes(self) -> tuple[float, float]:
        """Q_min and Q_max. Q_min is the record's, so that revising a lucky reading corrects it."""
        least = math.inf if self._record is None else self._record.least
        return self.value_range or (least, self._worst)

    def _note_worst(self, values: Array) -> None:
        self._worst = float(values[np.isfinite(values)].max(initial=self._worst))

    def _stakes(self, size: int) -> Stakes:
        bars = np.full(size, math.inf)
        if self._phase is not _Phase.FOUNDERS and self.survival.must_beat_a_parent(self.population):
            bars[:] = self.population.values.max()
        if self._phase is _Phase.MUTANTS:
            bars = np.minimum(bars, self._brood.values)
        return Stakes(size if self.survival.niches else min(self.parents, size), bars)

    def _incumbents(self) -> Scored:
        return self.population

    def _revise(self, points: Array, values: Array) -> None:
        self.population = self.population.revised(points, values)
        self._brood = self._brood.revised(points, values)
        self._note_worst(self.population.values)


def default_children(dimension: int, budget: int | None) -> int:
    """As published (100 at n = 2, 200 at n = 24), or fewer if the budget is short."""
    most = min(200, 50 * max(2, dimension))
    return most if budget is None else max(4, min(most, budget // (2 * GENERATIONS)))


def default_spread(children: int, budget: int | None) -> float:
    """As published, or larger if the budget allows too few generations to get far with that."""
    shortage = 1.0 if budget is None else max(2 * children * GENERATIONS / budget, 1.0)
    return min(DEFAULT_SPREAD * shortage, LARGEST_DEFAULT_SPREAD)
