"""The caller's bounds, the unit cube behind them, and the ways back into it."""

import numpy as np
from numpy.typing import ArrayLike

from strategies.checks import Array, Mask, numbers

BOUNDARIES = ("redraw", "reflect", "clip")
NUDGED_SHARE = 0.15


class Box:
    """Maps between the caller's coordinates and the unit cube.

    An integer coordinate's side of the cube is cut into equal cells, one for each whole number.
    """

    def __init__(
        self, lower: ArrayLike, upper: ArrayLike, integers: ArrayLike | None = None
    ) -> None:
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
        self.integers = _mask(integers, len(self.lower))
        self._first = np.ceil(self.lower)
        self._counts = np.where(self.integers, np.floor(self.upper) - self._first + 1, 1.0)
        for axis in np.flatnonzero(self.integers & (self._counts < 2)):
            raise ValueError(
                f"integer coordinate {axis} needs at least two whole numbers within its bounds, "
                f"but has [{self.lower[axis]}, {self.upper[axis]}]"
            )
        self.cells: Array = self.integers / self._counts  # their widths; 0 for a real coordinate

    def to_unit(self, points: Array) -> Array:
        unit = (points - self.lower) / self.span
        if not self.integers.any():
            return unit
        in_cells = np.clip((points - self._first + 0.5) / self._counts, 0.0, 1.0)
        return np.where(self.integers, in_cells, unit)

    def from_unit(self, unit: Array) -> Array:
        # lower + span can round to either side of upper.
        real = np.where(unit < 1, np.minimum(self.lower + unit * self.span, self.upper), self.upper)
        if not self.integers.any():
            return real
        return np.where(self.integers, self._first + self._cell_of(unit), real)

    def rounded(self, points: Array) -> Array:
        """With the nearest allowed whole number in every integer coordinate."""
        return np.where(self.integers, self.from_unit(self.to_unit(points)), points)

    def centred(self, unit: Array) -> Array:
        """With every integer coordinate in the middle of its cell."""
        return np.where(self.integers, (self._cell_of(unit) + 0.5) * self.cells, unit)

    def nudged(self, unit: Array, rng: np.random.Generator) -> Array:
        """A few of the rows move on by one whole number, which small steps would never reach."""
        rows = np.flatnonzero(rng.random(len(unit)) < NUDGED_SHARE)
        axes = rng.choice(np.flatnonzero(self.integers), len(rows))
        here = self.centred(unit)[rows, axes]
        step = rng.choice([-1.0, 1.0], len(rows)) * self.cells[axes]
        moved = unit.copy()
        moved[rows, axes] = np.where(np.abs(here + step - 0.5) < 0.5, here + step, here - step)
        return moved

    def _cell_of(self, unit: Array) -> Array:
        return np.clip(np.floor(unit * self._counts), 0, self._counts - 1)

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


def _mask(integers: ArrayLike | None, dimension: int) -> Mask:
    if integers is None:
        return np.zeros(dimension, dtype=bool)
    mask = np.array(integers)
    # Numbers are refused, because [0, 1] could as well mean the first two coordinates.
    if mask.shape != (dimension,) or mask.dtype != bool:
        raise ValueError(
            f"integers needs true or false for each of {dimension} coordinates, not {integers!r}"
        )
    return mask


def confine(unit: Array, boundary: str, rng: np.random.Generator) -> Array:
    """Brings the coordinates that left the unit cube back in, and keeps the others exactly."""
    if boundary == "clip":
        return np.clip(unit, 0.0, 1.0)
    returned = rng.random(unit.shape) if boundary == "redraw" else 1 - np.abs(unit % 2 - 1)
    return np.where((unit < 0) | (unit > 1), returned, unit)
