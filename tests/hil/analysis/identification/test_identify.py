import json
import tomllib

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil.analysis.identification.from_run import data_from_run
from hil.analysis.identification.hints import Hints
from hil.analysis.identification.rig_text import rig_text, write_rig
from hil.cli import app
from plants import FirstOrder, Pid
from plants.loop import Loop, PlantResponse
from plants.transfer import Lineariser, LinearModel
from tests.hil.analysis.identification.support import (
    STEP,
    TIME,
    answer,
    closed_loop,
    modelled,
    noisy,
    oven,
    write_log,
)
from tests.hil.tuning.twin import oven as device

UNREPORTING_RIG = """
[device]
driver = "python"
factory = "tests.hil.analysis.identification.test_identify:WithoutEffort"
[parameters]
kp = { min = 0.5, max = 3, start = 1.5 }
ki = { min = 0.05, max = 0.3, start = 0.1 }
[experiment]
levels = [0, 5, -3]
hold = 60
[limits]
response = [-50, 50]
"""
LEVITATOR = """
[device]
driver = "sim"
plant = "transfer-function"
controller = "pid"
[device.constants]
numerator = [30.0]
denominator = [0.002, 1.0, -2.0, -1000.0]
sample_period = 0.001
effort_range = [-2.0, 2.0]
noise = 2e-6
[parameters]
kp = { min = 35.0, max = 1000.0, start = 80.0 }
ki = { min = 10.0, max = 20000.0, start = 300.0 }
kd = { min = 0.3, max = 20.0, start = 2.0 }
[experiment]
levels = [0.0, 0.001, 0.0]
hold = 0.2
"""
SWEEP = """
[objectives]
width = "bandwidth"
calm = "overshoot"
[sweep]
level = -3
amplitude = 2
bandwidth = 0.03
frequencies = [0.02, 0.04, 0.08]
"""


class WithoutEffort:
    def __init__(self):
        from hil.devices.sim import SimDevice
        from plants import Simulation

        limits = {"sample_period": 0.5, "effort_range": (-100, 100), "noise": 0.01}
        plant = FirstOrder(gain=0.8, time_constant=12, dead_time=3, **limits)
        self._device = device = SimDevice(Simulation(plant, Pid), "oven", {})
        device.write_parameters({"kp": 1.5, "ki": 0.1})
        self.read_parameters, self.write_parameters = (
            device.read_parameters,
            device.write_parameters,
        )
        self.stop, self.close = device.stop, device.close

    def step(self, setpoint, hold):
        for trace in self._device.step(setpoint, hold):
            yield hil.Trace(trace.time, trace.response)

    def sine(self, *wave):
        for trace in self._device.sine(*wave):
            yield hil.Trace(trace.time, trace.response)


def invoked(*arguments):
    done = CliRunner().invoke(app, ["identify", *map(str, arguments)], catch_exceptions=False)
    assert done.exit_code == 0
    return done.stdout


def test_one_step_leads_to_gains_that_a_dry_run_confirms(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    log = write_log(tmp_path, {"t": TIME, "pwm": STEP, "<b>temp [K]": 300 - oven()}, "my oven.csv")
    printed = invoked(log, "--effort-range", "0,100")
    assert "Dry run: hil tune 'my oven-model.toml'" in printed
    assert "&lt;b&gt;temp" in (tmp_path / "my oven-model.html").read_text("utf-8")
    rig = hil.load_rig("my oven-model.toml")
    assert (rig.tables.model.plant, rig.tables.model.controller) == ("first-order", "pid")
    kp = rig.tables.parameters["kp"].start
    assert kp < 0
    assert f"kp = {kp}," in printed
    grade = float(printed.partition("Simulated grade ")[2].partition(",")[0])
    outcome = hil.tune(rig, strategy="cma", budget=120, out=tmp_path / "dry.sqlite")
    assert grade < 3
    assert outcome.baseline == pytest.approx(grade, abs=0.3)


def test_a_run_gives_the_plant_and_keeps_its_experiment(tmp_path):
    hil.tune("servo", strategy="cma", budget=100, out=tmp_path / "run.sqlite")
    result = hil.identify(tmp_path / "run.sqlite", model="integrating")
    # K/(R·b + K²), and about J·R/(R·b + K²).
    assert (result.plant.gain, result.plant.lag) == pytest.approx((19.23, 0.0769), rel=0.03)
    written, real = tomllib.loads(result.rig_text), hil.load_rig("servo").tables
    assert written["experiment"]["levels"] == list(real.experiment.levels)
    assert written["parameters"]["kp"]["max"] == real.parameters["kp"].max
    assert result.suggestion.grade < 2.5
    with pytest.raises(hil.InputError, match="is a run"):
        hil.identify(tmp_path / "run.sqlite", response="y")


@pytest.mark.parametrize(
    ("tables", "strategy"), [("", "cma"), (SWEEP, "pareto")], ids=["plain", "swept"]
)
def test_a_run_without_efforts_is_fitted_through_its_law(tmp_path, tables, strategy):
    (tmp_path / "rig.toml").write_text(UNREPORTING_RIG + tables, "utf-8")
    hil.tune(tmp_path / "rig.toml", strategy, 60, out=tmp_path / "run.sqlite", report=False)
    _, constants, _ = modelled(data_from_run(tmp_path / "run.sqlite", Hints()), "first-order")
    found = [constants[name] for name in ("gain", "time_constant", "dead_time")]
    assert found == pytest.approx([0.8, 12, 3], rel=0.02)


def test_the_law_is_rebuilt_with_the_names_and_presets_of_the_model(tmp_path, monkeypatch):
    monkeypatch.setattr(device, "plugged_in", device.Oven(reports_effort=False))
    model = '[model]\ncontroller = "pid"\nnames = { P = "kp" }\npresets = { ki = 0.1 }'
    tuned = [line for line in device.RIG.format(model=model).splitlines() if line[:2] != "I "]
    (tmp_path / "rig.toml").write_text("\n".join(tuned), "utf-8")
    hil.tune(tmp_path / "rig.toml", "cma", 20, out=tmp_path / "run.hil", report=False)
    data = data_from_run(tmp_path / "run.hil", Hints())
    _, constants, _ = modelled(data, "second-order")
    assert data.cause == "rebuilt effort"
    assert constants["gain"] == pytest.approx(2, rel=0.03)


def test_a_loop_without_effort_or_gains_gives_no_plant(tmp_path):
    setpoint, _, response = closed_loop(1, 0.08)
    log = write_log(tmp_path, {"t": TIME, "sp": setpoint, "pv": response})
    flags = ("--model", "second-order", "--out", tmp_path / "rig.toml", "--report", "none")
    document = json.loads(invoked(log, *flags, "--json"))
    assert (document["driven_by"], document["suggestion"]) == ("set point", None)
    assert document["constants"]["gain"] == pytest.approx(1, abs=0.02)
    assert "--pid" in document["warnings"][0]
    assert not (tmp_path / "rig.toml").exists()


def test_a_response_that_ignores_the_effort_gives_no_gains(tmp_path):
    log = write_log(tmp_path, {"t": TIME, "pwm": STEP, "y": noisy(0 * TIME)})
    result = hil.identify(log, model="first-order")
    assert (result.suggestion, result.rig_text) == (None, None)
    assert "too little" in result.warnings[0]


def test_a_rig_file_is_replaced_only_while_nobody_has_edited_it(tmp_path):
    document = {"parameters": {'a "b"': {"min": 1e-9, "unit": "°C\n[x]"}}}
    path, text = tmp_path / "rig.toml", rig_text(document, ["from\n[device]"])
    assert tomllib.loads(text) == document
    write_rig(path, rig_text({}, []))
    write_rig(path, text)
    path.write_text(text.replace("1e-09", "2e-09"), "utf-8")
    with pytest.raises(hil.InputError, match="was edited"):
        hil.identify("no matter", out=path)
    assert "2e-09" in path.read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"pid": "1,5;2"}, "KP,KI,KD"),
        ({"pid": "0,0,0"}, "other than zero"),
        ({"pid": "1,nan,0"}, "KP,KI,KD"),
        ({"pid": "1,0,0", "loop": "open"}, "closed loop"),
        ({"pid": "1,0,0", "effort": "u"}, "drop"),
        ({"kick": True}, "--pid"),
        ({"effort_range": "5,1"}, "lower number first"),
        ({"step": "1,1"}, "must differ"),
        ({"model": "second order"}, "second-order"),
        ({"period": 0}, "--period"),
        ({"out": "same", "report": "same"}, "same file"),
        ({}, "missing.csv"),
    ],
)
def test_bad_options_are_named(options, complaint):
    with pytest.raises(hil.InputError, match=complaint):
        hil.identify("missing.csv", **options)


def test_gains_are_safe_where_a_changing_gain_is_greatest(tmp_path):
    effort = np.repeat([20.0, 35, 50, 70, 40], 60)
    response = noisy(answer([1], [6, 1], 10 * np.exp(effort / 30)))
    result = hil.identify(write_log(tmp_path, {"t": TIME, "pwm": effort, "y": response}))
    document, gains = result.as_dict(), result.suggestion.gains
    assert document["gain_range"] == pytest.approx(np.exp(np.array([20, 70]) / 30) / 3, rel=0.02)
    assert "The gain changes with the level" in result.warnings[0]
    steepest = LinearModel((np.exp(70 / 30) / 3,), (6, 1), 3.5, 0.5)
    true = Loop(PlantResponse(steepest), Lineariser(Pid, 0.5)(gains)).margins
    assert true.peak_sensitivity == pytest.approx(document["robustness"]["peak_sensitivity"], 0.02)
    assert true.peak_sensitivity < 1.6


def test_a_heat_up_that_was_stopped_gives_a_slope_a_delay_and_cautious_gains(tmp_path):
    response = noisy(20 + answer([30], [2400, 308, 1]))
    result = hil.identify(write_log(tmp_path, {"t": TIME, "temp": response}), step=(40, 60))
    assert (result.model.slope, result.model.apparent_delay) == pytest.approx((0.1, 8), rel=0.1)
    assert "a slope of 0.1" in " ".join(result.warnings)
    assert result.suggestion.sensitivity < 1.45


def test_a_run_on_an_unstable_plant_gives_an_unstable_model(tmp_path):
    (tmp_path / "rig.toml").write_text(LEVITATOR, "utf-8")
    hil.tune(tmp_path / "rig.toml", "cma", 15, out=tmp_path / "run.hil", report=False)
    title, constants, _ = modelled(data_from_run(tmp_path / "run.hil", Hints()))
    assert title == "unstable"
    assert (constants["gain"], constants["growth_time"]) == pytest.approx((-0.03, 0.0316), rel=0.05)
