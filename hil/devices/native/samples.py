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
    """Converts between bytes and arrays with a row for each sample, a column for each channel."""

    def __init__(self, scales: Sequence[Scale], *, int16: bool):
        self.int16 = int16
        self.channels = len(scales)
        self.size = self.channels * (2 if int16 else 4)
        self._resolutions, self._offsets = np.array(scales).T

    def pack(self, samples: NDArray[np.float64]) -> bytes:
        if not self.int16:
            return samples.astype("<f4").tobytes()
        codes = np.rint((samples - self._offsets) / self._resolutions)
        return bytes(codes.clip(-SATURATED, SATURATED).astype("<i2").tobytes())

    def unpack(self, data: bytes) -> NDArray[np.float64]:
        if not self.int16:
            with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN like any other.
                return np.frombuffer(data, "<f4").astype(np.float64).reshape(-1, self.channels)
        codes = np.frombuffer(data, "<i2").astype(np.float64).reshape(-1, self.channels)
        if np.abs(codes).max(initial=0) >= SATURATED:
            raise SaturatedError
        samples: NDArray[np.float64] = codes * self._resolutions + self._offsets
        return samples
