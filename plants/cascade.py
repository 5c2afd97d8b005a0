"""`cascade`: a servo drive's position and velocity loops, with feed-forward and a notch."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from plants.base import Law
from plants.compiled import Floats

HIGHEST_NOTCH = 0.49  # of the sample rate
_TINY = 1e-12


class Cascade(Law):
    """effort = notch(kv·(e + ∫e dt/ti)) + aff·r̈, where e = kpos·(r - y) + vff·ṙ - ẏ.

    ẏ is filtered by the time constant `tv`. The notch is (s² + depth·width·ω·s + ω²)/(s² +
    width·ω·s + ω²) at `notch` hertz. The integral waits while it would add to a saturation.
    """

    further_inputs = ("setpoint_speed", "setpoint_acceleration")

    @property
    def defaults(self) -> Mapping[str, float]:
        return {
            "kpos": 0.0,
            "kv": 0.0,
            "ti": 0.0,
            "tv": self.sample_period,
            "vff": 0.0,
            "aff": 0.0,
            "notch": 0.0,
            "notch_depth": 0.1,
            "notch_width": 1.0,
        }

    def rest_state(self, reading: float) -> Floats:
        """ṙ and r̈; the integral, the filtered speed, the last reading; two states of the notch."""
        return np.array([0.0, 0.0, 0.0, 0.0, reading, 0.0, 0.0])

    def constants(self, parameters: Mapping[str, float]) -> Floats:
        period, p = self.sample_period, parameters
        integration = period * p["kv"] / p["ti"] if p["ti"] > _TINY else 0.0
        gains = [p["kpos"], p["kv"], integration, period / (period + max(p["tv"], 0.0))]
        notch = [1.0, 0.0, 0.0, 0.0, 0.0]
        if p["notch"] > 0 and p["notch_width"] > 0:
            # By the bilinear transform, warped so that the notch stays at its frequency.
            angle = math.tau * min(p["notch"] * period, HIGHEST_NOTCH)
            width, middle = p["notch_width"] / 2 * math.sin(angle), -2 * math.cos(angle)
            left = p["notch_depth"] * width
            notch = [c / (1 + width) for c in (1 + left, middle, 1 - left, middle, 1 - width)]
        return np.array([period, *self.effort_range, *gains, p["vff"], p["aff"], *notch])

    @staticmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        period, lowest, highest = constants[0], constants[1], constants[2]
        kpos, kv, integration, smoothing = constants[3], constants[4], constants[5], constants[6]
        vff, aff = constants[7], constants[8]
        state[3] += smoothing * ((reading - state[4]) / period - state[3])
        state[4] = reading
        error = kpos * (setpoint - reading) + vff * state[0] - state[3]
        raw = kv * error + state[2]
        filtered = constants[9] * raw + state[5]
        state[5] = constants[10] * raw - constants[12] * filtered + state[6]
        state[6] = constants[11] * raw - constants[13] * filtered
        demand, growth = filtered + aff * state[1], integration * error
        if (demand < highest or growth < 0) and (demand > lowest or growth > 0):
            state[2] += growth
        return float(min(max(demand, lowest), highest))
