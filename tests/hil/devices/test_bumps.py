"""A device whose output moves when a gain is written, as Marlin's does."""

import numpy as np
import pytest

import hil
from hil.core.records import Purpose

PERIOD = 0.5
RIG = """
[device]
driver = "python"
factory = "tests.hil.devices.test_bumps:Hotend"
simulated = true
bumpless = {bumpless}

[parameters]
i = {{ min = 0.4, max = 3.0, scale = "log" }}

[experiment]
levels = [195.0, 203.0, 195.0]
hold = 150.0

[quality]
reach_time = 30.0
overshoot = 1.5
band = 0.6

[limits]
response = [{lowest}, 235.0]

[search]
strategy = "hooke-jeeves"
"""


class Hotend:
    """Its integral is the gain times the summed error, so a new gain scales all of it."""

    def __init__(self):
        self.gain, self.block, self.sensor, self.summed = 1.0, 195.0, 195.0, 107.0

    def read_parameters(self):
        return {"i": self.gain}

    def write_parameters(self, values):
        self.gain = values["i"]

    def step(self, setpoint, hold):
        readings = []
        for _ in range(round(hold / PERIOD)):
            error = setpoint - self.sensor
            self.summed = min(max(self.summed + error * PERIOD, 0), 255 / self.gain)
            power = min(max(20 * error + self.gain * self.summed, 0), 255)
            self.block += PERIOD * (40 * power / 255 - 0.097 * (self.block - 22)) / 16.7
            self.sensor += PERIOD * 0.4 * (self.block - self.sensor)
            readings.append(self.sensor)
        yield hil.Trace(PERIOD * np.arange(len(readings)), readings)

    def stop(self):
        pass

    def close(self):
        pass


def run(folder, bumpless, lowest=5.0):
    (folder / "rig.toml").write_text(RIG.format(bumpless=bumpless, lowest=lowest))
    outcome = hil.tune(folder / "rig.toml", budget=70, out=folder / "run.hil", report=False)
    with hil.Journal(outcome.run) as journal:
        return outcome, list(journal.steps())


@pytest.mark.parametrize(("bumpless", "is_true"), [("true", False), ("false", True)])
def test_a_step_owes_nothing_to_the_gain_before(tmp_path, bumpless, is_true):
    _, steps = run(tmp_path, bumpless)
    errors = []
    for step in (step for step in steps if step.target == 203.0 and step.trial is not None):
        alone = Hotend()
        alone.gain = step.parameters[0]
        *_, [trace] = (list(alone.step(level, 150.0)) for level in (195.0, 195.0, 195.0, 203.0))
        errors.append(abs(trace.response - step.played.trace.response).max())
    assert len({step.parameters for step in steps}) > 3
    assert (max(errors) < 0.2) == is_true


def test_a_bump_that_trips_is_blamed_on_its_candidate(tmp_path):
    outcome, steps = run(tmp_path, "false", lowest=193.8)
    tripped = [step for step in steps if step.played.trip and step.parameters != (1.0,)]
    assert len(tripped) == len({step.parameters for step in tripped})
    assert Purpose.HOMING in {step.purpose for step in tripped}
    assert hil.replay(outcome.run).parameters == outcome.parameters
