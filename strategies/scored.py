"""Evaluated points, as all strategies keep and exchange them."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from strategies import fronts
from strategies.checks import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Scored:
    """Rows of points with their values. Subclasses may add columns; every method keeps them."""

    # The way through the unit cube and back rounds, and callers recognise points by their bits.
    told: Array
    unit: Array
    values: Array  # (k,), or (k, m) for several objectives; +inf for a failure

    def __len__(self) -> int:
        return len(self.values)

    @property
    def least(self) -> float:
        return float(self.values.min(initial=np.inf))

    @property
    def table(self) -> Array:
        """The values as (k, m), also for one objective."""
        return self.values[:, None] if self.values.ndim == 1 else self.values

    @property
    def failed(self) -> Mask:
        return np.isinf(self.table[:, 0])

    def where(self, chosen: Mask) -> Self:
        return self.take(np.flatnonzero(chosen))

    def take(self, rows: Indices | Sequence[int]) -> Self:
        return type(self)(*(getattr(self, column.name)[rows] for column in fields(self)))

    def joined(self, other: Self) -> Self:
        names = [column.name for column in fields(self)]
        return type(self)(*(np.concatenate([getattr(self, n), getattr(other, n)]) for n in names))

    def fittest(self) -> Self:
        """The one best row; the earliest among equals."""
        return self.take([int(self.values.argmin())])

    def ranked(self) -> Self:
        """The distinct points that did not fail, best first."""
        several = self.values.ndim > 1
        order = fronts.order(self.values) if several else np.argsort(self.values, kind="stable")
        order = order[~self.failed[order]]
        _, first = np.unique(self.told[order], axis=0, return_index=True)
        return self.take(order[np.sort(first)])

    def front(self, limit: int | None = None) -> Self:
        """The distinct non-dominated points, by their first objective; thinned out to `limit`."""
        leaders = self.take(fronts.nondominated(self.table))
        distinct = {point.tobytes(): row for row, point in enumerate(leaders.told)}
        leaders = leaders.take(np.fromiter(distinct.values(), np.intp))
        if limit is not None:
            leaders = leaders.take(fronts.thinned(leaders.table, limit))
        return leaders.take(np.argsort(leaders.table[:, 0], kind="stable"))

    def widened(self, objectives: int) -> Self:
        """Failures that were told before the number of objectives was known, in its shape."""
        return replace(self, values=np.full((len(self), objectives), np.inf))

    def revised(self, points: Array, values: Array) -> Self:
        """Every copy of one of `points` takes that point's new value."""
        updated = self.values.copy()
        for point, value in zip(points, values, strict=True):
            updated[(self.told == point).all(axis=1)] = value
        return replace(self, values=updated)

    def plain(self) -> "Scored":
        """Without a subclass's columns."""
        return Scored(self.told, self.unit, self.values)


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
