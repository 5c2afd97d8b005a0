"""Sensors that freeze, plants that only look like that, and angles that wrap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.execution.sensor import Unwrapper
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"


class Sensed(Toy):
    """`read` turns the true samples of a step into the sensor's."""

    def __init__(self, read):
        super().__init__()
        self.read = read

    def step(self, setpoint, hold):
        whole = hil.Trace.join(list(super().step(setpoint, hold)))
        readings = self.read(self, whole.response)
        for first in range(0, len(whole), 10):
            self.note("read", self.steps)
            yield hil.Trace(whole.time[first : first + 10], readings[first : first + 10])


def noisy(device, true):
    return true + device.rng.normal(0, 0.003, len(true))


def coarse(device, true):
    return np.round(true * 20) / 20


def freezing(read, at, noise=0.0):
    last = [0.3]

    def frozen(device, true):
        if device.steps >= at:
            return last[0] + device.rng.normal(0, noise, len(true))
        readings = read(device, true)
        last[0] = readings[-1]
        return readings

    return frozen


@pytest.mark.parametrize("at", [1, 33, 95])
@pytest.mark.parametrize(("read", "noise"), [(noisy, 0.0), (coarse, 0.0), (noisy, 0.003)])
def test_a_sensor_that_freezes_ends_the_run(tune_toy, read, noise, at):
    device = Sensed(freezing(read, at, noise))
    with pytest.raises(hil.RigError, match="the sensor may be frozen"):
        tune_toy(device, budget=120, levels=(0.0, 1.0, 0.0))
    assert device.steps <= at + 5
    assert device.calls[-3:] == [("stop", None), ("write", ORIGINALS), ("close", None)]


def test_a_noisy_sensor_that_freezes_is_noticed_within_the_step(tune_toy):
    device = Sensed(freezing(noisy, 33))
    with pytest.raises(hil.RigError, match="has stood at exactly"):
        tune_toy(device)
    assert len([step for step in device.details("read") if step >= 33]) <= 8  # of ten in a step


@pytest.mark.parametrize("levels", [(0.0, 1.0, 0.0), (0.0, 0.1, 2.0, 0.0)])
def test_check_fails_on_a_frozen_sensor(tmp_path, monkeypatch, levels):
    monkeypatch.setattr(toy, "plugged_in", Sensed(freezing(noisy, 1)))
    checked = hil.check(toy.write_rig(tmp_path, levels=levels))
    assert [found.name for found in checked.findings if found.status == "failed"] == ["sensor"]


def test_the_watch_can_be_switched_off(tune_toy):
    assert not tune_toy(Sensed(freezing(noisy, 1)), "watch_sensor = false", budget=40).improved


def delayed(device, true):
    return np.concatenate([np.full(60, true[0]), true[:-60]])


QUIET = {
    "coarse": coarse,
    "coarse with a steady error": lambda device, true: coarse(device, 0.7 * true),
    "flickering": lambda device, true: coarse(device, noisy(device, true)),
    "dead time": delayed,
    "clipped at zero": lambda device, true: np.maximum(noisy(device, true), 0.0),
    "slowly renewed": lambda device, true: np.repeat(noisy(device, true)[::20], 20),
}


@pytest.mark.parametrize("sensor", QUIET)
def test_a_quiet_plant_raises_no_alarm(tune_toy, sensor):
    assert tune_toy(Sensed(QUIET[sensor]), budget=120, levels=(0.0, 0.5, 2.0, 0.0)).faults == 0


def test_parameters_too_weak_to_move_the_plant_are_no_frozen_sensor(tune_toy):
    class Sticky(Toy):
        def respond(self, times, setpoint):
            if self.parameters["speed"] < 5.5:
                self.note("stuck")
                return np.full(len(times), self.position)
            return super().respond(times, setpoint)

    outcome = tune_toy(device := Sticky(), budget=300, cautious=False)
    assert outcome.improved
    assert 0 < outcome.faults < len(device.details("stuck"))


def test_an_angle_that_wraps_is_graded_as_one_that_does_not(tune_toy, tmp_path):
    wrapping = Sensed(lambda device, true: (true + 0.2) % 1.5 - 0.2)
    options = {"levels": (0.0, 1.0, 2.0, 0.0), "budget": 60}
    wrapped = tune_toy(wrapping, table="wrap = 1.5", **options)
    plain = tune_toy(Toy(), out=tmp_path / "plain.hil", **options)
    assert (wrapped.grade, wrapped.trips) == (pytest.approx(plain.grade), 0)


@given(st.lists(st.floats(-170, 170), min_size=2, max_size=30), st.integers(1, 7))
def test_unwrapping_does_not_depend_on_the_blocks(moves, size):
    true = 350 + np.cumsum(moves)
    true[-1] = np.nan
    unwrapper = Unwrapper(360.0)
    unwrapper.begin(350.0)
    blocks = [true[first : first + size] % 360 for first in range(0, len(true), size)]
    found = [unwrapper.unwrapped(hil.Trace(block, block)).response for block in blocks]
    assert np.concatenate(found) == pytest.approx(true, nan_ok=True, abs=1e-9)
