"""A comma strategy with an archive, constraints and directed insertion (§6.4)."""

import math
from enum import Enum, auto
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import CommonOptions, Strategy
from strategies.box import confine
from strategies.checks import Array, Mask
from strategies.constraints import Constraint, Constraints
from strategies.operators.mutation import mutate_steps, one_gene
from strategies.pareto import breeding
from strategies.pareto.descent import Descent, weighted_sums
from strategies.pareto.directions import direction
from strategies.scored import Population, Scored

FIRST_STEP = 0.1
STEP_LIMITS = (1e-6, 0.5)
FEWEST_GENERATIONS = 25
DESCENT_SHARE = 0.1  # of the budget, at most, for one directed search


class _Phase(Enum):
    """What the next batch consists of."""

    START = auto()  # x0 alone
    FOUNDERS = auto()
    CHILDREN = auto()
    REPEAT = auto()  # of the member from which a descent would set out: are values noisy?
    DESCENT = auto()
    SCATTER = auto()  # mutants of that member, where a descent cannot work


class Pareto(Strategy):
    """Keeps the non-dominated points that it met, and now and then aims at a gap or a corner."""

    is_multi_objective = True
    _default_boundary = "reflect"

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        parents: int | None = None,
        children: int | None = None,
        archive: int = 100,
        insertion: float = 0.2,
        tournament: int = 2,
        mutation: str = "one",
        constraints: Constraint | None = None,
        equalities: Constraint | None = None,
        **common: Unpack[CommonOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **common)
        if children is None:
            children = max(4, min(100, (self.budget or 10_000) // FEWEST_GENERATIONS))
        self.children = checks.point_count("children", children, 1)
        if parents is None:
            parents = max(2, round(0.15 * self.children))
        self.parents = checks.point_count("parents", parents, 1)
        self.archive_limit = checks.whole_number("archive", archive, 2)
        self.insertion = checks.share("insertion", insertion)
        self.tournament = checks.point_count("tournament", tournament, 1)
        self.mutation = checks.one_of("mutation", mutation, ("one", "all"))
        self.constraints = Constraints(constraints, equalities)
        first_step = self.spread or FIRST_STEP
        longest = STEP_LIMITS[1] if self.spread is None else max(FIRST_STEP, self.spread)
        self.step_limits = min(STEP_LIMITS[0], first_step), longest

        self.generation = 0
        self.population = self.archive = self._brood = Population.nobody(self.dimension)
        self._phase = _Phase.FOUNDERS if self.start is None else _Phase.START
        self._first_steps = np.full((1, self.dimension), first_step)
        self._pending_steps = self._first_steps
        self._is_noisy = False
        # The directed search: its weights, the member that it improves, and its next batch.
        self._weights, self._origin = np.empty(0), self.archive
        self._descent: Descent | None = None
        self._probe = np.empty((0, self.dimension))

    def feasible(self, points: Array) -> Mask:
        return self.constraints.are_met(points)

    def _propose(self) -> Array:
        if self._phase is _Phase.START and self.start is not None:
            return self.start[None]
        if self._phase is _Phase.FOUNDERS:
            return self._founders()
        if self._phase in (_Phase.REPEAT, _Phase.DESCENT):
            return self._probe
        if self._phase is _Phase.SCATTER:
            copies = self._origin.take([0] * max(2, self.children // 4))
            return self._mutants(copies.unit, copies.steps, "all")
        union = self.population.joined(self.archive)
        fitness, isolation = self._standing(union)
        mates = breeding.tournaments(fitness, isolation, self.children, self.tournament, self.rng)
        return self._mutants(*breeding.children(union, fitness, mates, self.rng), self.mutation)

    def _founders(self) -> Array:
        shape = self.children, self.dimension
        if self.start is None or self.spread is None:
            return self.rng.random(shape)
        nearby = self.start + self.spread * self.rng.standard_normal(shape)
        return confine(nearby, self.boundary, self.rng)

    def _mutants(self, unit: Array, steps: Array, mutation: str) -> Array:
        changed = np.ones(unit.shape, dtype=bool)
        if mutation == "one":
            changed = one_gene(len(unit), self.dimension, self.rng)
        adapted = mutate_steps(steps, self.step_limits, self.rng)
        self._pending_steps = np.where(changed, adapted, steps)
        moved = np.where(changed, unit + adapted * self.rng.standard_normal(unit.shape), unit)
        return confine(moved, self.boundary, self.rng)

    def _standing(self, members: Scored) -> tuple[Array, Array]:
        violations = self.constraints.violations(members.told)
        return (
            breeding.fitness(members.table, violations),
            breeding.isolation(members, self.archive),
        )

    def _learn(self, batch: Scored) -> None:
        if self._phase is _Phase.REPEAT:
            self._check_repeat(batch)
        elif self._descent is not None:
            self._descent.learn(batch)
            self._descend(self._descent)
        else:
            steps = np.broadcast_to(self._pending_steps, batch.unit.shape)
            self._admit(Population.of(batch, steps))
            if self._phase is _Phase.START:
                self._phase = _Phase.FOUNDERS
            elif self._phase is _Phase.CHILDREN and self._wants_insertion():
                self._aim()
            else:
                self._select()

    def _admit(self, newcomers: Population) -> None:
        self._brood = self._brood.joined(newcomers)
        sound = newcomers.where(self.feasible(newcomers.told))
        self.archive = self.archive.joined(sound).front(self.archive_limit)

    def _select(self) -> None:
        fitness, isolation = self._standing(self._brood)
        self.population = self._brood.take(np.lexsort((-isolation, -fitness))[: self.parents])
        self._brood = self._brood.take([])
        self.generation += 1
        self._phase = _Phase.CHILDREN
        if not len(self.archive) and self.population.failed.all():
            self._phase, self._pending_steps = _Phase.FOUNDERS, self._first_steps

    def _wants_insertion(self) -> bool:
        # Equalities are hardly ever met by chance, so a descent may set out from outside.
        has_origin = len(self.archive) or not self._brood.failed.all()
        return bool(has_origin and self.rng.random() < self.insertion)

    def _aim(self) -> None:
        members = self._members()
        self._weights = direction(members.table, self.rng)
        sums = weighted_sums(members.table, self._weights, members.table)
        self._origin = members.take([int(sums.argmin())])  # eq. 51
        free = int((~self.box.integers).sum())
        if self._is_noisy or not 0 < 2 * free < self._descent_budget():
            self._phase = _Phase.SCATTER
        else:
            self._phase, self._probe = _Phase.REPEAT, self._origin.unit

    def _members(self) -> Population:
        """The archive; while nothing is feasible, the child that comes nearest."""
        if len(self.archive):
            return self.archive
        return self._brood.take([int(self._standing(self._brood)[0].argmax())])

    def _descent_budget(self) -> float:
        return math.inf if self.budget is None else DESCENT_SHARE * self.budget

    def _check_repeat(self, again: Scored) -> None:
        if again.failed[0] or not np.array_equal(again.values, self._origin.values):
            self._is_noisy = True  # finite differences would measure nothing but the noise
            self._phase = _Phase.SCATTER
            return
        reach = 1.0 if self.spread is None else 2 * self.spread
        front = self._members().table
        self._descent = Descent(again, self._weights, front, self.box, self.constraints, reach)
        self._descend(self._descent)

    def _descend(self, descent: Descent) -> None:
        if descent.evaluations < self._descent_budget() and (probe := descent.probe()) is not None:
            self._phase, self._probe = _Phase.DESCENT, probe
            return
        visited = descent.visited.take(np.arange(1, len(descent.visited)))
        if len(visited := visited.where(self.feasible(visited.told))):
            result = visited.take([int(descent.sums(visited.table).argmin())])
            self._admit(Population.of(result, self._origin.steps))
        self._descent = None
        self._select()

    def _minds_integers(self) -> bool:
        return self._phase in (_Phase.REPEAT, _Phase.DESCENT)

    def _widen(self, objectives: int) -> None:
        self.population = self.population.widened(objectives)
        self.archive = self.archive.widened(objectives)
        self._brood = self._brood.widened(objectives)

    def _incumbents(self) -> Population:
        parents = self.population
        return self.archive.joined(parents.where(self.feasible(parents.told)))

    def _front(self) -> Scored:
        return self.archive

    def _revise(self, points: Array, values: Array) -> None:
        before = self._incumbents().values
        self.population = self.population.revised(points, values)
        self.archive = self.archive.revised(points, values)
        self._brood = self._brood.revised(points, values)
        held = self._incumbents()
        self._is_noisy |= not np.array_equal(before, held.values)
        self.archive = held.front(self.archive_limit)
