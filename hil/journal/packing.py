"""Sample arrays to bytes and back, bit for bit, in the smallest of four forms."""

from __future__ import annotations

import math
import struct

import numpy as np

from fuzzy_quality.trace import Floats

_EVEN = struct.Struct("<cId")
_COUNTS = struct.Struct("<cd")
_FLOAT32_RANGE = 1e38


def pack_time(time: Floats) -> bytes:
    period = float(time[1]) if len(time) > 1 else math.nan
    if abs(period) < _FLOAT32_RANGE and (time == _even(len(time), period)).all():
        return _EVEN.pack(b"e", len(time), period)
    return pack(time)


def pack(samples: Floats) -> bytes:
    largest = float(np.abs(samples).max(initial=0.0))
    if largest == 0 or 1 / _FLOAT32_RANGE < largest < _FLOAT32_RANGE:
        unit = 2.0 ** (math.frexp(largest)[1] - 15)
        counts = (samples * (1 / unit)).astype("<i2")
        if (counts * unit == samples).all():
            return _COUNTS.pack(b"h", unit) + counts.tobytes()
        singles = samples.astype("<f4")
        if (singles == samples).all():
            return b"f" + singles.tobytes()
    return b"d" + samples.astype("<f8").tobytes()


def pack_numbers(numbers: tuple[float, ...]) -> bytes:
    return struct.pack(f"<c{len(numbers)}d", b"d", *numbers)


def unpack(packed: bytes) -> Floats:
    match packed[:1]:
        case b"e":
            _, count, period = _EVEN.unpack(packed)
            return _even(count, period)
        case b"h":
            unit: float = _COUNTS.unpack_from(packed)[1]
            return np.frombuffer(packed, "<i2", offset=_COUNTS.size).astype(np.float64) * unit
        case b"f" | b"d":
            width = "<f4" if packed[:1] == b"f" else "<f8"
            return np.frombuffer(packed, width, offset=1).astype(np.float64)
    raise ValueError(f"unknown sample format {packed[:1]!r}")


def _even(count: int, period: float) -> Floats:
    return np.arange(count, dtype=np.float64) * period
