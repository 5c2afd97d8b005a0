"""Each way in which a CANopen device can fail has a message that names the cause."""

import re

import pytest

import hil
from hil.errors import InputError, LinkError, LinkLostError, RigError
from tests.hil.devices.fieldbus.support import changed, opened

IMPATIENT = 0.15
HOST = {"parameters": None, "host_controller": {"effort_range": [0.0, 1.0]}}


def failure_in_a_step(device, cause, *, impatient=False):
    """`cause` is called once the step is under way."""
    stream = device.step(1.0, 60.0)
    next(stream)
    if impatient:
        device._backend._node.timeout = IMPATIENT
    cause()
    with pytest.raises(RigError) as caught:
        list(stream)
    return caught.value


@pytest.mark.parametrize(
    ("place", "words"),
    [
        ({"entry": "0x2100:1", "type": "uint16", "scale": 1e-5}, "too high .abort 0x06090031"),
        ({"entry": "0x2000", "type": "float32"}, "read-only .abort 0x06010002"),
        ({"entry": "0x2222", "type": "int8"}, "no such entry .abort 0x06020000"),
        ({"entry": "0x2100:2", "type": "int16"}, "gives 4 bytes .* correct its type"),
    ],
)
def test_a_refusal(valve, place, words):
    _, rig = valve
    keys = {"eds": None, "effort": None, "setpoint": None, "response": None}
    parameters = {"kp": None, "ki": None}
    rig = changed(
        rig,
        device=keys | {"parameters": parameters | {"gain": place}},
        parameters=parameters | {"gain": {"min": 0, "max": 1}},
    )
    with pytest.raises(hil.HilError, match=f"node 9 .*{words}") as caught, opened(rig) as device:
        device.write_parameters({"gain": 0.5})
    assert not isinstance(caught.value, LinkError)


def test_a_wrong_node_id_is_told_the_nodes_that_are_there(valve):
    tell, rig = valve
    tell("beat", 10)
    try:
        for timeout in (IMPATIENT, 2.0):
            with pytest.raises(LinkLostError, match=r"node 8 .* check device\.node") as caught:
                hil.check(changed(rig, device={"node": 8, "timeout": timeout}))
            if "heartbeats come from node 9" in str(caught.value):
                return
        pytest.fail(str(caught.value))
    finally:
        tell("beat", 0)


def test_another_device_under_the_node_id(valve, tmp_path):
    _, rig = valve
    with pytest.raises(InputError, match="follows CiA 408, not 402"):
        hil.check(changed(rig, device={"profile": 402}))
    text = (rig.folder / "valve.eds").read_text().replace("VendorNumber=4660", "VendorNumber=77")
    (eds := tmp_path / "other.eds").write_text(text)
    with pytest.raises(InputError, match=r"vendor 0x1234, but other\.eds describes 0x4d"):
        hil.check(changed(rig, device={"eds": str(eds)}))


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("short replies", r"garbled replies \(43 00 10 to 40 00 10"),
        ("wrong replies", "garbled replies .* no other master"),
        ("silence", "does not answer .* no heartbeat .* power"),
    ],
)
def test_garbled_replies_and_silence(valve, trouble, words):
    tell, rig = valve
    tell("set", "trouble", trouble)
    messages = []
    for timeout in (IMPATIENT, 5.0):  # on a busy machine, a garbled reply may be late as well
        with pytest.raises(LinkError) as caught:
            hil.check(changed(rig, device={"timeout": timeout}))
        messages.append(str(caught.value))
        if re.search(words, messages[-1]):
            return
    pytest.fail(str(messages))


@pytest.mark.parametrize(
    ("call", "kind", "words"),
    [
        (("emergency", 0x4210), RigError, "device's temperature .emergency 0x4210, register 0x09"),
        (("emergency", 0x8110), LinkError, "lost CAN frames"),
        (("restart",), LinkError, "has restarted"),
        (("set", "is_allowed", False), RigError, "dropped to DISABLED; check its enable input"),
        (("enter", "FAULT"), RigError, "is in FAULT DISABLED"),
        (("say", 0x80), RigError, "something else on the bus sends SYNC"),
        (("set", "trouble", "no heartbeat"), LinkLostError, "heartbeat of node 9 .* missing"),
    ],
)
def test_trouble_in_a_step_stops_the_valve(valve, call, kind, words):
    tell, rig = valve
    with opened(rig) as device:
        error = failure_in_a_step(device, lambda: tell(*call), impatient=kind is LinkLostError)
        if kind is LinkLostError:  # on a busy machine, the stop may have timed out as well
            device._backend._node.timeout = 20.0
            device.stop()
        assert type(error) is kind
        assert re.search(words, str(error))
        assert tell("report")["states"][-1] in ("DISABLED", "FAULT")


def test_an_emergency_that_is_declared_harmless_ends_no_step(valve):
    tell, rig = valve
    with opened(changed(rig, device={"ignore_emergencies": [0x4210]})) as device:
        error = failure_in_a_step(device, lambda: [tell("emergency", c) for c in (0x4210, 0x2310)])
    assert "output current (emergency 0x2310" in str(error)


def test_a_fault_is_reset_only_with_leave(valve):
    tell, rig = valve
    tell("enter", "FAULT")
    with opened(rig) as device:
        tell("emergency", 0x3210)
        with pytest.raises(RigError, match=r"FAULT DISABLED after .* voltage .*reset_faults"):
            next(device.step(1.0, 1.0))
    assert tell("report")["states"][-1] == "FAULT"
    with opened(changed(rig, device={"reset_faults": True})) as device:
        next(device.step(1.0, 1.0))
    assert "ACTIVE" in tell("report")["states"]


def test_a_device_under_another_master_is_not_touched(valve):
    tell, rig = valve
    tell("set", "rival", 0x200 + 9)
    with pytest.raises(RigError, match="something else on the bus sends set points to node 9"):
        hil.check(rig)
    assert tell("report")["states"] == ["INIT"]


def test_a_missing_enable_input(valve, monkeypatch):
    tell, rig = valve
    tell("set", "is_allowed", False)
    monkeypatch.setattr("hil.devices.canopen.state_machine._PATIENCE_IN_TIMEOUTS", 0.002)
    with opened(rig) as device, pytest.raises(RigError, match=r"stays DISABLED .* enable input"):
        next(device.step(1.0, 1.0))


def test_the_emergency_of_a_node_that_sends_no_samples_is_shown(valve):
    tell, rig = valve
    tell("set", "trouble", "short samples")
    with opened(rig) as device:
        tell("emergency", 0x8100)
        with pytest.raises(LinkError, match=r"last reported a communication fault .*0x8100"):
            next(device.step(1.0, 1.0))


def test_garbled_samples(valve):
    tell, rig = valve
    tell("set", "trouble", "short samples")
    with opened(rig) as device, pytest.raises(LinkError, match="PDO 0x189 is garbled"):
        next(device.step(1.0, 1.0))
    assert "ACTIVE" not in tell("report")["states"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "device.mode: missing; choose from position, velocity"),
        ({"mode": "postion"}, "did you mean 'position'"),
        ({"mode": 8, "stop_mode": "hold"}, "device.stop_mode: 'hold' is unknown"),
        ({"mode": 7, "setpoint": None, "response": None}, "device.response: missing"),
        ({"profile": "none"}, "device.stop: missing"),
        ({"mode": 8, "parameters": {"ki": "Loop.J"}}, "parameters.ki: .* did you mean 'Loop.[PI]'"),
        ({"mode": 8, "parameters": {"ki": "Output"}}, "read-only"),
        ({"mode": 8, "parameters": {"ki": "Loop.P"}}, "is k[pi] already"),
        ({"mode": 8, "parameters": {"kp": {"type": "int8"}}}, "is uint16; remove the type"),
        ({"mode": 8, "eds": None}, "without device.eds, give an address and a type"),
        ({"eds": "absent.eds"}, r"absent\.eds: no such file"),
        ({"setpoint": None}, "give both setpoint and response"),
        ({"setup": [{"entry": "Dither", "valu": 1}]}, r"setup\[0\]\.valu: .* did you mean 'value'"),
        (HOST, "needs the key actuator, in place of setpoint"),
        ({"mode": 1.5}, "device.mode: must be a name, or a number"),
        ({"node": 0}, "device.node: must be greater"),
    ],
)
def test_keys_that_do_not_fit_the_device(drive, keys, words):
    tell, rig = drive
    with pytest.raises(InputError, match=words):
        hil.check(changed(rig, device=keys))
    assert tell("report")["states"] == ["SWITCH ON DISABLED"]
