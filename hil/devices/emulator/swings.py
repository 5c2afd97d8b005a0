"""The device's count of swings, in float32 as a microcontroller would do it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hil.devices.native.bodies import SwingLimit


def swing_too_many(samples: NDArray[np.float32], limit: SwingLimit) -> tuple[int, float] | None:
    """The index of the sample that trips, and the size of its swing."""
    if not limit.cycles or not len(samples):
        return None
    index, direction = 0, 0
    for _ in range(2 * limit.cycles + 1):
        rest = samples[index:]
        with np.errstate(invalid="ignore", over="ignore"):
            rise = rest - np.minimum.accumulate(rest)
            fall = np.maximum.accumulate(rest) - rest
        retreat = np.fmax(rise, fall) if direction == 0 else fall if direction > 0 else rise
        beyond = retreat > limit.swing
        if not beyond.any():
            return None
        offset = int(beyond.argmax())
        direction = -direction or (1 if rise[offset] > limit.swing else -1)
        index += offset
    return index, float(retreat[offset])
