"""The driver's work, with an independent stack in another process at the other end."""

import pytest

import hil
from hil.devices.registry import context_for, driver_for
from hil.errors import LinkLostError
from tests.hil.devices.contract import whole_step
from tests.hil.devices.emulator.support import wait_until
from tests.hil.devices.fieldbus.support import changed, opened

SHORT = 0.1


@pytest.mark.parametrize("nmt", ["PRE_OPERATIONAL", "OPERATIONAL"])
def test_a_valve_goes_through_its_states_and_gets_its_settings_back(valve, nmt):
    tell, rig = valve
    tell("nmt", nmt)
    settings = tell("settings")
    with opened(rig) as device:
        assert (tell("settings"), tell("report")["states"]) == (settings, ["INIT"])
        trace = whole_step(device, 2.0, SHORT)
        during = tell("settings")
    assert trace.response[-1] > 1 < trace.effort[-1]
    assert during["mappings"][:2] == [
        [[0x6040, 0], [0x6300, 1]],
        [[0x6041, 0], [0x6301, 1], [0x2000, 0]],
    ]
    assert (during["6042:0"], during["6043:0"], during["1016:1"]) == (1, 2, 127 << 16 | 2000)
    states = tell("report")["states"]
    assert (states[:4], states[-1]) == (["INIT", "DISABLED", "HOLD", "ACTIVE"], "DISABLED")
    assert (tell("settings"), tell("nmt")) == (settings, nmt)
    assert not list(rig.folder.glob(".hil-*"))


def test_what_a_lost_link_left_behind_is_put_back_before_anything_is_saved(valve):
    tell, rig = valve
    settings = tell("settings")
    with pytest.raises(LinkLostError), opened(rig) as device:  # noqa: PT012
        whole_step(device, 1.0, SHORT)
        device._thread.call(device._backend._node.close)  # as a kill would leave it
    assert tell("settings") != settings
    with opened(rig) as device:
        device.save_parameters()
    assert tell("report")["saved"] == [settings]
    assert tell("report")["states"][-1] == "DISABLED"


def test_the_watch_on_sync_is_off_for_the_run(valve):
    tell, rig = valve
    tell("put", 0x1019, 0, 8)
    tell("put", 0x1006, 0, 100_000)
    settings = tell("settings")
    with opened(rig) as device:
        assert device.describe().identity == "vendor 0x1234, serial number 0xbeef"
        whole_step(device, 1.0, SHORT)
        assert (tell("held", 0x1006, 0), tell("held", 0x1019, 0)) == (0, 0)
    assert tell("settings") == settings


def test_a_node_that_cannot_watch_our_heartbeat_is_guarded(valve, caplog):
    tell, rig = valve
    tell("put", 0x1016, 1, 3 << 16 | 500)
    tell("beat", 250)
    settings = tell("settings")
    with opened(rig) as device:
        whole_step(device, 1.0, SHORT)
        wait_until(lambda: tell("get", "guardings") > 2)
        during = tell("settings")
    assert (during["100c:0"] * during["100d:0"], during["1017:0"]) == (2000, 0)
    assert tell("settings") == settings
    assert "would keep running" not in caplog.text


def test_holding_never_switches_a_valve_on(valve):
    tell, rig = valve
    with opened(changed(rig, device={"stop_mode": "hold"})) as device:
        device.stop()
        assert tell("report")["states"] == ["INIT", "DISABLED"]
        whole_step(device, 1.0, SHORT)
    assert tell("report")["states"][-1] == "HOLD"


@pytest.mark.parametrize("mode", ["position", "profile-position"])
def test_a_drive_is_enabled_where_it_stands_follows_and_brakes(drive, mode):
    """Its ki has eight bytes, and its samples need two PDOs."""
    tell, rig = drive
    settings = tell("settings")
    with opened(changed(rig, device={"mode": mode})) as device:
        device.write_parameters({"ki": 39.123456789012, "kp": 1.0})
        assert device.read_parameters() == {"ki": 39.123456789012, "kp": 1.0}
        trace = whole_step(device, -2.0, SHORT, lambda: whole_step(device, 2.0, SHORT))
        during = tell("settings")
    assert trace.response[0] > 1 > -1 > trace.response[-1]
    assert during["mappings"][2] == [[0x2000, 0]]
    assert (during["60c2:1"], during["60c2:2"]) == ((5, -3) if mode == "position" else (1, -2))
    assert (settings["6007:0"], during["6007:0"]) == (0, 3)
    report = tell("report")
    assert report["enabled_at"] == 0
    assert report["states"][1:4] == ["READY TO SWITCH ON", "SWITCHED ON", "OPERATION ENABLED"]
    assert report["states"][-1] == "QUICK STOP ACTIVE"
    assert tell("settings") == settings


def as_bare_plant(rig, **more):
    def setting(entry, kind, value):
        return {"entry": entry, "type": kind, "value": value}

    keys = dict.fromkeys(["eds", "parameters", "effort", "setpoint"]) | {
        "profile": "none",
        "actuator": rig.tables.device["setpoint"] | {"type": "int16"},
        "response": {"type": "int16"},
        "setup": [setting("0x6042", "uint8", 1), setting("0x6043", "int8", 1)],
        "wake": setting("0x6040", "uint16", 7),
        "stop": setting("0x6040", "uint16", 1),
        "sample_period": 0.02,
        "host_controller": {"effort_range": [-10.0, 10.0]},
    }
    starts = {"kp": {"start": 0.25}, "ki": {"start": 16.0}}
    return changed(rig, device=keys | more, parameters=starts)


def test_the_actuator_of_a_node_that_takes_no_more_pdos_is_switched_off(valve):
    tell, rig = valve
    with opened(as_bare_plant(rig, stop=None)) as device:
        next(step := device.step(2.0, 60.0))
        wait_until(lambda: tell("held", 0x6300, 1))
        tell("nmt", "PRE_OPERATIONAL")
        with pytest.raises(hil.LinkError):
            list(step)
        assert tell("held", 0x6300, 1) == 0


def test_a_device_with_neither_profile_nor_eds_under_a_host_controller(valve):
    tell, rig = valve
    with opened(as_bare_plant(rig)) as device:
        trace = whole_step(device, 2.0, 0.3)
        device.stop()
        tell("emergency", 0x4210)
        device.stop()  # by its reply, the emergency has arrived
        with pytest.raises(hil.RigError, match="temperature"):
            next(device.step(2.0, 0.3))
    assert trace.response[-1] == pytest.approx(2.0, abs=0.4)
    assert tell("report")["states"][-2:] == ["ACTIVE", "DISABLED"]


def test_a_value_is_rounded_and_the_limits_of_the_eds_are_kept(valve):
    tell, rig = valve
    with opened(rig) as device:
        assert device.describe().ranges == {"kp": (0.0625, 1.0), "ki": (12.0, 40.0)}
        device.write_parameters({"kp": 0.29999})
        for values in ({"kp": 1.001}, {"ki": 11.9}, {"ki": float("nan")}):
            with pytest.raises(hil.InputError, match=r"not sent, because 0x2100:. \(Loop\.[PI]\)"):
                device.write_parameters(values)
        with pytest.raises(hil.InputError, match=r"levels: 17 was not sent.* -16\.384 to 16\.384"):
            list(device.step(17.0, SHORT))
    assert tell("report")["gains"] == [3000, 16]
    assert "ACTIVE" not in tell("report")["states"]
    with pytest.raises(hil.InputError, match="the device accepts only 12 to 40"):
        hil.check(changed(rig, parameters={"ki": {"max": 41.0}}))


def test_a_valve_is_in_percent_of_its_stroke_by_default(valve):
    rig = changed(valve[1], device={"setpoint": None, "response": None})
    device = driver_for(rig).open(context_for(rig))
    device.close()
    assert device._backend._plan.setpoint.span == (-100, 100)
