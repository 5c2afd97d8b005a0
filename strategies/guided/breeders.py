"""The strategies that breed children for the models to rank, and their settings for that work."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from strategies.base import Strategy
from strategies.box import confine
from strategies.checks import Array
from strategies.covariance import Covariance
from strategies.es.generation import EvolutionStrategy
from strategies.registry import create
from strategies.scored import Scored

# The children that are bred for each batch that is evaluated.
POOL = 192
COVARIANCE_RATE = 0.13
GROWTH = 1.02
# Models are cheap, so an evolution strategy has the sizes of Ottersbach's runs on her valve. If
# mutants had to beat their children, or steps could shrink freely, its parents would gather in the
# first local minimum. The steps adapt by their covariance instead, and slowly for the same reason.
EVOLUTION = {"parents": 30, "children": POOL, "test_children": False}
PROBES_PER_COORDINATE = 3


@dataclass(frozen=True)
class EvolutionPace:
    """How fast an evolution strategy moves."""

    generations: int
    """Those that are bred for each batch that is evaluated."""
    step_limits: tuple[float, float]
    """As shares of the scatter that the search would have without caution."""
    covariance_rate: float


BOLD_PACE = EvolutionPace(2, (0.35, 0.7), 0.1)
# Caution cuts the evaluated moves short, so faster parents would leave the models' data behind.
CAUTIOUS_PACE = EvolutionPace(1, (0.225, 0.45), 0.15)


class RankMuCma(Strategy):
    """CMA-ES on the unit cube, without its step-size rule.

    That rule takes consistent moves for progress. Ranks from a model are always consistent, so it
    would widen the search for ever. Without it, the search narrows only where the value changes.
    Over its first generations it also widens by the factor `growth`.
    """

    def __init__(self, mean: Array, shape: Array, seed: int, growth: float = 1.0) -> None:
        super().__init__(np.zeros(len(mean)), np.ones(len(mean)), seed)
        self._mean, self._growth = mean, growth
        self._covariance = Covariance(shape, COVARIANCE_RATE)

    def _propose(self) -> Array:
        self._steps = self._covariance.sample(POOL, self.rng)
        return confine(self._mean + self._steps, "reflect", self.rng)

    def _learn(self, batch: Scored) -> None:
        taken = batch.unit - self._mean
        self._mean = self._mean + self._covariance.adapt(self._steps, taken, batch.values)
        if self._growth > 1:
            self._growth /= GROWTH
            self._covariance.assign(GROWTH**2 * self._covariance.matrix)

    def _estimate(self) -> Array:
        return self._mean


@dataclass(frozen=True)
class BreederSpec:
    """Which strategy breeds: a registered one with the user's `options`, or else `RankMuCma`.

    A cautious search begins narrow, and `growth` is the factor by which it may widen.
    """

    name: str | None
    options: Mapping[str, Any]
    groups: Sequence[Hashable | None]
    budget: int | None
    correlation: float
    growth: float

    def start(self, point: Array, shape: Array, seed: int) -> Strategy:
        """A new run on the unit cube, whose first children have about the covariance `shape`."""
        if self.name is None:
            return RankMuCma(point, shape, seed, self.growth)
        count, spread = len(point), math.sqrt(np.diag(shape).mean())
        options: dict[str, Any] = {"spread": spread, "groups": self.groups, "budget": self.budget}
        if self.name in ("es", "es-alternating", "es-simultaneous", "es-hybrid"):
            limits = tuple(share * spread * self.growth for share in self._pace.step_limits)
            options |= {**EVOLUTION, "step_limits": limits, "correlation": self.correlation}
            options["covariance_rate"] = self._pace.covariance_rate
        if self.name == "es-hybrid":
            share = PROBES_PER_COORDINATE * count / (2 * POOL)
            options |= {"change": "value", "local_share": share}
        if self.name == "cma":
            options |= {"population": POOL, "correlation": self.correlation}
        options |= {**self.options, "x0": point}
        return create(self.name, np.zeros(count), np.ones(count), seed, **options)

    def is_left_to_models(self, breeder: Strategy, children: int) -> bool:
        """Whether none of the `children` that the breeder has just proposed is to be evaluated.

        That is so for the generations between two batches, and for the hybrid's single probes.
        """
        if not isinstance(breeder, EvolutionStrategy):
            return False
        return breeder.generation % self._pace.generations > 0 or children < breeder.children

    @property
    def _pace(self) -> EvolutionPace:
        return CAUTIOUS_PACE if self.growth > 1 else BOLD_PACE
