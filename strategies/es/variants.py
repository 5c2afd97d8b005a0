"""The decentralised strategies: the shared generation under other rules, for any criteria."""

from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies.checks import Array
from strategies.es import rules
from strategies.es.generation import EvolutionStrategy, GenerationOptions
from strategies.es.pairing import Nearness, Pool, Rejection, relative_quality
from strategies.scored import Population, Scored

TOURNAMENTS_PER_CHILD = 8
ARCHIVE = 100
PAIR_WIDTH = 0.44  # of the variable-run-time form with several criteria


class MultiCriteria(EvolutionStrategy):
    """Turns to tournaments by dominance once it is told several values (§6.1.3, §6.2.3)."""

    is_multi_objective = True

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        **options: Unpack[GenerationOptions],
    ) -> None:
        super().__init__(lower, upper, seed, **options)
        self._has_own_selection = options.get("selection") is None
        self._has_own_boundary = options.get("boundary") is None and self.spread is None
        # The parents are too few to hold the front, so it is kept beside them. It does not breed.
        self._archive = self.population.plain()
        self._ranges = np.empty((0, 2))  # the least and the largest of each criterion

    def _dominance_rule(self, scalar: rules.Tournaments, rounds: int) -> rules.SelectionRule:
        return rules.DominanceTournaments(scalar.affinity, rounds)

    def _scores(self, values: ArrayLike, count: int) -> Array:
        scores = super()._scores(values, count)
        if scores.ndim > 1 and (self.survival.niches or self.value_range):
            option = "niches" if self.survival.niches else "value_range"
            raise ValueError(
                f"values has {scores.shape[1]} criteria a point, but {option} needs a single one: "
                "leave that option out"
            )
        return scores

    def _widen(self, objectives: int) -> None:
        self.population = self.population.widened(objectives)
        self._brood = self._brood.widened(objectives)
        self._archive = self._archive.widened(objectives)
        self._ranges = np.tile([np.inf, -np.inf], (objectives, 1))
        if self._has_own_boundary:
            # Fronts often end on the bounds, where a redrawn coordinate never comes to lie.
            self.boundary = "clip"
        if self._has_own_selection and isinstance(self.selection, rules.Tournaments):
            rounds = TOURNAMENTS_PER_CHILD * self.children
            self.selection = self._dominance_rule(self.selection, rounds)

    def _learn(self, batch: Scored) -> None:
        if self._has_several:
            self._archive = self._archive.joined(batch).front(ARCHIVE)
        super()._learn(batch)

    def _note_worst(self, values: Array) -> None:
        if not self._has_several:
            super()._note_worst(values)
        elif len(sound := values[np.isfinite(values[:, 0])]):
            self._ranges[:, 0] = np.minimum(self._ranges[:, 0], sound.min(axis=0))
            self._ranges[:, 1] = np.maximum(self._ranges[:, 1], sound.max(axis=0))

    def _pool(self, members: Population) -> Pool:
        if not self._has_several:
            return super()._pool(members)
        columns = zip(members.values.T, self._ranges, strict=True)
        quality = np.column_stack([relative_quality(column, *ends) for column, ends in columns])
        return Pool(members.unit.copy(), members.values.copy(), quality)

    def _front(self) -> Scored | None:
        if not self._has_several:
            return super()._front()
        return self._archive.joined(self.population.plain()).front(ARCHIVE)

    def _incumbents(self) -> Scored:
        parents = super()._incumbents()
        return self._archive.joined(parents.plain()) if self._has_several else parents

    def _revise(self, points: Array, values: Array) -> None:
        super()._revise(points, values)
        if self._has_several:
            self._archive = self._archive.revised(points, values)
            # As with one criterion, a corrected lucky reading no longer sets the scale.
            self._ranges[:, 0] = self._incumbents().values.min(axis=0, initial=np.inf)


class Alternating(MultiCriteria):
    """Alternates between searching in breadth and in depth (§6.1)."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        run_time: str = "constant",
        **options: Unpack[GenerationOptions],
    ) -> None:
        self.run_time = run_time
        super().__init__(lower, upper, seed, **options)

    def _rules(self) -> rules.Rules:
        return rules.alternating(self.run_time)

    def _dominance_rule(self, scalar: rules.Tournaments, rounds: int) -> rules.SelectionRule:
        if self.run_time == "variable":
            return rules.DominanceTournaments(Nearness(PAIR_WIDTH), rounds, Rejection())
        return super()._dominance_rule(scalar, rounds)


class Simultaneous(MultiCriteria):
    """Searches in depth with its good individuals and in breadth with its poor ones (§6.2)."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        form: str = "asymmetric",
        **options: Unpack[GenerationOptions],
    ) -> None:
        self.form = form
        super().__init__(lower, upper, seed, **options)

    def _rules(self) -> rules.Rules:
        return rules.simultaneous(self.form)
