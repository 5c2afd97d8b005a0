"""The samples of a step response."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, init=False, eq=False)
class Trace:
    """A response, or one block of it. `time` is in seconds since the step."""

    time: Floats
    response: Floats
    effort: Floats | None

    def __init__(self, time: ArrayLike, response: ArrayLike, effort: ArrayLike | None = None):
        # Copies, because a driver may fill the same buffer again for its next block.
        times = np.array(time, dtype=np.float64, ndmin=1)
        if times.ndim != 1:
            raise ValueError(f"time must have one dimension, not shape {times.shape}")
        object.__setattr__(self, "time", times)
        object.__setattr__(self, "response", _channel("response", response, times))
        efforts = None if effort is None else _channel("effort", effort, times)
        object.__setattr__(self, "effort", efforts)

    def __len__(self) -> int:
        return len(self.time)

    def head(self, count: int) -> Trace:
        """The first `count` samples."""
        effort = None if self.effort is None else self.effort[:count]
        return Trace(self.time[:count], self.response[:count], effort)

    @staticmethod
    def join(blocks: Sequence[Trace]) -> Trace:
        """One trace from consecutive blocks. It has an effort only if every block has."""
        if not blocks:
            return Trace([], [])
        if len(blocks) == 1:
            return blocks[0]
        efforts = [block.effort for block in blocks if block.effort is not None]
        return Trace(
            np.concatenate([block.time for block in blocks]),
            np.concatenate([block.response for block in blocks]),
            np.concatenate(efforts) if len(efforts) == len(blocks) else None,
        )


def _channel(name: str, samples: ArrayLike, times: Floats) -> Floats:
    values = np.array(samples, dtype=np.float64, ndmin=1)
    if values.shape != times.shape:
        raise ValueError(f"{name} has shape {values.shape}, but time has {times.shape}")
    return values
