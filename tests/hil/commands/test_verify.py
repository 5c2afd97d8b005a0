import json
import re

import pytest

import hil
from hil.rig.file import load_rig
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

GOOD = {"speed": 25.0, "damping": 0.8}


@pytest.fixture
def verify(tmp_path, monkeypatch):
    def verify(device, parameters=None, **options):
        monkeypatch.setattr(toy, "plugged_in", device)
        rig = toy.write_rig(tmp_path)
        rig.write_text(rig.read_text().replace('"log"', '"log", start = 9.0'))
        return hil.verify(rig, parameters, out=tmp_path / "run.hil", **options)

    return verify


def test_it_grades_what_the_device_holds_and_not_the_start(verify, stored_steps):
    outcome = verify(Toy())
    assert (outcome.parameters, outcome.passes, outcome.trials) == (ORIGINALS, 3, 0)
    assert {step.parameters for step in stored_steps()} == {tuple(ORIGINALS.values())}
    assert not outcome.requirements_met
    assert hil.replay(outcome.run).grade == hil.resume(outcome.run).grade == outcome.grade


def test_given_parameters_are_played_and_taken_back(verify):
    outcome = verify(device := Toy(), GOOD, passes=2)
    assert (outcome.parameters, outcome.passes, outcome.missed) == (GOOD, 2, [])
    assert device.parameters == ORIGINALS


def test_the_first_trip_ends_it_also_in_homing(verify):
    device = Toy()
    device.position = 9.0
    outcome = verify(device, GOOD)
    assert (device.steps, outcome.trips, outcome.requirements_met) == (1, 1, False)
    assert device.parameters == ORIGINALS
    assert hil.replay(outcome.run).grade == outcome.grade >= 30


def test_a_trip_after_good_passes_misses_the_requirements(verify):
    class Failing(Toy):
        def step(self, setpoint, hold):
            self.position += 9.0 * (self.steps == 7)
            return super().step(setpoint, hold)

    outcome = verify(Failing(), GOOD, passes=5)
    assert (outcome.passes > 1, outcome.missed) == (True, ["a pass tripped a limit"])


def test_the_exit_status_is_the_verdict(command, tmp_path, monkeypatch):
    def status(*flags):
        monkeypatch.setattr(toy, "plugged_in", Toy())
        code, out, err = command("verify", "toy.toml", "--no-report", "--json", *flags)
        return code, json.loads(out)["requirements_met"], err

    toy.write_rig(tmp_path)
    (tmp_path / "good.json").write_text(json.dumps(GOOD))
    assert status("--parameters", "good.json")[:2] == (0, True)
    assert status("--parameters", "good.json", "--require", "1.01")[:2] == (1, True)
    code, is_met, said = status()
    assert (code, is_met) == (1, False)
    assert "missed: step 0 to 0.5: reach_time is 0." in said


@pytest.mark.parametrize("left_out", [r"(?s)\[model\].*", r"hold = .*|min = .*?(?=start)"])
@pytest.mark.usefixtures("short_designs")
def test_the_margins_of_a_pid_loop_gate_it(tmp_path, left_out):
    text = re.sub(r"(?s)\[quality\].*(?=\[limits\])", "", load_rig("heater").text)
    tables = '[quality]\ngoal = "load"\nband = 0.25\n[robustness]\npeak_sensitivity = 1.5\n'
    (rig := tmp_path / "rig.toml").write_text(re.sub(left_out, "", text) + tables)
    calm = hil.verify(rig, passes=1, out=tmp_path / "calm.hil", report=False)
    assert (calm.robustness["source"], calm.missed) == ("model", [])
    assert calm.robustness["load_error"] == pytest.approx(1 / calm.parameters["ki"], rel=0.05)
    assert hil.replay(calm.run).robustness == calm.robustness
    bold = hil.verify(rig, {"kp": 5.0, "ki": 0.03, "kd": 0.0}, passes=1, out=tmp_path / "bold.hil")
    assert [line.split(" is ")[0] for line in bold.missed] == ["robustness: peak_sensitivity"]
