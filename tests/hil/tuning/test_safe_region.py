import numpy as np
import pytest

import hil
from hil.core.experiment import small_moves_first
from hil.rig.experiment.step import Experiment
from tests.hil import toy
from tests.hil.execution.test_safety import Touchy
from tests.hil.toy import ORIGINALS, Toy


def test_cautious_search_begins_at_the_device_and_trips_less(tune_toy, tmp_path):
    device = Touchy()
    cautious = tune_toy(device, budget=600)
    bold = tune_toy(Touchy(), cautious=False, budget=600, out=tmp_path / "bold.hil")
    assert cautious.start == device.details("write")[0] == ORIGINALS
    speeds = [write["speed"] for write in device.details("write")]
    assert all(speed < 1.55 * max(speeds[:n]) for n, speed in enumerate(speeds[1:6], 1))
    assert cautious.trips < min(0.05 * cautious.trials, bold.trips)
    assert cautious.grade < bold.grade + 0.5


def test_cautious_search_plays_small_steps_first(tune_toy, stored_steps):
    tune_toy(Toy(), levels=(0.0, 2.0, 0.0, 0.1, 0.0), budget=100)
    assert [step.position for step in stored_steps() if step.pass_number == 5] == [2, 3, 0, 1]


@pytest.mark.parametrize(
    ("levels", "order"),
    [
        ((0, 0.2, -0.2, 2, -2, 8, -8, -4, -3.5, 0), list(range(9))),
        ((0, 0.1, 9, 8, 0), [0, 2, 3, 1]),
        ((0, 5), [0]),
    ],
)
def test_the_order_leaps_only_when_no_smaller_step_waits(levels, order):
    tests = Experiment(levels=levels, hold=1).tests(hil.load_rig("servo").quality)
    assert small_moves_first(tests) == order


def test_cautious_search_moves_a_coarse_parameter_one_value_at_a_time(tmp_path, monkeypatch):
    monkeypatch.setattr(toy, "plugged_in", device := Toy())
    rig = toy.write_rig(tmp_path)
    rig.write_text(
        rig.read_text().replace('2.0, max = 40.0, scale = "log"', "6, max = 18, step = 6")
    )
    assert (
        hil.tune(rig, budget=900, out=tmp_path / "run.hil", report=False).parameters["speed"] == 18
    )
    assert list(dict.fromkeys(write["speed"] for write in device.details("write"))) == [6, 12, 18]


class Jittery(Toy):
    def respond(self, times, setpoint):
        is_wild = self.parameters["speed"] > 7
        return super().respond(times, setpoint) + 0.28 * np.sin(40 * times) * is_wild


def test_what_answers_a_small_step_wildly_never_meets_a_large_one(tune_toy, stored_steps):
    tune_toy(Jittery(), levels=(0.0, 0.1, 2.0, 0.0), budget=150)
    wild = [step for step in stored_steps() if step.parameters[0] > 7 and step.trial]
    assert wild
    assert {step.target for step in wild} == {0.1}
