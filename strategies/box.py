"""The caller's bounds, the unit cube behind them, and the ways back into it."""

import numpy as np
from numpy.typing import ArrayLike

from strategies.checks import Array, numbers

BOUNDARIES = ("redraw", "reflect", "clip")


class Box:
    """Maps between the caller's coordinates and the unit cube."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike) -> None:
        self.lower = np.atleast_1d(numbers("lower", lower))
        self.upper = np.atleast_1d(numbers("upper", upper))
        if self.lower.ndim != 1 or self.lower.shape != self.upper.shape or not self.lower.size:
            raise ValueError(
                "lower and upper must be non-empty vectors of one length, "
                f"not of shapes {self.lower.shape} and {self.upper.shape}"
            )
        with np.errstate(invalid="ignore", over="ignore"):
            self.span = self.upper - self.lower
        for axis in np.flatnonzero(~np.isfinite(self.span) | (self.span <= 0)):
            raise ValueError(
                f"bounds must be finite with lower below upper, but coordinate {axis} "
                f"has [{self.lower[axis]}, {self.upper[axis]}]"
            )

    def to_unit(self, points: Array) -> Array:
        return (points - self.lower) / self.span

    def from_unit(self, unit: Array) -> Array:
        # lower + span can round to either side of upper.
        return np.where(unit < 1, np.minimum(self.lower + unit * self.span, self.upper), self.upper)

    def checked(self, what: str, given: ArrayLike, shape: tuple[int, ...]) -> Array:
        """A copy of `given`, if it has that shape and lies in the box."""
        points = numbers(what, given)
        if points.shape != shape:
            raise ValueError(f"{what} must have shape {shape}, not {points.shape}")
        inside = (points >= self.lower) & (points <= self.upper)
        if not inside.all():
            place = tuple(np.argwhere(~inside)[0])
            axis = place[-1]
            raise ValueError(
                f"{what} must lie within the bounds, but coordinate {axis} is {points[place]}, "
                f"outside [{self.lower[axis]}, {self.upper[axis]}]"
            )
        return points


def confine(unit: Array, boundary: str, rng: np.random.Generator) -> Array:
    """Brings the coordinates that left the unit cube back in, and keeps the others exactly."""
    if boundary == "clip":
        return np.clip(unit, 0.0, 1.0)
    returned = rng.random(unit.shape) if boundary == "redraw" else 1 - np.abs(unit % 2 - 1)
    return np.where((unit < 0) | (unit > 1), returned, unit)
