"""A PID controller in parallel form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from plants.base import Law
from plants.compiled import Floats

DEFAULT_FILTER_SAMPLES = 4


class Gains(NamedTuple):
    """The common form of all PID controllers, in seconds and the signals' own units.

    effort = bias + kp·(b·r - y) + ki/s·(r - y) + kd·s/(1 + tf·s)·(c·r - y)
    """

    kp: float
    ki: float = 0.0
    kd: float = 0.0
    tf: float = 0.0
    b: float = 1.0
    c: float = 0.0
    bias: float = 0.0


class Pid(Law):
    """effort = kp·e + ki·∫e dt - kd·ẏ, with ẏ filtered by the time constant `tf`.

    The derivative acts on the reading, so that a step gives no kick. Against windup, the integral
    grows no further than to where the actuator saturates.
    """

    integral_place = 0
    winds_up = False
    """If so, the integral goes on under saturation, until it reaches the limit by itself."""

    @property
    def defaults(self) -> Mapping[str, float]:
        return {"kp": 0.0, "ki": 0.0, "kd": 0.0, "tf": DEFAULT_FILTER_SAMPLES * self.sample_period}

    def rest_state(self, reading: float) -> Floats:
        return np.array([0.0, 0.0, reading])

    def constants(self, parameters: Mapping[str, float]) -> Floats:
        return self._packed(Gains(*(parameters[name] for name in ("kp", "ki", "kd", "tf"))))

    def _packed(self, gains: Gains) -> Floats:
        values = [self.sample_period, *self.effort_range, *gains, self.winds_up]
        return np.array(values, dtype=np.float64)

    @staticmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        period, lowest, highest = constants[0], constants[1], constants[2]
        kp, ki, kd, tf = constants[3], constants[4], constants[5], max(constants[6], 0.0)
        b, c, bias = constants[7], constants[8], constants[9]
        integral, speed, change = state[0], state[1], reading - state[2]
        if len(state) > 3:  # only a law with set-point weights keeps the last set point
            change -= c * (setpoint - state[3])
            state[3] = setpoint
        speed += period / (period + tf) * (change / period - speed)
        direct = kp * (b * setpoint - reading) - kd * speed + bias
        least, most = min(integral, lowest - direct), max(integral, highest - direct)
        if constants[10]:
            least, most = lowest - bias, highest - bias
        integral = min(max(integral + period * ki * (setpoint - reading), least), most)
        state[0], state[1], state[2] = integral, speed, reading
        return float(min(max(direct + integral, lowest), highest))
