"""A frequency response and its uncertainty, from the response to a periodic multisine."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.response import UngradableError
from fuzzy_quality.trace import Floats

Complexes = NDArray[np.complex128]

NEIGHBOURS = 9
POINTS_PER_LINE = 6
FEWEST_NOISE_BINS = 12


@dataclass(frozen=True, eq=False)
class MeasuredResponse:
    """Output over input at rising frequencies in hertz, with the standard error of each ratio."""

    frequencies: Floats
    ratios: Complexes
    errors: Floats

    @property
    def coherence(self) -> Floats:
        """The share of the output's power at each frequency that the input explains."""
        power = np.abs(self.ratios) ** 2
        return np.asarray(power / (power + self.errors**2 + 1e-300))

    @cached_property
    def smoothed(self) -> MeasuredResponse:
        """On a finer grid, and with less noise.

        Around each frequency, a ratio of a quadratic and a linear polynomial is fitted to its
        neighbours (the local rational method). Unlike an average, that keeps a sharp resonance.
        """
        count, width = len(self.frequencies), min(NEIGHBOURS, len(self.frequencies))
        first = np.clip(np.arange(count) - width // 2, 0, count - width)
        rows, logs = first[:, None] + np.arange(width), np.log(self.frequencies)
        spans = (logs[rows[:, -1]] - logs[rows[:, 0]])[:, None] / 2
        x, seen = (logs[rows] - logs[:, None]) / spans, self.ratios[rows]
        # A floor on the errors stands for what so simple a model cannot follow.
        weights = 1 / np.hypot(self.errors[rows], 2e-3 * np.abs(seen) + 1e-300)
        basis = np.stack([x * 0 + 1, x, x * x, -x * seen], axis=-1) * weights[..., None]
        adjoint = basis.conj().transpose(0, 2, 1)
        # The pole must earn its place against the noise, or it would be put between two lines.
        normal = adjoint @ basis + np.diag([1e-12, 1e-12, 1e-12, 4.0])
        inverse = np.linalg.inv(normal)
        fit = (inverse @ adjoint @ (seen * weights)[..., None])[..., 0]

        places = np.linspace(0, count - 1, (count - 1) * POINTS_PER_LINE + 1)
        fine, near = np.interp(places, np.arange(count), logs), np.rint(places).astype(int)
        at, (a, b, c, pole) = (fine - logs[near]) / spans[near, 0], fit[near].T
        below = 1 + pole * at
        plain = np.interp(fine, logs, self.ratios)
        ratios = np.where(np.abs(below) > 0.4, (a + b * at + c * at * at) / (below + 1e-300), plain)
        errors = np.interp(fine, logs, np.sqrt(np.abs(inverse[:, 0, 0])))
        return MeasuredResponse(np.exp(fine), ratios, errors)


def measure_response(
    time: Floats, output: Floats, frequencies: Floats, phasors: Complexes
) -> MeasuredResponse:
    """The input was the real part of the sum of `phasors`·exp(2πi·`frequencies`·t).

    The samples should cover two or more whole periods, after the transient. They need not be
    evenly spaced. Whatever the sines do not explain, be it noise or distortion, counts as error.
    """
    amplitudes, errors = sine_amplitudes(time, output, frequencies)
    return MeasuredResponse(frequencies, amplitudes / phasors, errors / np.abs(phasors))


def sine_amplitudes(time: Floats, samples: Floats, frequencies: Floats) -> tuple[Complexes, Floats]:
    """The complex amplitude at each frequency by least squares, and its standard error."""
    count, lines = len(time), len(frequencies)
    period = float(time[-1] - time[0]) / max(count - 1, 1) if count else math.inf
    if frequencies[-1] * period >= 0.5 or count < 3 * lines:
        raise UngradableError(
            f"samples at {1 / period:.4g} Hz cannot show {frequencies[-1]:.4g} Hz; "
            f"end the band below {0.4 / period:.3g} Hz"
        )
    if not np.isfinite(samples).all():
        raise UngradableError("the signal holds NaN or infinity")
    basis, solver = _least_squares(time.tobytes(), frequencies.tobytes())
    fit = solver @ samples
    even = time[0] + period * np.arange(count)
    left = np.abs(np.fft.rfft(np.interp(even, time, samples - basis @ fit))) ** 2
    # The fit has emptied the bins of the sines themselves, so the noise is taken from the others.
    places = frequencies * count * period
    free = np.setdiff1d(np.arange(1, len(left)), np.rint(places))
    width = min(FEWEST_NOISE_BINS, len(free))
    first = np.clip(np.searchsorted(free, places) - width // 2, 0, len(free) - width)
    power = left[free[first[:, None] + np.arange(width)]].mean(axis=1)
    return fit[:lines] - 1j * fit[lines : 2 * lines], 2 * np.sqrt(power) / count


@lru_cache(maxsize=2)
def _least_squares(times: bytes, frequencies: bytes) -> tuple[Floats, Floats]:
    """The sines with an offset and a drift, and their pseudo-inverse. Most devices repeat both."""
    time = np.frombuffer(times)
    angles = math.tau * np.outer(time, np.frombuffer(frequencies))
    drift = (time - time.mean()) / np.ptp(time)
    basis = np.column_stack([np.cos(angles), np.sin(angles), np.ones(len(time)), drift])
    return basis, np.linalg.pinv(basis.T @ basis, hermitian=True) @ basis.T
