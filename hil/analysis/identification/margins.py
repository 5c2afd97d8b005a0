"""How far a PID loop stays from instability, judged on the plant's linear part."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from plants import LinearPlant, Plant, Valve

_POINTS = 700


class Margins:
    def __init__(self, plant: Plant, time_scale: float):
        self._period = period = plant.sample_period
        self._omega = np.geomspace(1e-3 / time_scale, math.pi / period, _POINTS)
        self._rational, dead_time = _linear_part(plant, 1j * self._omega)
        # An effort waits a sample, and is then held for one.
        self._delay = dead_time + 1.5 * period

    def gain_at(self, omega: float) -> float:
        return float(np.interp(omega, self._omega, np.abs(self._rational)))

    def sensitivity(self, gains: Mapping[str, float]) -> float:
        """The peak of |1/(1 + L)|. It is infinite unless |L| < 1 wherever L lags by 180°."""
        period = self._period
        difference = (1 - np.exp(-1j * self._omega * period)) / period
        derivative = difference / (1 + max(gains["tf"], 0.0) * difference)
        loop = self._rational * (gains["kp"] + gains["ki"] / difference + gains["kd"] * derivative)
        size, phase = np.abs(loop), np.unwrap(np.angle(loop))
        # At the lowest frequency a sound loop lags, by anything up to a double integrator's 180°.
        phase -= 2 * math.pi * (phase[0] > 0.25 * math.pi) + self._omega * self._delay
        if (size[phase <= -math.pi] >= 1).any():
            return math.inf
        return float(1 / np.abs(1 + size * np.exp(1j * phase)).min())


def _linear_part(plant: Plant, s: np.ndarray) -> tuple[np.ndarray, float]:
    if isinstance(plant, LinearPlant):
        numerator, denominator = plant.polynomials()
        return np.polyval(numerator, s) / np.polyval(denominator, s), plant.dead_time
    assert isinstance(plant, Valve)
    scaled = s / plant.natural_frequency
    lags = (plant.current_lag * s + 1) * (plant.flux_lag * s + 1)
    return plant.gain / (lags * (scaled**2 + 2 * plant.damping * scaled + 1)), 0.0
