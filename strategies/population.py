"""Evaluated points that carry their own step sizes."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strategies.checks import Array
from strategies.scored import Scored


@dataclass(frozen=True, eq=False)
class Population(Scored):
    """Individuals: evaluated points, each with a step size for every coordinate."""

    steps: Array
    ages: Array  # the generations for which each has been chosen as a parent

    @classmethod
    def of(cls, points: Scored, steps: Array) -> Self:
        return cls(points.told, points.unit, points.values, steps, np.zeros(len(points)))

    @classmethod
    def nobody(cls, dimension: int) -> Self:
        nothing = np.empty((0, dimension))
        return cls.of(Scored(nothing, nothing, np.empty(0)), nothing)

    def aged(self) -> Self:
        return replace(self, ages=self.ages + 1)
