"""Between a value in the rig's unit and the number that a device has for it."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Generic, Protocol, TypeVar

from pydantic import AfterValidator

from hil.core.device import ROUNDING, Bounds
from hil.errors import InputError

_SLACK = 1e-9


def nearest_count(value: float, unit: float, bounds: Bounds | None, offset: float = 0.0) -> int:
    """How many `unit`s above `offset`. A value within its bounds is not rounded out of them."""
    count = round((value - offset) / unit)
    if bounds and bounds[0] <= value <= bounds[1]:
        least, most = sorted((bound - offset) / unit for bound in bounds)
        count += (count < least - _SLACK * abs(least)) - (count > most + _SLACK * abs(most))
    return count


def integer_span(bits: int, *, is_signed: bool) -> tuple[int, int]:
    """The least and the greatest whole number of this many bits."""
    low = -(2 ** (bits - 1)) if is_signed else 0
    return low, low + 2**bits - 1


def _not_zero(scale: float) -> float:
    if scale == 0:
        raise ValueError("must not be zero")
    return scale


Scale = Annotated[float, AfterValidator(_not_zero)]
"""The type of a key `scale`."""


class Location(Protocol):
    """A place in a device or a frame. As text, it is its name."""

    @property
    def span(self) -> Bounds:
        """The numbers that it may be given."""

    @property
    def is_float(self) -> bool: ...

    def nearest(self, number: float) -> float:
        """Rounded to its precision."""


L = TypeVar("L", bound=Location)


@dataclass(frozen=True)
class Scaled(Generic[L]):
    """A place with its scale. The value is the number times `scale`, plus `offset`."""

    entry: L
    scale: float = 1.0
    offset: float = 0.0

    @property
    def span(self) -> Bounds:
        low, high = sorted(map(self.from_device, self.entry.span))
        return low, high

    def from_device(self, number: float) -> float:
        if not math.isfinite(number):
            return number
        # Decimal, so that 3 at a scale of 0.1 is 0.3.
        return float(Decimal(repr(number)) * Decimal(repr(self.scale)) + Decimal(repr(self.offset)))

    def to_device(self, value: float, bounds: Bounds | None = None) -> float:
        """The nearest number that keeps to the rig's `bounds`. One beyond the span is refused."""
        low, high = self.span
        if not low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high):
            raise InputError(
                f"{value:.7g} was not sent, because {self.entry} takes only {low:.7g} to "
                f"{high:.7g}; stay within that, or correct the scale"
            )
        if bounds and not self.entry.is_float:
            value = self.from_device(nearest_count(value, self.scale, bounds, self.offset))
        return self.nearest(value)

    def nearest(self, value: float) -> float:
        low, high = self.entry.span
        return self.entry.nearest(min(max((value - self.offset) / self.scale, low), high))

    def check_restorable(self, held: float) -> None:
        low, high = self.span
        if math.isfinite(held) and not low <= held <= high:
            raise InputError(
                f"the device holds {held:g}, which could not be put back, because {self.entry} "
                f"is said to take only {low:g} to {high:g}; correct the value or those limits"
            )
