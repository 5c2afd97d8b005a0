"""A drive as a Python device: current, velocity and position loops on two masses (100/200 Hz).

The loops close on the motor's encoder, and the response is the angle of the load.
"""

import numpy as np
from numba import njit
from scipy import signal

import hil
from benchmarks.axis.device import Axis

PERIOD, EVERY = 125e-6, 4
JM, JL, K, C, KT, R, L = 1e-4, 3e-4, 118.0, 0.004, 0.3, 1.2, 3e-3
COUNT, MOST_CURRENT, MOST_VOLTS, SPEED_LAG = 2 * np.pi / 2**17, 10.0, 48.0, 2.5e-4
SMOOTHING, CURRENT_PER_ACCELERATION = PERIOD / (PERIOD + SPEED_LAG), (JM + JL) / KT
START = {"kp_i": 6.0, "kv": 0.1, "ti_v": 0.05, "kpos": 20.0}
START |= {"vff": 0.5, "aff": 0.2, "notch": 400.0, "depth": 0.5}
# The states are the current, and the angles and speeds of motor and load.
_A = [
    [-R / L, 0, -KT / L, 0, 0],
    [0, 0, 1, 0, 0],
    [KT / JM, -K / JM, -C / JM, K / JM, C / JM],
    [0, 0, 0, 0, 1],
    [0, K / JL, C / JL, -K / JL, -(C + 2e-4) / JL],
]
_B = [[1 / L, 0], [0, 0], [0, 0], [0, 0], [0, -1 / JL]]  # volts and load torque
A, B, *_ = signal.cont2discrete((np.array(_A), np.array(_B), np.eye(5), np.zeros((5, 2))), PERIOD)
_Z = np.exp(2j * np.pi * np.geomspace(1, 3900, 2000) * PERIOD)
_FROM_VOLTS = (
    np.linalg.solve(_Z[:, None, None] * np.eye(5) - A, B[None, :, :1])[..., 0] / _Z[:, None]
)


@njit
def notch(hertz, depth):
    angle = 2 * np.pi * hertz * PERIOD
    width, middle = 0.7 * np.sin(angle), -2 * np.cos(angle)
    return np.array([1 + depth * width, middle, 1 - depth * width, 1 - width]) / (1 + width)


@njit
def _run(x, s, gains, inputs, noise):
    kp_i, kv, ti_v, kpos, vff, aff, hertz, depth = gains
    n, out = notch(hertz, depth), np.empty((len(inputs), 3))
    for k, (position, speed, acceleration, load, injection) in enumerate(inputs):
        angle = np.round(x[1] / COUNT + noise[k, 0]) * COUNT
        s[1] += SMOOTHING * ((angle - s[0]) / PERIOD - s[1])
        s[0] = angle
        error = kpos * (position - angle) + vff * speed - s[1]
        raw = kv * error + s[2]
        s[2] += (abs(raw) < MOST_CURRENT) * kv / ti_v * PERIOD * error
        filtered = n[0] * raw + s[3]
        s[3], s[4] = n[1] * (raw - filtered) + s[4], n[2] * raw - n[3] * filtered
        demand = filtered + aff * acceleration * CURRENT_PER_ACCELERATION + injection
        demand = min(max(demand, -MOST_CURRENT), MOST_CURRENT)
        lacking = demand - x[0] - 0.01 * noise[k, 1]
        volts = kp_i * lacking + s[5]
        s[5] += (abs(volts) < MOST_VOLTS) * kp_i * R / L * PERIOD * lacking
        out[k] = x[3], demand, x[0]
        x[:] = (A * x).sum(axis=1) + B[:, 0] * s[6] + B[:, 1] * load
        s[6] = min(max(volts, -MOST_VOLTS), MOST_VOLTS)
    return out


class Drive(Axis):
    """It reports every fourth sample, with the current as a further signal."""

    PERIOD, START = PERIOD, START
    signals = ("current",)

    def rest(self):
        self.plant, self.controller = np.zeros(5), np.zeros(7)

    def simulate(self, time, path, load, injection):
        columns = np.column_stack([path(time), path(time, 1), path(time, 2), load, injection])
        noise = self.rng.normal(0, 0.5, (len(time), 2))
        out = _run(self.plant, self.controller, tuple(self.gains.values()), columns, noise)[::EVERY]
        return hil.Trace(time[::EVERY], out[:, 0], out[:, 1], signals={"current": out[:, 2]})


def law(p, state, setpoint, reading, period):
    """The outer loops, as `[model]` is told them. The current loop counts as part of the plant."""
    speed = (setpoint - state[5]) / period
    acceleration, state[5], state[6] = (speed - state[6]) / period, setpoint, speed
    state[1] += SMOOTHING * ((reading - state[0]) / period - state[1])
    state[0] = reading
    error = p.kpos * (setpoint - reading) + p.vff * speed - state[1]
    raw, n = p.kv * error + state[2], notch(p.notch, p.depth)
    state[2] += p.kv / p.ti_v * period * error
    filtered = n[0] * raw + state[3]
    state[3], state[4] = n[1] * (raw - filtered) + state[4], n[2] * raw - n[3] * filtered
    return filtered + p.aff * acceleration * CURRENT_PER_ACCELERATION


def peak_sensitivity(p):
    """Of the loop cut at the current's demand, from the equations."""
    z, n = _Z, notch(p["notch"], p["depth"])
    inner = p["kp_i"] * (1 + R / L * PERIOD / (z - 1))
    plant = inner * _FROM_VOLTS[:, 1] / (1 + inner * _FROM_VOLTS[:, 0])
    speed = (1 - 1 / z) / PERIOD * SMOOTHING / (1 - (1 - SMOOTHING) / z)
    outer = p["kv"] * (1 + PERIOD / p["ti_v"] / (z - 1)) * (p["kpos"] + speed)
    return abs(
        1 / (1 + plant * outer * np.polyval(n[:3], z) / np.polyval([1, n[1], n[3]], z))
    ).max()
