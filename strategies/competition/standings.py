"""Who has been winning, and who therefore holds how much of the resource (§5.4.2 to §5.4.4)."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from strategies.checks import Array
from strategies.competition.setups import Entrant


class Standings:
    """The recent wins and the capacity of each subpopulation. The capacities' sum is constant."""

    def __init__(self, entrants: Sequence[Entrant], window: int, gain: float) -> None:
        self._consumptions = np.array([entrant.consumption for entrant in entrants], dtype=float)
        self.capacities = self._consumptions * [entrant.size for entrant in entrants]
        self._minima = self._consumptions * [entrant.least_size for entrant in entrants]
        self._window, self._gain = window, gain
        self._winners: deque[int] = deque(maxlen=window)

    @property
    def sizes(self) -> list[int]:
        return [round(size) for size in self.capacities / self._consumptions]

    @property
    def qualities(self) -> Array:
        """The recent wins of each, the latest counting most (5.17)."""
        qualities = np.zeros(len(self.capacities))
        for age, winner in enumerate(self._winners):
            qualities[winner] += self._window - age
        return qualities / self._window

    def record(self, scores: Array, rng: np.random.Generator) -> None:
        """The lowest score wins the generation, unless all have failed."""
        if scores.min() < np.inf:
            self._winners.appendleft(_lowest(scores, rng))

    def reward(self, rng: np.random.Generator) -> None:
        """The best quality takes a share of every other's capacity (5.20 to 5.22)."""
        if self._winners:
            losses = np.minimum(self._gain * self.capacities, self.capacities - self._minima)
            self.capacities -= losses
            self.capacities[_lowest(-self.qualities, rng)] += losses.sum()

    def fullness(self, index: int) -> float:
        """Its share of what it would hold with all the others at their minima."""
        most = self.capacities.sum() - self._minima.sum() + self._minima[index]
        return float(self.capacities[index] / most)


def _lowest(scores: Array, rng: np.random.Generator) -> int:
    return int(rng.choice(np.flatnonzero(scores == scores.min())))
