"""`valve-24`: a PI controller whose gains depend on the error, with state feedback.

The structure follows Ottersbach (2004), chapter 7. The exact form is ours.
"""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from plants.base import Law
from plants.compiled import Floats

_SLOPES = [f"{side}_{size}" for side in ("pos", "neg") for size in ("small", "mid", "large")]
_SLOW_AND_STABLE = {
    **{f"kp_{slope}": 0.08 for slope in _SLOPES},
    "p_knee1": 0.3,
    "p_knee2": 3.0,
    **{f"ki_{slope}": 8.0 for slope in _SLOPES},
    "i_knee1": 0.3,
    "i_knee2": 3.0,
    "i_upper": 0.3,
    "i_lower": 0.3,
    "i_dead": 0.002,
    "kv": 8e-4,
    "ka": 5e-8,
    "kx": 0.03,
    "tv": 3e-4,
    "ta": 3e-4,
}
# Where each block of parameters begins among the constants.
_P_CURVE, _I_CURVE, _INTEGRATOR, _FEEDBACK = 3, 11, 19, 22


class Valve24(Law):
    """effort = P(e) + I - kv·v - ka·a + kx·y, where P and İ are piecewise linear in e."""

    @property
    def defaults(self) -> Mapping[str, float]:
        return _SLOW_AND_STABLE

    def rest_state(self, reading: float) -> Floats:
        return np.array([0.0, 0.0, 0.0, reading])

    @staticmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        period, lowest, highest = constants[0], constants[1], constants[2]
        integral, speed, acceleration, previous = state[0], state[1], state[2], state[3]
        error = setpoint - reading

        def curve(block: int, size: float) -> float:
            slopes = block if error > 0 else block + 3
            knee1 = min(constants[block + 6], constants[block + 7])
            knee2 = max(constants[block + 6], constants[block + 7])
            small = constants[slopes] * min(size, knee1)
            mid = constants[slopes + 1] * max(min(size, knee2) - knee1, 0.0)
            large = constants[slopes + 2] * max(size - knee2, 0.0)
            return math.copysign(1.0, error) * float(small + mid + large)

        upper, lower = constants[_INTEGRATOR], constants[_INTEGRATOR + 1]
        beyond_dead_zone = max(abs(error) - constants[_INTEGRATOR + 2], 0.0)
        integral = min(max(integral + period * curve(_I_CURVE, beyond_dead_zone), -lower), upper)

        kv, ka, kx = constants[_FEEDBACK], constants[_FEEDBACK + 1], constants[_FEEDBACK + 2]
        tv, ta = max(constants[_FEEDBACK + 3], 0.0), max(constants[_FEEDBACK + 4], 0.0)
        speed_change = period / (period + tv) * ((reading - previous) / period - speed)
        speed += speed_change
        acceleration += period / (period + ta) * (speed_change / period - acceleration)

        state[0], state[1], state[2], state[3] = integral, speed, acceleration, reading
        feedback = kx * reading - kv * speed - ka * acceleration
        return float(min(max(curve(_P_CURVE, abs(error)) + integral + feedback, lowest), highest))
