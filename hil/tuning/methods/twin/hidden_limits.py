"""Finds where an actuator saturates, for a device that reports no effort.

The effort is then rebuilt from the law, which knows no limits. So limits are tried, and those
are kept under which a simple plant explains the response best.
"""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.tuning.methods.twin.recording import Recording
from plants import Law
from plants.fitting import Record
from plants.fitting.transfer_function import Candidate
from plants.transfer import UNLIMITED

LEVELS, MOST_REFINEMENTS = 5, 40
# A limit has to lower the misfit to this share.
WORTH_A_LIMIT = 0.97
NO_FIT = 10.0


def hidden_limits(
    recording: Recording, law: type[Law], fit: Candidate, guess: Bounds
) -> tuple[Bounds, float]:
    """The best limits, and the misfit under them of a plant like that of `fit`.

    Both sides are searched together, as a limit that is missing on one hides that on the other.
    """
    found: dict[Bounds, Candidate] = {}

    def records(limits: Bounds) -> list[Record]:
        return recording.within(limits).records(law)[0]

    def misfit(limits: Iterable[float]) -> float:
        low, high = map(float, limits)
        if low < high and (low, high) not in found:
            with suppress(ValueError):
                found[low, high] = fit.refitted(records((low, high)), rounds=1)
        return found[low, high].misfit if (low, high) in found else NO_FIT

    efforts = _efforts(recording, law, UNLIMITED)
    levels, span = _levels(efforts), float(np.ptp(efforts))
    best = min([guess, UNLIMITED, *combinations(levels.tolist(), 2)], key=misfit)
    for share in (0.05, 0.01):
        fit, centre = found[best].refitted(records(best)), np.clip(best, *levels[[0, -1]])
        found = {best: fit}
        simplex = centre + share * span * np.array([[0, 0], [1, 0], [0, -1]])
        minimize(
            misfit,
            centre,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "maxfev": MOST_REFINEMENTS, "xatol": span / 500},
        )
        best = min(found, key=misfit)
    for side in (0, 1):
        without = (best[0], UNLIMITED[1]) if side else (UNLIMITED[0], best[1])
        if misfit(best) > WORTH_A_LIMIT * misfit(without):
            best = without
    return best, found[best].refitted(records(best)).misfit


def with_span(limits: Bounds, stated: Bounds, recording: Recording, law: type[Law]) -> Bounds:
    """A limit that was never reached is put as far from the other as the stated ones are."""
    if stated == UNLIMITED:
        return limits
    efforts, span = _efforts(recording, law, limits), stated[1] - stated[0]
    span = max(span, float(np.ptp(efforts)))
    if limits == UNLIMITED:
        low = float(efforts.min() + efforts.max() - span) / 2
    else:
        low = limits[1] - span if limits[0] == UNLIMITED[0] else limits[0]
    return low, low + span if limits[1] == UNLIMITED[1] else limits[1]


def _efforts(recording: Recording, law: type[Law], limits: Bounds) -> Floats:
    return np.concatenate([record.effort for record in recording.within(limits).records(law)[0]])


def _levels(efforts: Floats) -> Floats:
    """From the least effort to the greatest. Quantiles are added, as peaks are brief and high."""
    shares = np.linspace(0, 1, LEVELS + 2)
    return np.union1d(efforts.min() + shares * np.ptp(efforts), np.quantile(efforts, shares))
