"""Puts the signals of a log on even grids of a size that a fit can afford."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from fuzzy_quality.trace import Floats
from hil.analysis.identification.evidence import pace
from hil.analysis.logs.signals import Signal

LONGEST_GAP = 20
# Averaging leaves the response's fastest move at least this many samples.
FINEST_PACE = 40
ENOUGH_SAMPLES = 4000


@dataclass(frozen=True, eq=False)
class Grids:
    """One grid for each stretch without a gap. Each point stands for `merged` samples."""

    times: list[Floats]
    period: float
    merged: int

    def sampled(self, signal: Signal, time: Floats) -> Floats:
        within = signal.between(time[0] - self.period / 2, time[-1] + self.period)
        values = uniform_filter1d(within.values, self.merged, mode="nearest")
        return np.interp(time, within.time, values)

    def held(self, signal: Signal, time: Floats) -> Floats:
        """The mean over the period after each point, where a value lasts until the next."""
        edges = np.append(time, time[-1] + self.period)
        inner = signal.between(edges[0], edges[-1])
        knots = np.union1d(edges[[0, -1]], inner.time)
        values = signal.held_at(knots[:-1])
        area = np.append(0.0, np.cumsum((values - values[0]) * np.diff(knots)))
        means = values[0] + np.diff(np.interp(edges, knots, area)) / np.diff(edges)
        return np.asarray(means.clip(values.min(), values.max()))


def grids_for(response: Signal, restarts: Sequence[float]) -> Grids:
    time, gaps = response.time, np.diff(response.time)
    is_break = gaps > LONGEST_GAP * np.median(gaps)
    is_break |= np.diff(np.searchsorted(np.array(restarts), time, side="right")) > 0
    usual = gaps[gaps <= 1.5 * np.median(gaps)]
    most = min(len(time) // ENOUGH_SAMPLES, pace(response.values) // FINEST_PACE)
    # An odd count keeps the average centred on its sample.
    merged = max((most - 1) | 1, 1)
    period = float(f"{usual.mean():.9g}") * merged
    cuts = [0, *(np.flatnonzero(is_break) + 1).tolist(), len(time)]
    times = [
        time[first] + period * np.arange(int((time[end - 1] - time[first]) / period + 1.001))
        for first, end in pairwise(cuts)
    ]
    return Grids(times, period, merged)


def liveliest_window(response: Floats, samples: int) -> slice:
    """The stretch of so many samples in which the response varies most."""
    firsts = range(0, max(len(response) - samples, 0) + 1, samples // 8)
    first = max(firsts, key=lambda first: float(np.std(response[first : first + samples])))
    return slice(first, first + samples)
