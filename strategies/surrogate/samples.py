"""The measurements behind the model, and what they say about the noise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from strategies import fronts
from strategies.checks import Array
from strategies.scored import Scored

REMEMBERED_REPEATS = 30


@dataclass(frozen=True, eq=False)
class SampleMeans(Scored):
    """Distinct points, each with the mean of its measurements."""

    counts: Array

    @classmethod
    def of(cls, points: Scored) -> Self:
        return cls(points.told, points.unit, points.table, np.ones(len(points)))


class SampleStore:
    """The measured points, of which it keeps at most `capacity`. Values are always (k, m)."""

    def __init__(self, dimension: int, capacity: int) -> None:
        self.capacity = capacity
        nothing = np.empty((0, dimension))
        self.means = SampleMeans.of(Scored(nothing, nothing, np.empty(0)))
        self.repeats = np.empty((0, 2, 1))  # a point's mean so far, and its next measurement

    def widen(self, objectives: int) -> None:
        self.means = self.means.widened(objectives)
        self.repeats = np.empty((0, 2, objectives))

    def add(self, batch: Scored) -> None:
        everything = self.means.joined(SampleMeans.of(batch))
        values, counts = everything.values, everything.counts
        rows: dict[bytes, int] = {}
        for row, point in enumerate(everything.told):
            if (first := rows.setdefault(point.tobytes(), row)) == row:
                continue
            if np.isfinite(pair := values[[first, row]]).all():
                self.repeats = np.concatenate([self.repeats, pair[None]])[-REMEMBERED_REPEATS:]
                counts[first] += 1
                values[first] += values[row] / counts[first] - values[first] / counts[first]
            else:
                values[first] = np.inf  # a point that fails now and then has failed
        self.means = everything.take(list(rows.values()))
        self._forget()

    def revise(self, points: Array, values: Array) -> bool:
        """Whether any of the points was known."""
        known = np.zeros(len(self.means), dtype=bool)
        for point in points:
            known |= (self.means.told == point).all(axis=1)
        counts = np.where(known, np.maximum(self.means.counts, 2), self.means.counts)
        self.means = replace(self.means.revised(points, values), counts=counts)
        return bool(known.any())

    def _forget(self) -> None:
        """Drops those of the worse half that lie closest to another sample."""
        excess = len(self.means) - self.capacity
        if excess <= 0:
            return
        apart = fronts.distances(self.means.unit, self.means.unit)
        np.fill_diagonal(apart, np.inf)
        kept = np.ones(len(apart), dtype=bool)
        worse = np.setdiff1d(
            np.arange(len(apart)), fronts.leading(self.means.values, self.capacity // 2)
        )
        nearest = apart[worse].min(axis=1)
        for _ in range(excess):
            gone = worse[np.where(kept[worse], nearest, np.inf).argmin()]
            is_stale = apart[worse, gone] == nearest
            kept[gone], apart[:, gone] = False, np.inf
            nearest[is_stale] = apart[worse[is_stale]].min(axis=1)
        self.means = self.means.where(kept)
