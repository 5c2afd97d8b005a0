"""Levenberg-Marquardt within the bounds of a family."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from plants.compiled import Floats
from plants.fitting.family import Family

Errors = Callable[[Floats], Floats]

_LEAST_GAIN = 3e-5
_CAUTIONS = (1e-5, 1e5)


def descend(errors: Errors, theta: Floats, family: Family, rounds: int) -> Floats:
    """The nearest theta with the least squared errors.

    The damping is `caution` times the cost, which limits a move to 1/(2·√caution). Unlike scipy's
    solvers, that keeps a constant that hardly shows from running off to its bound.
    """
    lower, upper = family.bounds
    here, caution = errors(theta), 0.3
    for _ in range(rounds):
        cost, slopes = float(here @ here), jacobian_of(errors, theta, family, here)
        downhill = -slopes.T @ here
        free = np.where(downhill > 0, theta < upper, theta > lower)
        if not cost or not free.any():
            break
        strengths, axes = np.linalg.eigh((slopes.T @ slopes)[np.ix_(free, free)])
        pulls, strengths = axes.T @ downhill[free], np.maximum(strengths, 0.0)
        if np.sum(pulls**2 / (strengths + 1e-3 * cost)) < _LEAST_GAIN * cost:
            break
        while caution < _CAUTIONS[1]:
            tried = theta.copy()
            tried[free] += axes @ (pulls / (strengths + caution * cost))
            tried = family.clipped(tried)
            there = errors(tried)
            if there @ there < cost:
                break
            caution *= 6
        else:
            break
        theta, here, caution = tried, there, max(caution / 4, _CAUTIONS[0])
        if here @ here > (1 - _LEAST_GAIN) * cost:
            break
    return theta


def jacobian_of(
    function: Errors, theta: Floats, family: Family, here: Floats | None = None
) -> Floats:
    # Friction makes the errors rough on a small scale, which a longer step averages out.
    length = 1e-6 if family.linear else 1e-3
    steps = np.where(theta + length > family.bounds[1], -length, length)
    here = function(theta) if here is None else here
    changes = [function(theta + step) - here for step in np.diag(steps)]
    return np.asarray(np.array(changes).T / steps)
