"""The `fmu` driver, against the same motor as a state-space plant of the `sim` driver."""

import json
import shutil
import subprocess
import sys
import zipfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import tomli_w

import hil
from fuzzy_quality import Trace
from hil.core.device import DeviceTripError, Rewindable
from hil.core.waveforms import Constant, Move, Sine
from hil.devices.registry import context_for, driver_for
from hil.errors import InputError, RigError

FMU = {"driver": "fmu", "file": "motor.fmu", "sample_period": "5 ms"}
INSIDE = FMU | {
    "inputs": {"setpoint": "r", "injection": "d"},
    "outputs": {"response": "w", "effort": "torque", "current": "current"},
    "parameters": {"ki": "Ki"},
    "constants": {"closed": 1},
}
AROUND = FMU | {
    "controller": "pid",
    "effort_range": [-15, 15],
    "inputs": {"effort": "u"},
    "outputs": {"response": "w", "current": "current"},
}
MATRICES = {"a": [[-10]], "b": [[20, 20]], "c": [[1], [0]], "d": [[0, 0], [3, 0]]}
NAMES = {"inputs": ["effort", "load"], "outputs": ["response", "current"]}
SIMULATED = {
    "driver": "sim",
    "plant": "state-space",
    "controller": "pid",
    "constants": {"sample_period": 0.005, "effort_range": [-15, 15], **MATRICES, **NAMES},
}
PARAMETERS = {
    "kp": {"min": 0.2, "max": 6.0, "scale": "log", "start": 0.5},
    "ki": {"min": 2.0, "max": 100.0, "scale": "log", "start": 5.0},
}
TESTS = [
    {"kind": "move", "levels": [0, 1, 0], "move_time": 0.2, "hold": 0.4, "following_error": 0.2},
    {"kind": "load", "size": 0.5, "hold": 0.4, "peak_error": 0.2},
]
MARGINS = {"kind": "margins", "amplitude": 0.5, "frequencies": [0.5, 80]}
EITHER_PLACE = pytest.mark.parametrize("device", [INSIDE, AROUND], ids=["inside", "around"])
EITHER_VERSION = pytest.mark.parametrize("version", [2, 3])


@pytest.fixture
def version():
    return 2


@pytest.fixture(autouse=True)
def _beside_the_fmu(fmus, version, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(fmus[version], "motor.fmu")


def rig_file(device, **tables):
    limits = {"response": [-3, 3], "signals": {"current": [-40, 40]}}
    document = {"device": device, "parameters": PARAMETERS, "tests": TESTS, "limits": limits}
    Path("rig.toml").write_text(tomli_w.dumps(document | tables))
    return "rig.toml"


def opened(device, **tables):
    rig = hil.load_rig(rig_file(device, **tables))
    return closing(driver_for(rig).open(context_for(rig)))


@EITHER_PLACE
@EITHER_VERSION
def test_it_plays_as_the_same_model_does_in_our_simulation(device):
    def session(device):
        device.write_parameters({"kp": 2.0, "ki": 30.0})
        blocks = [*device.play({"setpoint": Move(0, 1, 0.2, "ramp"), "load": Constant(0.5)}, 0.7)]
        device.write_parameters({"kp": 1.0})
        blocks += device.play({"injection": Sine(0, 0.3, 7.0)}, 0.3)
        device.stop()
        blocks += device.step(-1.0, 0.2)
        assert device.read_parameters().items() >= {"kp": 1.0, "ki": 30.0}.items()
        return Trace.join(blocks)

    with opened(device) as fmu, opened(SIMULATED) as simulated:
        found, expected = session(fmu), session(simulated)
        assert set(fmu.inputs) == {"setpoint", "load", "injection"}
        assert not isinstance(fmu, Rewindable)
    assert found.time == pytest.approx(expected.time)
    for name, tolerance in {"response": 1e-9, "current": 1e-9, "effort": 5e-4}.items():
        assert found[name] == pytest.approx(expected[name], abs=tolerance)


@EITHER_PLACE
def test_verify_measures_the_margins_of_the_same_model(device):
    found, expected = (
        hil.verify(rig_file(one, tests=[MARGINS]), report=False).robustness
        for one in (device, SIMULATED)
    )
    for name in ("peak_sensitivity", "phase_margin", "gain_margin"):
        assert found[name] == pytest.approx(expected[name], rel=0.01)
    assert found["crossover"] == pytest.approx(10 / (2 * np.pi), rel=0.05)


@pytest.mark.parametrize("version", [3])
def test_it_is_tuned_and_then_read_back_without_fmpy():
    outcome = hil.tune(rig_file(INSIDE), budget=120, out="run.hil", report=False)
    assert outcome.baseline > 6
    assert outcome.requirements_met
    with pytest.raises(InputError, match="the run was simulated"):
        hil.apply("run.hil")
    program = (
        "import sys, hil; sys.modules['fmpy'] = None; hil.replay('run.hil'); "
        "hil.report('run.hil'); hil.export('run.hil', out='gains.json'); hil.check('rig.toml')"
    )
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert json.loads(Path("gains.json").read_text())["parameters"] == outcome.parameters
    assert "hil-tuner[fmu]" in done.stderr.splitlines()[-1]


@EITHER_PLACE
def test_a_survey_scatters_its_parameters_and_a_race_runs(device):
    options = {"units": 2, "passes": 1, "workers": 1}
    found, expected = (
        hil.survey(rig_file(one), vary="gain" if one is device else "b", scatter=0, **options)
        for one in (device, SIMULATED)
    )
    assert found.grade == pytest.approx(expected.grade, abs=1e-3)
    varied = hil.survey(rig_file(device), **options)
    assert {"gain", "lag"} <= varied.scatter.keys()
    assert ("kp" in varied.scatter) == (device is AROUND)
    assert len({found.grade, *(unit["grade"] for unit in varied.units)}) == 3
    race = hil.compare("rig.toml", "cma", seeds=1, budget=35, workers=1, report=False)
    assert race.runs[0]["failure"] is None


@EITHER_PLACE
@EITHER_VERSION
def test_a_failed_step_is_a_trip_unless_the_fmu_has_never_worked(device):
    with opened(device | {"constants": {**device.get("constants", {}), "fails_above": 1}}) as fmu:
        with pytest.raises(RigError, match=r"motor\.fmu (failed|ended its simulation) at 0\.\d+ s"):
            list(fmu.step(2.0, 1.0))
        fmu.stop()
        assert Trace.join(list(fmu.step(0.5, 1.0))).response[-1] == pytest.approx(0.5, abs=0.01)
        with pytest.raises(DeviceTripError):
            list(fmu.step(2.0, 1.0))


def test_a_fixed_parameter_is_tuned_only_by_restarting():
    tuned = {"parameters": {"gain": {"min": 1, "max": 4}}}
    device = INSIDE | {"parameters": {}}
    with pytest.raises(InputError, match=r"parameters\.gain: .* bumpless = false"):
        opened(device, **tuned)
    with opened(device | {"bumpless": False}, **tuned) as fmu:
        assert fmu.read_parameters() == {"gain": 2.0}
        list(fmu.step(1.0, 0.5))
        fmu.write_parameters({"gain": 4.0})
        trace = Trace.join(list(fmu.step(1.0, 1.0)))
    assert (trace.response[0], trace.effort[-1]) == pytest.approx((0, 0.25), abs=1e-3)


@pytest.mark.parametrize(
    ("device", "complaint"),
    [
        (INSIDE | {"file": "none.fmu"}, "none.fmu cannot be read"),
        (INSIDE | {"file": "rig.toml"}, "rig.toml is no FMU"),
        (INSIDE | {"inputs": {}}, "inputs.setpoint: missing; .* such as d, r, u"),
        (INSIDE | {"inputs": {"setpoint": "w"}}, "inputs.setpoint: .* no scalar input 'w'"),
        (INSIDE | {"outputs": {"response": "W"}}, "did you mean 'w'"),
        (INSIDE | {"parameters": {}}, "parameters.ki: .* did you mean 'Ki'"),
        (INSIDE | {"parameters": {"kd": "Ki"}}, r"parameters.kd: not in \[parameters\]"),
        (INSIDE | {"constants": {"gian": 1}}, "constants.gian: .* did you mean 'gain'"),
        (INSIDE | {"noise": 0.1}, "noise is for a law around the FMU"),
        (FMU | {"controller": "pid"}, "needs an effort_range"),
        (AROUND | {"presets": {"kq": 1}}, "presets.kq: pid has no such parameter"),
        ({"driver": "fmu", "file": "motor.fmu"}, "sample_period: missing"),
    ],
)
def test_a_wrong_table_is_refused_by_its_key(device, complaint):
    with pytest.raises(InputError, match=complaint):
        opened(device)


@EITHER_VERSION
def test_closing_twice_is_harmless():
    with opened(INSIDE) as fmu:
        fmu.close()
    with opened(INSIDE) as again:
        assert len(Trace.join(list(again.step(1.0, 0.1)))) == 20


def test_an_fmu_for_another_system_says_so():
    with zipfile.ZipFile("motor.fmu") as whole, zipfile.ZipFile("bare.fmu", "w") as bare:
        bare.writestr("modelDescription.xml", whole.read("modelDescription.xml"))
    with pytest.raises(RigError, match=r"bare\.fmu could not be loaded: Cannot find shared"):
        opened(INSIDE | {"file": "bare.fmu"})
