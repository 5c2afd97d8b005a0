"""The samples of a step response."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]


@dataclass(frozen=True, init=False, eq=False)
class Trace:
    """A response, or one block of it. `time` is in seconds since the step.

    `signals` holds any further ones by name, and `trace[name]` gives a signal of either kind.
    `period` is set only by `Trace.even`, and spares readers their checks of the time axis.
    """

    time: Floats
    response: Floats
    effort: Floats | None
    period: float | None
    signals: Mapping[str, Floats]

    def __init__(
        self,
        time: ArrayLike,
        response: ArrayLike,
        effort: ArrayLike | None = None,
        signals: Mapping[str, ArrayLike] | None = None,
    ):
        # Copies, because a driver may fill the same buffer again for its next block.
        times = np.array(time, dtype=np.float64, ndmin=1)
        if times.ndim != 1:
            raise ValueError(f"time must have one dimension, not shape {times.shape}")
        self._fill(times, response, effort, signals, None)

    @classmethod
    def even(
        cls,
        period: float,
        response: Floats,
        effort: Floats | None = None,
        signals: Mapping[str, ArrayLike] | None = None,
    ) -> Trace:
        """Samples at 0, `period`, twice `period` and so on."""
        if not 0 < period < math.inf:
            raise ValueError(f"the period must be above zero and finite, not {period}")
        trace = cls.__new__(cls)
        trace._fill(even_times(len(response), period), response, effort, signals, period)
        return trace

    def _fill(
        self,
        time: Floats,
        response: ArrayLike,
        effort: ArrayLike | None,
        signals: Mapping[str, ArrayLike] | None,
        period: float | None,
    ) -> None:
        for name in signals or ():
            if not isinstance(name, str) or name in ("time", "response", "effort"):
                raise ValueError(f"{name!r} is no name for a further signal")
        vars(self).update(
            time=time,
            response=_channel("response", response, time),
            effort=None if effort is None else _channel("effort", effort, time),
            period=period,
            signals={n: _channel(n, s, time) for n, s in signals.items()} if signals else {},
        )

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, name: str) -> Floats:
        if (samples := self.get(name)) is None:
            raise KeyError(name)
        return samples

    def get(self, name: str) -> Floats | None:
        if name == "response":
            return self.response
        return self.effort if name == "effort" else self.signals.get(name)

    @staticmethod
    def join(blocks: Sequence[Trace]) -> Trace:
        """One trace from consecutive blocks. It has the signals that every block has."""
        if not blocks:
            return Trace([], [])
        if len(blocks) == 1:
            return blocks[0]
        joined = {
            name: np.concatenate([block[name] for block in blocks])
            for name in ("response", "effort", *blocks[0].signals)
            if all(block.get(name) is not None for block in blocks)
        }
        time = np.concatenate([block.time for block in blocks])
        return Trace(time, joined.pop("response"), joined.pop("effort", None), joined)


@lru_cache(maxsize=4)
def even_times(count: int, period: float) -> Floats:
    """Shared between traces, and so read-only."""
    times = np.arange(count, dtype=np.float64) * period
    times.flags.writeable = False
    return times


def extremes(samples: Floats) -> tuple[float, float]:
    """The least and the greatest, or NaN. On short arrays this beats `min` and `max` threefold."""
    return samples.item(samples.argmin()), samples.item(samples.argmax())


def _channel(name: str, samples: ArrayLike, times: Floats) -> Floats:
    values = np.array(samples, dtype=np.float64, ndmin=1)
    if values.shape != times.shape:
        raise ValueError(f"{name} has shape {values.shape}, but time has {times.shape}")
    return values
