"""What a plant is fitted to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from plants.compiled import Floats

FEWEST_SAMPLES = 8
_MEDIAN_OF_HALF_NORMAL = 0.6745


class Record(NamedTuple):
    """Consecutive, evenly spaced samples, which need not begin at rest.

    As in `Simulation`, effort[k] acts from sample k + 1 on, and so first shows in response[k + 2].
    A response of NaN is left out of the fit. The effort before the record is taken as effort[0].
    """

    effort: Floats
    response: Floats

    def bridged(self) -> Floats:
        """The response with straight lines across what is left out."""
        known = np.flatnonzero(np.isfinite(self.response))
        return np.interp(np.arange(len(self.response)), known, self.response[known])


def checked(records: Iterable[tuple[ArrayLike, ArrayLike]]) -> list[Record]:
    """Those records that are long enough to tell anything."""
    usable = []
    for pair in records:
        effort, response = (np.ascontiguousarray(values, dtype=np.float64) for values in pair)
        if effort.ndim != 1 or effort.shape != response.shape:
            raise ValueError("a record's effort and response must be equally long rows of numbers")
        if not np.isfinite(effort).all() or np.isinf(response).any():
            raise ValueError("efforts must be finite, and responses finite or NaN")
        if np.isfinite(response).sum() >= FEWEST_SAMPLES:
            usable.append(Record(effort, response))
    if not usable:
        raise ValueError(f"a fit needs a record of at least {FEWEST_SAMPLES} samples")
    return usable


def sensor_noise(records: Iterable[Record]) -> float:
    """The standard deviation of the white part of the response."""
    bends = np.abs(np.concatenate([np.diff(record.response, 2) for record in records]))
    bends = bends[np.isfinite(bends)]
    if not len(bends):
        return 0.0
    # The median ignores the plant's own moves; the mean square below it sees through rounding.
    rough = max(np.median(bends) / _MEDIAN_OF_HALF_NORMAL, np.quantile(bends, 0.9) / 2)
    return float(np.sqrt(np.mean(bends[bends <= 4 * rough] ** 2) / 6))
