"""Both heaters of the `tclab` package's model, each under a PI controller, as one `hil.Device`."""

import random

import numpy as np
from tclab import TCLabModel

import hil
from plants import Pid

PERIOD = 4.0
LOOPS = ("1", "2")


class HeaterPair:
    inputs = ("setpoint", "setpoint2")
    signals = ("response2", "effort2")

    def __init__(self, seed: int) -> None:
        random.seed(seed)  # the model draws its sensor noise from there
        self.lab = TCLabModel(synced=False)
        self.lab.maxstep = 1.0
        self.pid = Pid(PERIOD, effort_range=(0.0, 100.0))
        self.gains = {"Kc1": 2.0, "Ti1": 200.0, "Kc2": 4.0, "Ti2": 200.0}
        self.levels = {"setpoint": self.lab.T1, "setpoint2": self.lab.T2}
        self.clock = 0.0
        self.lab.update(self.clock)
        self.stop()

    def read_parameters(self) -> dict[str, float]:
        return dict(self.gains)

    def write_parameters(self, values: dict[str, float]) -> None:
        self.gains.update(values)

    def step(self, setpoint: float, hold: float):
        self.levels["setpoint"] = setpoint
        return self.play({}, hold)

    def play(self, inputs, duration: float):
        time = np.arange(round(duration / PERIOD)) * PERIOD
        setpoints = [
            inputs[name](time) if name in inputs else np.full(len(time), level)
            for name, level in self.levels.items()
        ]
        self.levels |= {name: waveform.level for name, waveform in inputs.items()}
        constants, samples = [self._constants(loop) for loop in LOOPS], []
        for wanted in zip(*setpoints, strict=True):
            temperatures = self.lab.T1, self.lab.T2
            powers = list(map(self.pid.control, constants, self.states, wanted, temperatures))
            self.lab.Q1(powers[0])
            self.lab.Q2(powers[1])
            self.clock += PERIOD
            self.lab.update(self.clock)
            samples.append((*temperatures, *powers))
        first, second, power, power2 = np.transpose(samples)
        yield hil.Trace(time, first, power, signals={"response2": second, "effort2": power2})

    def stop(self) -> None:
        self.lab.Q1(0)
        self.lab.Q2(0)
        self.states = [self.pid.rest_state(self.lab.T1), self.pid.rest_state(self.lab.T2)]

    def close(self) -> None:
        self.lab.close()

    def _constants(self, loop: str):
        gain, reset_time = self.gains[f"Kc{loop}"], self.gains[f"Ti{loop}"]
        return self.pid.constants({**self.pid.defaults, "kp": gain, "ki": gain / reset_time})
