"""A device that plays a process under a PID controller. None of it uses `plants`."""

from collections import deque
from dataclasses import dataclass

import numpy as np

import hil
from benchmarks.pid_batch.processes import FILTER_SAMPLES


@dataclass(frozen=True)
class Conditions:
    """What makes a test harder. The step is 1, and efforts are multiples of the ultimate gain."""

    noise: float = 0.002
    resolution: float = 0.0
    limit: float = 4.0
    """The actuator saturates there, or at 1.3 times what holds the step if that is more."""
    winds_up: bool = False
    """Whether the integral goes on under saturation, until it reaches the limit by itself."""
    reports_effort: bool = True
    states_limit: bool = False
    """Whether the rig file gives `model.effort_range`."""
    curvature: float = 0.0
    """The gain grows by this share between the two levels."""
    load: float = 0.0
    """It sets in after one and a half ultimate periods."""
    push: float = 0.0
    """This effort drove the plant for an ultimate period before the run, so it is not at rest."""
    dead_zone: float = 0.0
    """The width of the efforts around 0 that do nothing, in multiples of the start's travel.

    That travel is the effort that holds the step, or else the start's first kick if it is larger.
    """
    backlash: float = 0.0
    """The same, for how far the effort must go back before the actuator follows."""
    stiction: float = 0.0
    """The same, for how far the effort must leave the actuator before that jumps to it."""
    stroke_time: float = 0.0
    """The ultimate periods that the actuator needs for the start's travel."""


CONDITIONS = {
    "plain": Conditions(),
    "noisy": Conditions(noise=0.02),
    "coarse": Conditions(resolution=0.02),
    "saturating": Conditions(limit=0.2),
    "winding-up": Conditions(limit=0.2, winds_up=True),
    "moving": Conditions(push=-0.1),
    "loaded": Conditions(load=-0.05),
    "curved": Conditions(curvature=0.7),
    "dead-zone": Conditions(dead_zone=0.3),
    "backlash": Conditions(backlash=0.1),
    "stiction": Conditions(stiction=0.05),
    "rate-limited": Conditions(stroke_time=0.2),
    "no-effort": Conditions(reports_effort=False),
    "no-effort-stated-limit": Conditions(reports_effort=False, limit=0.2, states_limit=True),
    "no-effort-saturating": Conditions(reports_effort=False, limit=0.2),
    "no-effort-winding-up": Conditions(reports_effort=False, limit=0.2, winds_up=True),
}


class Loop:
    """A process at rest at 0 under a PID controller, as a `hil.Device` that counts its time."""

    def __init__(self, process, seed=1, conditions=CONDITIONS["plain"]):
        self.process, self.gains, self.conditions = process, process.start, conditions
        holding = process.denominator[-1] / process.numerator[-1]
        self.limit = max(conditions.limit * process.ultimate[0], 1.3 * holding)
        self.travel = max(holding, process.start["kp"])
        self.rng = np.random.default_rng(seed)
        self.state = np.zeros(len(process.sampled[0]))
        self.waiting = deque([0.0] * process.sampled[3])
        self.seconds = self.reading = self.position = 0.0
        while conditions.push and self.seconds < process.ultimate[1]:
            self.drive(conditions.push * process.ultimate[0])
            self.sense()
        self.seconds = 0.0
        self.stop()

    def read_parameters(self):
        return dict(self.gains)

    def write_parameters(self, values):
        self.gains.update(values)

    def sense(self):
        output, conditions = self.process.sampled[2] @ self.state, self.conditions
        if conditions.curvature:
            output = np.expm1(conditions.curvature * output) / conditions.curvature
        self.reading = output + self.rng.normal(0, conditions.noise)
        if conditions.resolution:
            self.reading = round(self.reading / conditions.resolution) * conditions.resolution
        return self.reading

    def actuate(self, effort):
        """Moves the actuator as far as this effort takes it in one sample."""
        conditions, travel = self.conditions, self.travel
        zone = conditions.dead_zone * travel / 2
        effort -= min(max(effort, -zone), zone)
        way, play = effort - self.position, conditions.backlash * travel / 2
        way -= min(max(way, -play), play)
        if conditions.stroke_time:
            most = travel * self.process.period / conditions.stroke_time / self.process.ultimate[1]
            way = min(max(way, -most), most)
        if abs(way) >= conditions.stiction * travel:
            self.position += way
        return self.position

    def drive(self, effort):
        effort = self.actuate(effort)
        a, b, _, _ = self.process.sampled
        gain, period = self.process.ultimate
        self.waiting.append(effort + self.conditions.load * gain * (self.seconds > 1.5 * period))
        self.state = a @ self.state + b * self.waiting.popleft()
        self.seconds += self.process.period

    def step(self, setpoint, hold):
        period, rows = self.process.period, []
        kp, ki, kd = (self.gains[name] for name in ("kp", "ki", "kd"))
        for index in range(count := max(round(hold / period), 1)):
            before, reading = self.reading, self.sense()
            self.speed += ((reading - before) / period - self.speed) / (1 + FILTER_SAMPLES)
            integral = self.integral + ki * period * (setpoint - reading)
            demand = kp * (setpoint - reading) + integral - kd * self.speed
            effort = min(max(demand, -self.limit), self.limit)
            if self.conditions.winds_up:
                self.integral = min(max(integral, -self.limit), self.limit)
            elif effort == demand:
                self.integral = integral
            self.drive(effort)
            rows.append((index * period, reading, effort))
            if len(rows) == 10 or index == count - 1:
                signals = list(zip(*rows, strict=True))
                yield hil.Trace(*signals[: 2 + self.conditions.reports_effort])
                rows = []

    def stop(self):
        self.integral = self.speed = 0.0

    def close(self):
        pass
