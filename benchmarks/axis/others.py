"""Two further axes, with other controllers, names and units than the drive and the shipped axis.

`Stage` is a linear motor under a parallel PID, and `Spindle` a speed loop with two resonances.
"""

from functools import cache
from typing import ClassVar

import numpy as np
from numba import njit
from scipy import signal

import hil
from benchmarks.axis.device import Axis


def mode(hertz, damping):
    """s² + 2·ζ·ω·s + ω², over ω²."""
    omega = 2 * np.pi * hertz
    return np.array([omega**-2, 2 * damping / omega, 1.0])


def product(*systems):
    """Of transfer functions, each a pair of polynomials in s."""
    above, below = np.ones(1), np.ones(1)
    for top, bottom in systems:
        above, below = np.convolve(above, top), np.convolve(below, bottom)
    return above, below


class LinearAxis(Axis):
    """effort = feedback(set point - reading) + feed-forward + injection, acting one sample late."""

    def rest(self):
        self.state = np.zeros(len(self.sampled()[0]) + 1)
        self.memory = np.zeros((len(self.feedback(self.gains)), 2))

    def simulate(self, time, path, load, injection):
        added = self.forward(self.gains, path(time, 1), path(time, 2)) + injection
        noise = self.rng.normal(0, self.NOISE, len(time))
        columns = np.column_stack([path(time), added, load, noise])
        sections = self.sections(self.gains)
        out = _run(*self.sampled(), self.state, sections, self.memory, columns, self.MOST)
        return hil.Trace(time, out[:, 0], out[:, 1])

    @classmethod
    @cache
    def sampled(cls):
        """In units of the sample period, which keeps the matrices well scaled."""
        above, below = (p / cls.PERIOD ** np.arange(len(p))[::-1] for p in cls.PLANT)
        a, b, c, *_ = signal.cont2discrete(signal.tf2ss(above, below), 1.0)
        return a, b[:, 0].copy(), c[0]

    @classmethod
    def sections(cls, p):
        """The feedback as second-order sections: b0, b1, b2, a1 and a2 of each."""
        rows = []
        for top, bottom in cls.feedback(p):
            b, a = (
                np.pad(c, (0, 3 - len(c))) for c in signal.bilinear(top, bottom, 1 / cls.PERIOD)
            )
            rows.append([*b, *a[1:]])
        return np.array(rows)

    @classmethod
    @cache
    def _plant_response(cls):
        (a, b, c), z = cls.sampled(), np.exp(1j * np.geomspace(1e-3, 3.1, 3000))
        states = np.linalg.solve(z[:, None, None] * np.eye(len(a)) - a, b[None, :, None])
        return z, states[..., 0] @ c / z

    @classmethod
    def peak_sensitivity(cls, p):
        z, loop = cls._plant_response()
        for b0, b1, b2, a1, a2 in cls.sections(p):
            loop = loop * ((b0 * z + b1) * z + b2) / ((z + a1) * z + a2)
        return abs(1 / (1 + loop)).max()


@njit
def _run(a, b, c, state, sections, memory, inputs, most):
    out = np.empty((len(inputs), 2))
    for k, (setpoint, added, load, noise) in enumerate(inputs):
        reading = (c * state[:-1]).sum() + noise
        value = setpoint - reading
        for row, (b0, b1, b2, a1, a2) in enumerate(sections):
            passed = b0 * value + memory[row, 0]
            memory[row] = b1 * value - a1 * passed + memory[row, 1], b2 * value - a2 * passed
            value = passed
        effort = min(max(value + added, -most), most)
        out[k] = reading, effort
        state[:-1] = (a * state[:-1]).sum(axis=1) + b * (state[-1] + load)
        state[-1] = effort
    return out


class Stage(LinearAxis):
    """Newtons to millimetres: 4 kg with the sensor beyond a mode of 320 Hz."""

    PERIOD, NOISE, MOST = 2e-4, 2e-5, 400.0
    PLANT = product(([1000.0], [4.0, 12.0, 0.0]), ([1.0], mode(320, 0.02)), ([1.0], [2e-4, 1.0]))
    START: ClassVar = {"P": 12.0, "I": 60.0, "D": 0.3, "lowpass": 2500.0}
    START |= {"trap": 4000.0, "trap_db": -6.0, "mass": 0.0, "drag": 0.0}

    @staticmethod
    def feedback(p):
        """The low-pass and the notch are entered in rad/s, and the notch's depth in decibels."""
        hertz = p["trap"] / (2 * np.pi)
        return [
            ([p["D"], p["P"], p["I"]], [1 / p["lowpass"], 1.0, 0.0]),
            (mode(hertz, 0.4 * 10 ** (p["trap_db"] / 20)), mode(hertz, 0.4)),
        ]

    @staticmethod
    def forward(p, speed, acceleration):
        return (p["mass"] * acceleration + p["drag"] * speed) / 1000


class Spindle(LinearAxis):
    """Percent of torque to rpm, with modes at 55 and 140 Hz."""

    PERIOD, NOISE, MOST = 5e-4, 0.02, 150.0
    PLANT = product(
        ([60.0], [1.0, 0.4]),
        (mode(38, 0.03), mode(55, 0.025)),
        (mode(115, 0.02), mode(140, 0.02)),
        ([1.0], [1.2e-3, 1.0]),
    )
    START: ClassVar = {"p1460": 0.2, "p1462": 400.0, "p1663": 250.0, "p1664": 0.7, "p1666": 0.7}
    START |= {"p1441": 1.0, "p1496": 0.0}

    @staticmethod
    def feedback(p):
        """A PI with its time in ms, a notch that starts switched off, and a lag in ms."""
        reset = p["p1462"] / 1000
        return [
            ([p["p1460"] * reset, p["p1460"]], [reset, 0.0]),
            (mode(p["p1663"], p["p1666"]), mode(p["p1663"], p["p1664"])),
            ([1.0], [p["p1441"] / 1000, 1.0]),
        ]

    @staticmethod
    def forward(p, speed, acceleration):
        return p["p1496"] / 100 * speed / 60
