"""A device that shares no code with the simulated plants, so a twin can only know its traces."""

from collections import deque

import numpy as np

import hil

PERIOD = 0.05
RIG = """
[device]
driver = "python"
factory = "tests.hil.tuning.twin.oven:connect"

[parameters]
P = {{ min = 0.05, max = 10.0, scale = "log" }}
I = {{ min = 0.02, max = 10.0, scale = "log" }}

[experiment]
levels = [20.0, 22.0, 19.0, 20.0]
hold = 10.0

[quality]
reach_time = 3.5
overshoot = "8%"
ring_down = 2.0
band = "4%"

[limits]
response = [10.0, 30.0]

{model}
"""
PID = '[model]\nplant = "second-order"\ncontroller = "pid"\nnames = { P = "kp", I = "ki" }'


class Oven:
    """Three lags and a delay under a PI controller: one lag more than any family has."""

    def __init__(self, reports_effort=True):
        self.parameters = {"P": 0.15, "I": 0.1}
        self.reports_effort = reports_effort
        self.lags, self.integral, self.pipe = [20.0] * 3, 2.5, deque([2.5] * 3)
        self.rng = np.random.default_rng(5)
        self.calls = []

    def read_parameters(self):
        return dict(self.parameters)

    def write_parameters(self, values):
        self.parameters.update(values)

    def step(self, setpoint, hold):
        self.calls.append("step")
        rows = []
        for noise in self.rng.normal(0, 0.003, round(hold / PERIOD)).tolist():
            error = setpoint - (reading := self.lags[2] + noise)
            self.integral += PERIOD * self.parameters["I"] * error
            self.pipe.append(effort := self.parameters["P"] * error + self.integral)
            inputs = (15 + 2 * self.pipe.popleft(), *self.lags[:2])
            lags = zip(self.lags, inputs, (1.5, 0.4, 0.1), strict=True)
            self.lags = [x + PERIOD / lag * (u - x) for x, u, lag in lags]
            rows.append((reading, effort))
        response, effort = np.transpose(rows)
        time = np.arange(len(rows)) * PERIOD
        yield hil.Trace(time, response, effort if self.reports_effort else None)

    def stop(self):
        self.calls.append("stop")

    def close(self):
        pass


plugged_in = None


def connect():
    return plugged_in
