"""A PID controller on the heater model of the `tclab` package, as a `hil.Device`."""

import random

from tclab import TCLabModel

import hil
from plants import Pid

PERIOD = 2.0


class HeaterRig:
    def __init__(self) -> None:
        random.seed(1)  # the model draws its sensor noise from there
        self.lab = TCLabModel(synced=False)
        self.pid = Pid(PERIOD, effort_range=(0.0, 100.0))
        self.gains = {"kp": 3.0, "ki": 0.01, "kd": 0.0, "tf": 10.0}
        self.state = self.pid.rest_state(self.lab.T1)
        self.clock = 0.0
        self.lab.update(self.clock)

    def read_parameters(self) -> dict[str, float]:
        return dict(self.gains)

    def write_parameters(self, values: dict[str, float]) -> None:
        self.gains.update(values)

    def step(self, setpoint: float, hold: float):
        constants = self.pid.constants(self.gains)
        samples = []
        for index in range(round(hold / PERIOD)):
            temperature = self.lab.T1
            power = self.pid.control(constants, self.state, setpoint, temperature)
            self.lab.Q1(power)
            self.clock += PERIOD
            self.lab.update(self.clock)
            samples.append((index * PERIOD, temperature, power))
            # Limits are checked block by block, so yield as often as a trip must be noticed.
            if len(samples) == 10:
                yield hil.Trace(*zip(*samples, strict=True))
                samples = []
        if samples:
            yield hil.Trace(*zip(*samples, strict=True))

    def stop(self) -> None:
        self.lab.Q1(0)
        self.state = self.pid.rest_state(self.lab.T1)

    def close(self) -> None:
        self.lab.close()


def connect() -> HeaterRig:
    return HeaterRig()
