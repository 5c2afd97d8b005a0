"""Samples on the wire: channels interleaved, as scaled 16-bit integers or as float32."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.devices.transport.floats import to_float32

SATURATED = 32767
"""This code and its negative say only that the value lies somewhere beyond the scale."""


class Scale(NamedTuple):
    """value = offset + code * resolution"""

    resolution: float = 1.0
    offset: float = 0.0

    @property
    def is_usable(self) -> bool:
        return 0 < self.resolution < math.inf and math.isfinite(self.offset)

    @staticmethod
    def covering(lower: float, upper: float) -> Scale:
        """The finest scale for these bounds whose values are multiples of a power of two."""
        half_span = (upper - lower) / 2 or 1.0
        resolution = 2.0 ** math.ceil(math.log2(half_span / (SATURATED - 2)))
        return Scale(resolution, to_float32(round((lower + upper) / 2 / resolution) * resolution))


class SaturatedError(ValueError):
    """A 16-bit sample does not tell its value."""


class SampleFormat:
    """Converts between bytes and arrays with a row for each sample, a column for each channel.

    A channel without a scale is float32 also among 16-bit ones.
    """

    def __init__(self, scales: Sequence[Scale | None], *, int16: bool):
        self.int16 = int16
        self._scales = [scale if int16 else None for scale in scales]
        self._layout = np.dtype([("", "<i2" if scale else "<f4") for scale in self._scales])
        self.size = self._layout.itemsize

    def pack(self, samples: NDArray[np.float64]) -> bytes:
        rows = np.empty(len(samples), self._layout)
        for index, (scale, values) in enumerate(zip(self._scales, samples.T, strict=True)):
            if scale:
                codes = np.rint((values - scale.offset) / scale.resolution)
                values = np.nan_to_num(codes, nan=SATURATED).clip(-SATURATED, SATURATED)
            rows[f"f{index}"] = values
        return rows.tobytes()

    def unpack(self, data: bytes) -> NDArray[np.float64]:
        rows = np.frombuffer(data, self._layout)
        channels = np.empty((len(self._scales), len(rows)))
        for index, (scale, values) in enumerate(zip(self._scales, channels, strict=True)):
            with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN like any other.
                values[:] = rows[f"f{index}"]
            if scale:
                if np.abs(values).max(initial=0) >= SATURATED:
                    raise SaturatedError
                values[:] = values * scale.resolution + scale.offset
        return channels.T
