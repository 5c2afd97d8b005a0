"""A whole run of the shipped TCLab file, on a clock that moves on by a period with each poll."""

import random
from types import SimpleNamespace

import pytest
from tclab import TCLabModel

import hil
from hil.devices.console.driver import ConsoleDriver
from hil.devices.fieldbus.backend import Sample
from hil.rig.file import load_rig
from tests.hil.devices.fieldbus.support import changed
from tests.hil.devices.fieldbus.test_sampler import ScriptedBackend
from tests.hil.processes import ROOT

PERIOD = 4.0


class Lab(ScriptedBackend):
    def __init__(self):
        super().__init__()
        random.seed(1)  # the model draws its sensor noise from there
        self.model, self.now = TCLabModel(synced=False), 0.0
        self.model.update(0.0)

    def command(self, value):
        self.model.Q1(value)

    def samples(self, timeout):
        self.model.update(self.now)
        self.now += PERIOD
        return [Sample(self.now - PERIOD, self.model.T1)]


def test_it_improves_the_grade_and_leaves_the_heater_off(tmp_path, monkeypatch):
    lab = Lab()
    for module in ("sampler", "timing"):
        monkeypatch.setattr(
            f"hil.devices.fieldbus.{module}.time", SimpleNamespace(perf_counter=lambda: lab.now)
        )
    monkeypatch.setattr(ConsoleDriver, "connect", lambda self, context: lab)
    rig = changed(
        load_rig(ROOT / "rigs/templates/tclab.toml"),
        device={"sample_period": PERIOD, "host_controller": {"presets": {"kp": 3.0}}},
        quality={"smoothing": 3},
        parameters={"ki": {"start": 0.014, "min": 0.01, "max": 0.05}, "kp": None, "kd": None},
        search={"strategy": "hooke-jeeves", "repeats": 1},
    )
    outcome = hil.tune(rig, "model-free", 36, out=tmp_path / "run.hil", report=False)
    assert outcome.grade < outcome.baseline - 0.5
    assert outcome.trips == 0
    assert (lab.model.Q1(), lab.log[-2:]) == (0, ["stop", "close"])
    with pytest.raises(hil.InputError, match=r"ran on this computer.* `hil export`"):
        hil.apply(outcome.run)
    assert lab.log.count("close") == 1
