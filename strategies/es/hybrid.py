"""An evolution strategy whose best individual is refined by Hooke-Jeeves (§6.3)."""

import math
from dataclasses import dataclass
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.base import Stakes
from strategies.checks import Array
from strategies.es import rules
from strategies.es.generation import EvolutionStrategy, GenerationOptions
from strategies.pattern_search import PatternSearch
from strategies.scored import Population, Scored

CHANGED_POSITION = 0.01  # of the range, in some coordinate
CHANGED_VALUE = 0.025  # of Q_max - Q_min
# Evaluations of Hooke-Jeeves for each of a generation's, at the published dimensions.
PUBLISHED_SHARES = {2: 0.25, 4: 0.56, 24: 1.0}


@dataclass(frozen=True)
class Treatment:
    """What happens to the copy of the best individual."""

    refine: bool
    step_factor: float
    blocks: bool


FIRST = Treatment(refine=True, step_factor=1.0, blocks=False)
CHANGED = Treatment(refine=True, step_factor=0.5, blocks=False)
UNCHANGED = Treatment(refine=True, step_factor=1.0, blocks=True)
BLOCKED = Treatment(refine=False, step_factor=10.0, blocks=False)


class Hybrid(EvolutionStrategy):
    """After each generation, a copy of the best joins the parents, refined or with wide steps."""

    def __init__(
        self,
        lower: ArrayLike,
        upper: ArrayLike,
        seed: int = 1,
        *,
        variant: str = "es-simultaneous",
        form: str | None = None,
        run_time: str | None = None,
        change: str = "position",
        local_share: float | None = None,
        **options: Unpack[GenerationOptions],
    ) -> None:
        self._variant_rules = _rules_of(variant, form, run_time)
        super().__init__(lower, upper, seed, **options)
        self.change = checks.one_of("change", change, ("position", "value"))
        if local_share is None:
            dimensions, shares = zip(*PUBLISHED_SHARES.items(), strict=True)
            share = float(np.interp(self.dimension, dimensions, shares))
            # Less than two explorations could not even make one pattern move.
            self.local_budget = max(round(share * 2 * self.children), 4 * self.dimension)
        else:
            share = checks.positive("local_share", local_share)
            self.local_budget = math.ceil(share * 2 * self.children)
        self._treatment = FIRST
        self._last_best: Population | None = None
        self._copy_steps = np.empty((0, self.dimension))
        self._local: PatternSearch | None = None

    def _rules(self) -> rules.Rules:
        return self._variant_rules

    def _after_generation(self) -> None:
        best = self.population.fittest()
        if math.isinf(best.least):
            return
        if self._last_best is None:
            self._treatment = FIRST
        elif self._changed(self._last_best, best):
            self._treatment = CHANGED
        else:
            self._treatment = BLOCKED if self._treatment.blocks else UNCHANGED
        self._last_best = best
        self._copy_steps = np.clip(best.steps * self._treatment.step_factor, *self.step_limits)
        if self._treatment.refine:
            self._local = PatternSearch(best.plain(), best.steps[0], cells=self.box.cells)
        else:
            self._add_copy(best)

    def _changed(self, before: Population, now: Population) -> bool:
        if self.change == "position":
            return bool(np.abs(now.unit - before.unit).max() > CHANGED_POSITION)
        least, worst = self._extremes()
        return abs(now.least - before.least) > CHANGED_VALUE * (worst - least)

    def _add_copy(self, point: Scored) -> None:
        self.population = self.population.joined(Population.of(point, self._copy_steps).aged())

    def _propose(self) -> Array:
        return super()._propose() if self._local is None else self._local.probe()

    def _minds_integers(self) -> bool:
        return self._local is not None

    def _learn(self, batch: Scored) -> None:
        if self._local is None:
            super()._learn(batch)
            return
        self._note_worst(batch.values)
        self._local.learn(batch)
        if self._local.converged or self._local.evaluations >= self.local_budget:
            self._add_copy(self._local.base)
            self._local = None

    def _stakes(self, size: int) -> Stakes:
        return super()._stakes(size) if self._local is None else self._local.stakes()

    def _incumbents(self) -> Scored:
        parents = self.population.plain()
        return parents if self._local is None else parents.joined(self._local.base)

    def _revise(self, points: Array, values: Array) -> None:
        super()._revise(points, values)
        if self._local is not None:
            self._local.revise(points, values)
        if self._last_best is not None:
            self._last_best = self._last_best.revised(points, values)


def _rules_of(variant: str, form: str | None, run_time: str | None) -> rules.Rules:
    checks.one_of("variant", variant, ("es", "es-alternating", "es-simultaneous"))
    if form is not None and variant != "es-simultaneous":
        raise ValueError(f"form belongs to the variant 'es-simultaneous', not to {variant!r}")
    if run_time is not None and variant != "es-alternating":
        raise ValueError(f"run_time belongs to the variant 'es-alternating', not to {variant!r}")
    if variant == "es-simultaneous":
        return rules.simultaneous() if form is None else rules.simultaneous(form)
    if variant == "es-alternating":
        return rules.alternating() if run_time is None else rules.alternating(run_time)
    return rules.standard()
