"""`emulate` on the links for devices as they ship."""

import tomllib
from contextlib import closing

import numpy as np
import pytest
from pymodbus.client import ModbusSerialClient

import hil
import plants
from hil.commands.emulate import FIELDBUS_LINKS
from hil.devices.emulator.live import LiveRig, fitting_speed, remark_on, rescaled
from hil.devices.registry import context_for, driver_for
from hil.errors import InputError, LinkError
from hil.rig.file import load_rig
from tests.hil.devices.contract import whole_step
from tests.hil.devices.fieldbus.support import PATIENCE, changed, emulated, opened


@pytest.mark.parametrize(
    ("name", "period", "speed", "words"),
    [
        ("valve", 0.01, 0.04, "25 times as slowly"),
        ("valve", 0.005, 0.08, "12.5 times as slowly"),
        ("servo", 0.005, 1, None),
        ("heater", 0.01, 800, "800 times as fast"),
    ],
)
def test_the_speed_suits_the_link_and_is_told(name, period, speed, words):
    rig = load_rig(name)
    assert fitting_speed(rig, period) == speed
    assert words in remark_on(rig, period, speed) if words else not remark_on(rig, period, speed)
    assert "grades will not be true" in remark_on(rig, period, 10 * speed)


@pytest.mark.parametrize(("name", "speed"), [("valve", 0.02), ("heater", 500)])
def test_scaled_time_leaves_the_grade_as_it_is(name, speed):
    rig = changed(load_rig(name), quality={"slope_weight": 1e-3, "rise_time": "12 ms"})
    document = rescaled(rig, tomllib.loads(rig.text), speed)
    scaled = changed(rig, experiment=document["experiment"], quality=document["quality"])
    level, target = rig.tables.experiment.steps[0]
    with closing(driver_for(rig).open(context_for(rig))) as device:
        _, [trace] = (list(device.step(to, rig.tables.experiment.hold)) for to in (level, target))
    slow = hil.Trace(trace.time / speed, trace.response)
    expected = rig.quality.grade(trace, level, target).grade
    assert scaled.quality.grade(slow, level, target).grade == pytest.approx(expected, abs=1e-6)


def test_a_rig_with_a_sweep_runs_in_real_time(tmp_path):
    sweep = {"amplitude": 0.1, "frequencies": [1.0, 2.0], "bandwidth": 1.5}
    rig = changed(load_rig("servo-trade-off"), sweep=sweep, objectives={"effort": "bandwidth"})
    assert fitting_speed(rig, 0.02) == 1
    with pytest.raises(InputError, match="--speed scales only steps"):
        hil.emulate(rig, "modbus", tmp_path / "rig.toml", speed=2.0)


def test_a_live_rig_plays_the_simulation_however_it_is_cut():
    def simulation():
        made = plants.Simulation(plants.Servo(noise=0.0), plants.Pid)
        made.set_parameters({"kp": 4.0})
        return made

    live = LiveRig(simulation(), {}, (-9.0, 9.0), 0.01, 0.5, lambda *_: None)
    live.command(1.0)
    live.wake()
    readings = [r for now in (7.0, 7.003, 7.0031, 7.13, 7.2) for r in live.advance(now)]
    assert [reading.time for reading in readings] == pytest.approx(np.arange(1, 21) / 100)
    assert [r.response for r in readings] == simulation().step(1.0, 0.1).response[4::5].tolist()


def test_pymodbus_and_our_driver_reach_the_emulated_modbus_device(tmp_path):
    with emulated(tmp_path, "modbus", "servo") as (rig, witness):
        with ModbusSerialClient(rig.tables.device["port"], timeout=PATIENCE) as client:
            assert client.read_holding_registers(100, count=2).registers == [0x4080, 0]
            assert not client.write_registers(100, [0x4100, 0]).isError()
            assert client.write_registers(100, [0x4400, 0]).exception_code == 3
            assert client.read_input_registers(4).exception_code == 2
            assert client.read_coils(0).exception_code == 1
        with opened(rig) as device:
            assert device.read_parameters() == {"kp": 8.0, "ki": 5.0, "kd": 0.1}
            assert whole_step(device, 0.5, 0.25).response[-1] > 0.2
            device.save_parameters()
    assert [seen.kind for seen in witness.record[-2:]] == ["save", "stop"]


@pytest.mark.parametrize("link", FIELDBUS_LINKS)
def test_the_bare_plant_is_served_to_a_host_controller(tmp_path, link):
    with (
        emulated(tmp_path, link, "servo", host_controller=True) as (rig, witness),
        opened(changed(rig, device={"sample_period": 0.025})) as device,
    ):
        assert device.read_parameters() == {"kp": 4.0, "ki": 5.0, "kd": 0.1}
        trace = whole_step(device, 0.5, 0.25, device.stop)
    assert trace.response.max() > 0.3
    assert len(witness.seen("command")) >= 9
    assert witness.seen("command")[-1].details == {"value": 0}
    assert witness.seen("wake", "stop")[-1].kind == "stop"
    assert not witness.seen("write")


@pytest.mark.parametrize("link", FIELDBUS_LINKS)
def test_further_signals_are_recorded_and_a_save_is_confirmed(tmp_path, link):
    with emulated(tmp_path, link) as (rig, witness):
        keys = {"effort": None, "signals": {"drive": rig.tables.device.get("effort")}}
        if link == "console":
            keys = {"signals": "drive", "sample": "{time},{response},{drive}"}
        with opened(changed(rig, device=keys)) as device:
            trace = whole_step(device, 2.0, 0.25)
            device.stop()
            device.write_parameters({"kp": 0.5})
            device.save_parameters()
    assert trace.effort is None
    assert trace["drive"][-1] == pytest.approx(2.0, abs=0.2)
    assert len(witness.seen("save")) == 1


@pytest.mark.parametrize("link", ["console", "modbus"])
@pytest.mark.parametrize(
    ("faults", "words"), [("corrupt=1", "garbled"), ("silence=1", "not answer")]
)
def test_injected_faults_are_named(tmp_path, link, faults, words):
    with (
        emulated(tmp_path, link, faults=faults) as (rig, _),
        pytest.raises(LinkError, match=words),
    ):
        hil.check(changed(rig, device={"timeout": 0.3 if "corrupt" in faults else 0.02}))


@pytest.mark.parametrize(
    ("link", "options", "words"),
    [
        ("modbsu", {}, "choose from serial, can, canopen, console, dbc, modbus"),
        ("modbus-tcp", {"faults": "corrupt=0.1"}, "TCP delivers every byte"),
        ("opcua", {"faults": "drop=0.1"}, "cannot be injected on opcua"),
        ("serial", {"speed": 2.0}, "--speed and --host-controller are for"),
        ("modbus", {"bit_rate": 9600}, "--bit-rate is for"),
        ("modbus", {"speed": float("nan")}, "--speed is nan"),
        ("modbus", {"speed": 2.0, "paced": True}, "leave out --speed"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, link, options, words):
    with pytest.raises(InputError, match=words):
        hil.emulate("servo", link, tmp_path / "rig.toml", **options)
