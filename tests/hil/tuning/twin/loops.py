"""Process loops under a controller that shares no code with `plants`, and their true margins."""

import time
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from scipy import signal

import hil

PERIOD = 0.05
RIG = """
[device]
driver = "python"
factory = "tests.hil.tuning.twin.loops:connect"

[parameters]
{parameters}

[experiment]
levels = {levels}
{hold}

[limits]
response = [-4.0, 6.0]

{tables}
"""
LOAD = '[quality]\ngoal = "load"\n'


def parallel(gains):
    return gains["kp"], gains.get("ki", 0.0), gains.get("kd", 0.0)


@dataclass
class Process:
    """`law` turns the device's entries into kp, ki and kd. The plant begins at rest at `level`."""

    numerator: tuple = (1.0,)
    denominator: tuple = (2.0, 3.0, 1.0)
    delay: int = 10
    gains: dict = field(default_factory=lambda: {"kp": 0.6, "ki": 0.2, "kd": 0.0})
    law: object = parallel
    weight: float = 1.0
    limits: tuple = (-50.0, 50.0)
    winds_up: bool = False
    integral: float = 0.0
    level: float = 0.0
    noise: float = 0.002
    reports_effort: bool = True
    actuator: object = lambda effort, seconds: effort
    sensor: object = lambda output: output
    is_real_time: bool = False

    def __post_init__(self):
        system = signal.cont2discrete(signal.tf2ss(self.numerator, self.denominator), PERIOD)
        self.a, self.b, self.c = system[0], system[1][:, 0], system[2][0]
        self.state, self.waiting = np.zeros(len(self.a)), deque([0.0] * self.delay)
        self.rng, self.seconds, self.calls = np.random.default_rng(1), 0.0, []
        self.speed, self.reading = 0.0, self.level

    def read_parameters(self):
        return dict(self.gains)

    def write_parameters(self, values):
        self.calls.append(("write", dict(values)))
        self.gains = self.gains | values

    def step(self, setpoint, hold):
        self.calls.append(("step", setpoint))
        (kp, ki, kd), rows = self.law(self.gains), []
        for index in range(round(hold / PERIOD)):
            before = self.reading
            self.reading = self.level + self.sensor(self.c @ self.state)
            self.reading += self.rng.normal(0, self.noise)
            self.speed += ((self.reading - before) / PERIOD - self.speed) / 5
            integral = self.integral + ki * PERIOD * (setpoint - self.reading)
            demand = kp * (self.weight * setpoint - self.reading) + integral - kd * self.speed
            effort = min(max(demand, self.limits[0]), self.limits[1])
            if self.winds_up or effort == demand:
                self.integral = np.clip(integral, *self.limits) if self.winds_up else integral
            self.waiting.append(self.actuator(effort, self.seconds))
            self.state = self.a @ self.state + self.b * self.waiting.popleft()
            self.seconds += PERIOD
            rows.append((index * PERIOD, self.reading, effort))
        time.sleep(hold * self.is_real_time)
        times, response, effort = np.reshape(rows, (-1, 3)).T
        yield hil.Trace(times, response, effort if self.reports_effort else None)

    def stop(self):
        self.calls.append(("stop", None))
        self.integral = 0.0

    def close(self):
        pass

    def peak_sensitivity(self, gains, factor=1.0):
        kp, ki, kd = self.law(gains)
        z = np.exp(1j * np.geomspace(1e-4, np.pi, 3000))
        states = np.linalg.solve(
            z[:, None, None] * np.eye(len(self.a)) - self.a, self.b[None, :, None]
        )
        difference = (1 - 1 / z) / PERIOD
        law = kp + ki / difference + kd * difference / (1 + 4 * PERIOD * difference)
        return 1 / np.abs(1 + factor * law * (states[:, :, 0] @ self.c) / z**self.delay).min()


plugged_in = None


def connect():
    return plugged_in


def tune(folder, device, tables=LOAD, levels=(0.0, 1.0, 0.0), hold=40.0, ranges="{}", **options):
    global plugged_in
    plugged_in = device
    text = RIG.format(
        parameters="\n".join(f"{name} = {ranges}" for name in device.gains),
        levels=list(levels),
        hold=f"hold = {hold}" if hold else "",
        tables=tables,
    )
    (folder / "rig.toml").write_text(text)
    return hil.tune(folder / "rig.toml", **({"out": folder / "run.hil", "report": False} | options))
