"""An actuator that does not follow the controller's effort exactly."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from plants.compiled import Floats

Nonlinearity = Literal["dead_zone", "backlash", "rate_limit"]


@dataclass(frozen=True)
class Actuator:
    """A nonlinearity between the effort and a linear plant. The default one is ideal.

    `low` and `high` bound the efforts that do nothing in a dead zone, the effort's lead over the
    position with backlash, and the position's change in a second under a rate limit.
    """

    kind: Nonlinearity = "dead_zone"
    low: float = 0.0
    high: float = 0.0

    @property
    def size(self) -> float:
        """The width of a dead zone or of backlash, or the mean of the two rates."""
        return (self.high - self.low) / (2 if self.kind == "rate_limit" else 1)

    def bounds(self, period: float) -> Floats:
        """The six bounds that `next_position` takes, for samples of this period."""
        ideal = {"dead_zone": (0, 0), "backlash": (0, 0), "rate_limit": (-math.inf, math.inf)}
        unit = period if self.kind == "rate_limit" else 1.0
        return np.ravel([*(ideal | {self.kind: (unit * self.low, unit * self.high)}).values()])

    def effort_for(self, position: float) -> float:
        """An effort that holds it there. Near the dead zone, that is the zone's middle."""
        if self.kind != "dead_zone":
            return position
        if abs(position) < 0.1 * self.size:
            return (self.low + self.high) / 2
        return position + (self.high if position > 0 else self.low)


def next_position(bounds: Floats, position: float, effort: float) -> float:
    """One sample later. numba compiles this too."""
    wanted = effort - min(max(effort, bounds[0]), bounds[1])
    wanted = min(max(position, wanted - bounds[3]), wanted - bounds[2])
    return float(min(max(wanted, position + bounds[4]), position + bounds[5]))
