"""How well least squares has determined its unknowns."""

from __future__ import annotations

import numpy as np
from scipy.signal import fftconvolve

from plants.compiled import Floats

# The standard deviation of an entry of theta about which the data say nothing.
IGNORANCE = 1.0
_TAPER_SHARE = 0.25


def independent_samples(errors: Floats) -> float:
    """How many white errors would tell as much as these."""
    lagged = fftconvolve(errors, errors[::-1])[len(errors) - 1 :]
    if lagged[0] <= 0:
        return float(len(errors))
    alike = lagged[: np.argmax(np.append(lagged, 0.0) <= 0)] / lagged[0]
    return len(errors) / float(2 * alike.sum() - 1)


def covariance(jacobian: Floats, errors: Floats) -> Floats:
    """The sandwich estimate, with the errors' own autocovariance as its filling.

    A model's errors are seldom white, and the textbook formula would then be far too confident.
    """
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
