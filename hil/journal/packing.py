"""Sample arrays to bytes and back, exactly, in the smallest of four forms."""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping

import numpy as np

from fuzzy_quality.trace import Floats, Trace, even_times, extremes

_EVEN = struct.Struct("<cId")
_COUNTS = struct.Struct("<cd")
_LENGTHS = struct.Struct("<II")
_FLOAT32_RANGE = 1e38


def pack_time(trace: Trace) -> bytes:
    time, period = trace.time, trace.period
    if period is None:
        period = float(time[1]) if len(time) > 1 else math.nan
        if not (0 < period < _FLOAT32_RANGE and (time == even_times(len(time), period)).all()):
            return pack(time)
    return _EVEN.pack(b"e", len(time), period)


def pack(samples: Floats) -> bytes:
    least, greatest = extremes(samples) if len(samples) else (0.0, 0.0)
    largest = max(-least, greatest)
    if largest == 0 or 1 / _FLOAT32_RANGE < largest < _FLOAT32_RANGE:
        unit = 2.0 ** (math.frexp(largest)[1] - 15)
        scaled = samples * (1 / unit)
        counts = scaled.astype("<i2")
        # Scaling up by a power of two is exact, while scaling down may lose the tiniest numbers.
        if not np.count_nonzero(counts != scaled if unit <= 1 else counts * unit != samples):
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
            return even_times(count, period)
        case b"h":
            unit: float = _COUNTS.unpack_from(packed)[1]
            return np.frombuffer(packed, "<i2", offset=_COUNTS.size).astype(np.float64) * unit
        case b"f" | b"d":
            width = "<f4" if packed[:1] == b"f" else "<f8"
            return np.frombuffer(packed, width, offset=1).astype(np.float64)
    raise ValueError(f"unknown sample format {packed[:1]!r}")


def pack_signals(signals: Mapping[str, Floats]) -> bytes:
    """For each: the lengths of its name and of its samples, and then those two."""
    pairs = ((name.encode(errors="replace"), pack(samples)) for name, samples in signals.items())
    return b"".join(_LENGTHS.pack(len(name), len(data)) + name + data for name, data in pairs)


def unpack_signals(packed: bytes) -> dict[str, Floats]:
    signals, at = {}, 0
    while at < len(packed):
        name, data = _LENGTHS.unpack_from(packed, at)
        first = at + _LENGTHS.size + name
        signals[packed[first - name : first].decode()] = unpack(packed[first : first + data])
        at = first + data
    return signals
