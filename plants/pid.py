"""A PID controller in parallel form."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from plants.base import Law
from plants.compiled import Floats

DEFAULT_FILTER_SAMPLES = 4


class Pid(Law):
    """effort = kp·e + ki·∫e dt - kd·ẏ, with ẏ filtered by the time constant `tf`.

    The derivative acts on the reading, so that a step gives no kick. Against windup, the integral
    grows no further than to where the actuator saturates.
    """

    @property
    def defaults(self) -> Mapping[str, float]:
        return {"kp": 0.0, "ki": 0.0, "kd": 0.0, "tf": DEFAULT_FILTER_SAMPLES * self.sample_period}

    def rest_state(self, reading: float) -> Floats:
        return np.array([0.0, 0.0, reading])

    @staticmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        period, lowest, highest = constants[0], constants[1], constants[2]
        kp, ki, kd, tf = constants[3], constants[4], constants[5], max(constants[6], 0.0)
        integral, speed, previous = state[0], state[1], state[2]
        error = setpoint - reading
        speed += period / (period + tf) * ((reading - previous) / period - speed)
        direct = kp * error - kd * speed
        least, most = min(integral, lowest - direct), max(integral, highest - direct)
        integral = min(max(integral + period * ki * error, least), most)
        state[0], state[1], state[2] = integral, speed, reading
        return float(min(max(direct + integral, lowest), highest))
