"""Bounded least squares, and how well it has determined its unknowns."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from plants.compiled import Floats

Errors = Callable[[Floats], Floats]

_LEAST_GAIN = 3e-5
_DAMPINGS = (1e-5, 1e5)
# The standard deviation of an entry of theta about which the data say nothing.
IGNORANCE = 1.0
_TAPER_SHARE = 0.25


class Unknowns(Protocol):
    """The bounds of theta, and whether the errors are those of a linear plant, and so smooth."""

    linear: bool

    @property
    def bounds(self) -> tuple[Floats, Floats]: ...

    def clipped(self, theta: Floats) -> Floats: ...


def levenberg_marquardt(errors: Errors, theta: Floats, family: Unknowns, rounds: int) -> Floats:
    """The nearest theta with the least squared errors.

    `damping` is relative to the cost, which limits a move to 1/(2·√damping). Unlike scipy's
    solvers, that keeps a constant that hardly shows from running off to its bound.
    """
    lower, upper = family.bounds
    here, damping = errors(theta), 0.3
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
        while damping < _DAMPINGS[1]:
            tried = theta.copy()
            tried[free] += axes @ (pulls / (strengths + damping * cost))
            tried = family.clipped(tried)
            there = errors(tried)
            if there @ there < cost:
                break
            damping *= 6
        else:
            break
        theta, here, damping = tried, there, max(damping / 4, _DAMPINGS[0])
        if here @ here > (1 - _LEAST_GAIN) * cost:
            break
    return theta


def jacobian_of(
    function: Errors, theta: Floats, family: Unknowns, here: Floats | None = None
) -> Floats:
    """By forward differences. `here` is the function's value at theta, if that is known."""
    # Friction makes the errors rough on a small scale, which a longer step averages out.
    length = 1e-6 if family.linear else 1e-3
    steps = np.where(theta + length > family.bounds[1], -length, length)
    here = function(theta) if here is None else here
    changes = [function(theta + step) - here for step in np.diag(steps)]
    return np.asarray(np.array(changes).T / steps)


def independent_samples(errors: Floats) -> float:
    """How many white errors would tell as much as these."""
    from scipy.signal import fftconvolve  # slow to import, and many commands fit nothing

    lagged = fftconvolve(errors, errors[::-1])[len(errors) - 1 :]
    if lagged[0] <= 0:
        return float(len(errors))
    alike = lagged[: np.argmax(np.append(lagged, 0.0) <= 0)] / lagged[0]
    return len(errors) / float(2 * alike.sum() - 1)


def covariance(jacobian: Floats, errors: Floats) -> Floats:
    """The sandwich estimate, with the errors' own autocovariance as its filling.

    A model's errors are seldom white, and the textbook formula would then be far too confident.
    """
    from scipy.signal import fftconvolve

    count, unknowns = jacobian.shape
    reach = max(int(_TAPER_SHARE * count), 1)
    lagged = fftconvolve(errors, errors[::-1])[count - reach : count + reach - 1]
    lagged *= np.bartlett(2 * reach + 1)[1:-1] / max(count - unknowns, 1)
    filling = jacobian.T @ fftconvolve(jacobian, lagged[:, None], mode="same", axes=0)
    # A faint prior keeps the inverse finite where the data are silent.
    prior = max(float(lagged[reach - 1]), np.finfo(float).tiny ** 0.25) / IGNORANCE**2
    strengths, axes = np.linalg.eigh(jacobian.T @ jacobian)
    bread = (axes / (np.maximum(strengths, 0.0) + prior)) @ axes.T
    result = bread @ (filling + (prior * IGNORANCE) ** 2 * np.eye(unknowns)) @ bread
    variances, axes = np.linalg.eigh((result + result.T) / 2)
    bounded: Floats = (axes * np.clip(variances, 1e-24, IGNORANCE**2)) @ axes.T
    return bounded
