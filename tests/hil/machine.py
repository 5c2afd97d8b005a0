"""A linear speed loop with a resonance, whose true responses python-control can work out."""

from pathlib import Path

import control
import numpy as np
from scipy import signal

import hil
from hil.core.waveforms import Constant

PERIOD = 0.002
_S = control.tf("s")
_MODE = (_S**2 / 150**2 + 0.1 * _S / 150 + 1) / (_S**2 / 220**2 + 0.1 * _S / 220 + 1)
PLANT = control.c2d(_MODE / (0.1 * _S + 1) / (0.01 * _S + 1), PERIOD) * control.tf(
    1, [1, 0], PERIOD
)
RIG = """
[device]
driver = "python"
factory = "tests.hil.machine:connect"

[parameters]
kp = { min = 0.3, max = 12.0, scale = "log" }
ki = { min = 3.0, max = 300.0, scale = "log" }

[limits]
response = [-3.0, 3.0]
"""
MOVE = """
[[tests]]
kind = "move"
levels = [0.0, 1.0, 0.0]
move_time = 0.2
hold = 0.6
following_error = 0.4
"""
LOAD = """
[[tests]]
kind = "load"
size = 0.5
hold = 0.6
peak_error = 0.15
"""
MARGINS = """
[[tests]]
kind = "margins"
amplitude = 0.5
frequencies = [0.5, 120.0]
"""


def law(p, state, setpoint, reading, period):
    state[0] += p.ki * period * (setpoint - reading)
    return p.kp * (setpoint - reading) + state[0]


def wrong_law(p, state, setpoint, reading, period):
    """It takes kp for a divisor, as a proportional band is."""
    state[0] += p.ki * period * (setpoint - reading)
    return (setpoint - reading) / p.kp + state[0]


def open_loop(kp, ki):
    return control.tf([kp + ki * PERIOD, -kp], [1, -1], PERIOD) * PLANT


class Machine:
    inputs = ("setpoint", "load", "injection")

    def __init__(self, kp=1.0, ki=10.0, noise=0.0):
        self.gains, self.noise = {"kp": kp, "ki": ki}, noise
        self.rng, self.played = np.random.default_rng(1), []
        self.b, self.a = (np.ravel(part) for part in (PLANT.num, PLANT.den))
        self.b = np.pad(self.b, (len(self.a) - len(self.b), 0))
        self.stop()

    def read_parameters(self):
        return dict(self.gains)

    def write_parameters(self, values):
        self.gains.update(values)

    def step(self, setpoint, hold):
        return self.play({"setpoint": Constant(setpoint)}, hold)

    def play(self, inputs, duration):
        self.played.append(dict(inputs))
        time = np.arange(round(duration / PERIOD)) * PERIOD
        given = {"setpoint": Constant(self.level), "load": Constant(0), "injection": Constant(0)}
        rows = zip(*(waveform(time) for waveform in (given | dict(inputs)).values()), strict=True)
        (kp, ki), b, state, samples = self.gains.values(), self.b[1:], self.state, []
        shift = np.eye(len(b), k=1) - np.outer(self.a[1:], np.eye(len(b))[0])
        for self.level, load, injection in rows:
            speed = state[0] + self.noise * self.rng.standard_normal()
            self.integral += ki * PERIOD * (self.level - speed)
            effort = kp * (self.level - speed) + self.integral + injection
            state[:] = shift @ state + b * (effort + load)
            samples.append((speed, effort))
        speeds, efforts = np.transpose(samples)
        yield hil.Trace(time, speeds, efforts, signals={"current": 2 * efforts})

    def stop(self):
        self.state = signal.lfiltic(self.b, self.a, [])
        self.level = self.integral = 0.0

    def close(self):
        pass


plugged_in = None


def connect():
    return plugged_in or Machine()


def write_rig(folder, *tables):
    path = Path(folder) / "machine.toml"
    path.write_text(RIG + "".join(tables))
    return path
