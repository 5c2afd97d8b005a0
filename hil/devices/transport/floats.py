"""Between Python's floats and the float32 of a device, without surprises at either end."""

from __future__ import annotations

import math
import struct
import sys

import numpy as np

LARGEST_FLOAT = {32: float(np.finfo(np.float32).max), 64: sys.float_info.max}
"""By the count of bits."""
_FLOAT32 = struct.Struct("<f")
UNBOUNDED = (-math.inf, math.inf)


def to_float32(value: float, bounds: tuple[float, float] = UNBOUNDED) -> float:
    """The nearest float32, or its neighbour if rounding would carry `value` out of `bounds`."""
    try:
        nearest: float = _FLOAT32.unpack(_FLOAT32.pack(value))[0]
    except OverflowError:
        return math.copysign(math.inf, value)
    lower, upper = bounds
    if lower <= value <= upper and not lower <= nearest <= upper:
        inward = math.inf if nearest < lower else -math.inf
        neighbour = float(np.nextafter(np.float32(nearest), np.float32(inward)))
        # Bounds that pin a value, such as 0.1 to 0.1, hold no float32 at all.
        return neighbour if lower <= neighbour <= upper else nearest
    return nearest


def shortest_decimal(value: float, bounds: tuple[float, float] = UNBOUNDED) -> float:
    """A float32 as people write it (0.1, not 0.10000000149), which `to_float32` undoes exactly.

    The float32 nearest to a bound may lie just outside it. That one keeps all its digits.
    """
    short = float(np.format_float_scientific(np.float32(value), unique=True))
    return short if to_float32(short, bounds) == value else value
