"""Evaluated points, the currency of all strategies."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from strategies.checks import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Scored:
    """Rows of points with their values. Subclasses may add columns; every method keeps them."""

    # The way through the unit cube and back rounds, and callers recognise points by their bits.
    told: Array
    unit: Array
    values: Array  # +inf for a failure

    def __len__(self) -> int:
        return len(self.values)

    @property
    def least(self) -> float:
        return float(self.values.min(initial=np.inf))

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
        order = np.argsort(self.values, kind="stable")
        order = order[np.isfinite(self.values[order])]
        _, first = np.unique(self.told[order], axis=0, return_index=True)
        return self.take(order[np.sort(first)])

    def revised(self, points: Array, values: Array) -> Self:
        """Every copy of one of `points` takes that point's new value."""
        updated = self.values.copy()
        for point, value in zip(points, values, strict=True):
            updated[(self.told == point).all(axis=1)] = value
        return replace(self, values=updated)

    def plain(self) -> "Scored":
        """Without a subclass's columns."""
        return Scored(self.told, self.unit, self.values)
