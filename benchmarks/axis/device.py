"""What the axes that are written in Python share as a `hil.Device`."""

import numpy as np

from hil.core.waveforms import Constant


class Axis:
    """A subclass gives `PERIOD`, the gains at the `START`, and `rest` and `simulate`.

    `simulate(time, path, load, injection)` returns the trace. `path` is the set point's waveform,
    and the others are arrays.
    """

    inputs = ("setpoint", "load", "injection")

    def __init__(self, seed):
        self.gains, self.rng = dict(self.START), np.random.default_rng(seed)
        self.stop()

    def read_parameters(self):
        return self.gains

    def write_parameters(self, values):
        self.gains.update(values)

    def step(self, setpoint, hold):
        return self.play({"setpoint": Constant(setpoint)}, hold)

    def play(self, inputs, duration):
        time = np.arange(round(duration / self.PERIOD)) * self.PERIOD
        path = inputs.get("setpoint", Constant(self.level))
        load, injection = (inputs.get(name, Constant(0.0))(time) for name in self.inputs[1:])
        self.level = path.level
        yield self.simulate(time, path, load, injection)

    def stop(self):
        self.level = 0.0
        self.rest()

    def close(self):
        pass
