"""A device for the `python` driver whose every call can be watched, and made to go wrong."""

import json
import math
import os
import time
from pathlib import Path

import numpy as np

import hil

ORIGINALS = {"speed": 6.0, "damping": 0.95}
SAMPLES, BLOCK = 100, 25
RIG = """
[device]
driver = "python"
factory = "tests.hil.toy:connect"
reconnect = 0.5
{device}

[parameters]
speed = {{ min = 2.0, max = 40.0, scale = "log" }}
damping = {{ min = 0.05, max = 0.99 }}

[experiment]
levels = {levels}
hold = 2.0

[quality]
reach_time = 0.3
overshoot = "10%"
ring_down = 0.3
band = "3%"

[limits]
response = [-3.0, 3.0]
{more}
"""


def write_rig(folder, more="", device="", levels=(0.0, 0.5, -0.5, 1.0, 2.0, 0.0)):
    path = Path(folder) / "toy.toml"
    path.write_text(RIG.format(more=more, device=device, levels=list(levels)))
    return path


class Toy:
    """A second-order loop. Its speed varies by `noise` from step to step."""

    def __init__(self, noise=0.03, seed=1):
        self.parameters = dict(ORIGINALS)
        self.calls = []
        self.steps = 0
        self.position = 0.0
        self.noise = noise
        self.rng = np.random.default_rng(seed)

    def note(self, name, detail=None):
        self.calls.append((name, detail))

    def details(self, name):
        return [detail for called, detail in self.calls if called == name]

    def read_parameters(self):
        return dict(self.parameters)

    def write_parameters(self, values):
        self.parameters.update(values)
        self.note("write", dict(values))

    def dynamics(self):
        return self.parameters["speed"], self.parameters["damping"]

    def respond(self, times, setpoint):
        speed, damping = self.dynamics()
        speed *= math.exp(self.noise * self.rng.standard_normal())
        ringing = math.sqrt(1 - damping**2)
        left = np.exp(-damping * speed * times) * np.sin(
            ringing * speed * times + math.acos(damping)
        )
        return setpoint + (self.position - setpoint) * left / ringing

    def step(self, setpoint, hold):
        self.steps += 1
        self.note("step", setpoint)
        times = np.arange(SAMPLES) * hold / SAMPLES
        response = self.respond(times, setpoint)
        for first in range(0, SAMPLES, BLOCK):
            block = slice(first, first + BLOCK)
            last = float(response[block][-1])
            self.position = last if math.isfinite(last) else 0.0
            self.note("block", first)
            yield hil.Trace(time=times[block], response=response[block])

    def stop(self):
        self.note("stop")

    def close(self):
        self.note("close")


class LastingToy(Toy):
    """For other processes: it keeps its parameters in a log, as a rig outlives its host."""

    def __init__(self, log):
        super().__init__()
        self.log = Path(log)
        self.parameters.update(*[detail for name, detail in logged(log) if name == "write"][-1:])
        print("a driver that chatters")
        os.write(1, b"even below Python\n")

    def note(self, name, detail=None):
        if name != "block":
            with self.log.open("a") as file:
                file.write(json.dumps([name, detail]) + "\n")
        if name == "stop":
            time.sleep(float(os.environ.get("TOY_STOP_SECONDS", 0)))


def logged(log):
    lines = Path(log).read_text().splitlines(keepends=True) if Path(log).exists() else []
    return [tuple(json.loads(line)) for line in lines if line.endswith("\n")]


plugged_in = None


def connect():
    return plugged_in or LastingToy(os.environ["TOY_LOG"])


PAIR = """
[cases.left]
factory = "tests.hil.toy:connect_left"

[cases.right]
factory = "tests.hil.toy:connect_right"
"""
pair = {}


def connect_left():
    return pair["left"]


def connect_right():
    return pair["right"]
