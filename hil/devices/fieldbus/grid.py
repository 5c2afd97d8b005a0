"""Rounding for devices that take whole numbers, or a fixed count of decimals."""

from __future__ import annotations

from hil.core.device import Bounds

_SLACK = 1e-9


def nearest_count(value: float, unit: float, bounds: Bounds | None, offset: float = 0.0) -> int:
    """How many `unit`s above `offset`. A value within its bounds is not rounded out of them."""
    count = round((value - offset) / unit)
    if bounds and bounds[0] <= value <= bounds[1]:
        least, most = sorted((bound - offset) / unit for bound in bounds)
        count += (count < least - _SLACK * abs(least)) - (count > most + _SLACK * abs(most))
    return count
