"""FMUs of a motor, built by pythonfmu (FMI 2) and pythonfmu3 (FMI 3)."""

import subprocess
import sys

import pytest

TOOLS = {
    2: ("pythonfmu", "Fmi2Slave, Real"),
    3: ("pythonfmu3", "Fmi3Slave, Float64 as Real"),
}
# The motor's speed w lags the torque. With `closed`, the torque comes from a PI controller that
# acts one sample late, as those of our simulations do.
SOURCE = """
import math

from {tool} import {classes}, Fmi{version}Causality as Kind, Fmi{version}Variability as Changes


class {name}(Fmi{version}Slave):
    def __init__(self, **given):
        super().__init__(**given)
        self.add(Kind.input, Changes.continuous, r=0.0, u=0.0, load=0.0, d=0.0)
        self.add(Kind.output, Changes.continuous, w=0.0, torque=0.0, current=0.0)
        self.add(Kind.parameter, Changes.tunable, kp=0.5, Ki=5.0)
        self.add(Kind.parameter, Changes.fixed, gain=2.0, lag=0.1, closed=0.0, fails_above=1e9)
        self.integral = 0.0

    def add(self, causality, variability, **starts):
        for name, start in starts.items():
            setattr(self, name, start)
            self.register_variable(Real(name, causality=causality, variability=variability))

    def do_step(self, time, period):
        if abs(self.w) > self.fails_above:
            return False
        acting = self.torque if self.closed else self.u
        self.integral += self.Ki * period * (self.r - self.w)
        self.torque = self.kp * (self.r - self.w) + self.integral + self.d
        self.w += -math.expm1(-period / self.lag) * (self.gain * (acting + self.load) - self.w)
        self.current = 3 * acting
        return True
"""


@pytest.fixture(scope="session")
def fmus(tmp_path_factory):
    built = {}
    for version, (tool, classes) in TOOLS.items():
        folder, name = tmp_path_factory.mktemp(tool), f"Motor{version}"
        script = folder / f"motor{version}.py"
        script.write_text(SOURCE.format(tool=tool, classes=classes, version=version, name=name))
        command = [sys.executable, "-m", tool, "build", "-f", script, "-d", folder]
        subprocess.run(command, check=True, capture_output=True)
        built[version] = folder / f"{name}.fmu"
    return built
