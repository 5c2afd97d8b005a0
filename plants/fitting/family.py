"""What a fit needs from a kind of plant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np

from plants.base import Plant
from plants.compiled import Floats
from plants.fitting.record import Record

Range = tuple[float, float]
OPERATING_POINT = (-1e9, 1e9)


def operating_unit(effort_range: Range) -> float:
    """The effort that one unit of an operating point's entry in theta stands for."""
    return 0.1 * (effort_range[1] - effort_range[0])


class ModelStructure(ABC):
    """A family of plants of one form, told apart by a vector theta in which 0.1 is moderate.

    Theta counts time in samples and effort in shares of its range, so it holds only together
    with the sample period and the effort range that it was fitted for.
    """

    name: str
    linear: bool
    limits: Mapping[str, Range]
    """The bounds of each entry of theta, under the name of the plant's constant that it sets."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.limits)

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.array(list(self.limits.values())).T
        return lower, upper

    @abstractmethod
    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        """The plant for `theta`, without noise. Entries beyond their bounds count as on them."""

    @abstractmethod
    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        """Values of theta to start from, taken from the records alone."""

    @abstractmethod
    def memory(self, theta: Floats) -> float:
        """The samples that the plant takes to answer."""

    @abstractmethod
    def state_at(self, plant: Plant, effort: float, output: float) -> Floats:
        """The state at `output`, after `effort` has been held for a long time."""

    @abstractmethod
    def nudges(self, plant: Plant, size: int) -> Floats:
        """One or two small changes of the state, as rows: those that the output reveals."""

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats | None:
        """Theta for the same plant with `rise` added to its output, if the family has one."""
        return None

    def acting(self, theta: Floats, effort: Floats, effort_range: Range) -> Floats:
        """The effort as the plant gets it."""
        return effort

    def level(self, theta: Floats, effort_range: Range) -> float:
        """What must be added to the output of a plant that has no offset of its own."""
        return 0.0

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        """What each entry of theta stands for, in seconds and the signals' own units."""
        plant = self.plant(theta, period, effort_range)
        return {name: getattr(plant, name) for name in self.names}

    def clipped(self, theta: Floats | Sequence[float]) -> Floats:
        clipped: Floats = np.clip(theta, *self.bounds)
        return clipped
