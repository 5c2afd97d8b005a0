"""The `console` driver on the emulator, and `modbus` on a pymodbus server in another process."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

import hil
from tests.hil import processes
from tests.hil.devices.contract import DriverContract
from tests.hil.devices.fieldbus import modbus_peer as peer
from tests.hil.devices.fieldbus.support import (
    PATIENCE,
    STARTS,
    changed,
    emulated,
    opened,
    quick_rig,
)

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")

COMMON = {
    "driver": "modbus",
    "unit": peer.UNIT,
    "timeout": PATIENCE,
    "word_order": "low-first",
    "sample_period": 0.01,
    "response": {"address": peer.RESPONSE, "table": "input", "scale": 0.001},
    "stop": {"address": peer.MODE, "value": peer.OFF, "ram": True},
}
CONTROLLER = {
    "setpoint": {"address": peer.SETPOINT, "scale": 0.001, "ram": True},
    "effort": {"address": peer.EFFORT, "table": "input", "scale": 0.001},
    "wake": {"address": peer.MODE, "value": peer.AUTOMATIC, "ram": True},
    "confirm": {"address": peer.MODE, "value": peer.AUTOMATIC},
    "parameters": {
        "kp": {"address": peer.KP, "type": "uint16", "scale": 0.0001},
        "ki": {"address": peer.KI, "type": "float32"},
    },
}
BARE_PLANT = {
    "actuator": {"address": peer.MANUAL, "scale": 0.001, "ram": True},
    "wake": {"address": peer.MODE, "value": peer.BY_HAND, "ram": True},
    "host_controller": {"effort_range": [-10.0, 10.0]},
    "sample_period": 0.02,
}


@contextmanager
def pymodbus(folder, keys, link="serial"):
    command = [sys.executable, peer.__file__, link]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            place = {"port": (port := server.stdout.readline().strip()), "baud": 115200}
            if link != "serial":
                place = {"host": "127.0.0.1", "port": int(port), "framing": link}
            yield quick_rig(folder, COMMON | keys | place)
        finally:
            server.kill()


@pytest.fixture(scope="module")
def console(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("console"), "console") as (rig, _):
        yield rig


@pytest.fixture(scope="module")
def modbus(tmp_path_factory):
    with pymodbus(tmp_path_factory.mktemp("modbus"), CONTROLLER) as rig:
        yield changed(rig, parameters={"kp": {"step": 0.0001}})


@pytest.fixture(scope="module")
def host(tmp_path_factory):
    """On Modbus TCP, so that the contract covers that link too."""
    with pymodbus(tmp_path_factory.mktemp("host"), BARE_PLANT, "tcp") as rig:
        yield rig


@pytest.fixture(params=["console", "modbus", "host"])
def rig(request):
    return request.getfixturevalue(request.param)


def registers(rig, **addresses):
    """Reads them as if they were parameters."""
    keys = CONTROLLER | {"parameters": {n: {"address": at} for n, at in addresses.items()}}
    keys |= {"setpoint": {"address": 99}}
    keys |= {key: value for key, value in rig.tables.device.items() if key in ("host", "port")}
    parameters = dict.fromkeys(STARTS) | {name: {"min": 0, "max": 1} for name in addresses}
    with opened(changed(quick_rig(rig.folder, COMMON | keys), parameters=parameters)) as device:
        return device.read_parameters()


class TestContract(DriverContract):
    pass


def test_sigterm_switches_the_actuator_off(host, tmp_path):
    (tmp_path / "rig.toml").write_text(changed(host, experiment={"levels": [1.0, 2.0]}).text)
    with processes.started(
        tmp_path, "tune", "rig.toml", "--strategy", "cma", "--out", "run.hil"
    ) as process:
        processes.wait_for(lambda: processes.steps_in(tmp_path / "run.hil"), process)
        process.send_signal(signal.SIGTERM)
        assert process.wait(processes.PATIENCE) == 130
    assert registers(host, mode=peer.MODE, effort=peer.MANUAL) == {"mode": peer.OFF, "effort": 0}


def test_the_write_guard_ends_the_run_with_room_to_restore(modbus, tmp_path):
    before = registers(modbus, count=peer.KP_WRITES)["count"]
    keys = {"most_writes": 6, "setpoint": {"ram": False}}
    wearing = changed(modbus, device=keys, parameters={"kp": {"start": 0.75}})
    with pytest.raises(hil.RigError, match=r"register 2 .* written [34] times.*most_writes"):
        hil.tune(wearing, "model-free", 200, out=tmp_path / "run.hil", report=False)
    after = registers(modbus, count=peer.KP_WRITES, kp=peer.KP, mode=peer.MODE)
    assert (after["kp"], after["mode"]) == (2500, peer.OFF)
    assert after["count"] - before == 2


def test_a_value_that_is_there_already_is_not_written_again(modbus):
    before = registers(modbus, count=peer.KP_WRITES)
    with opened(modbus) as device:
        device.write_parameters(STARTS)
    assert registers(modbus, count=peer.KP_WRITES) == before


@pytest.mark.parametrize(
    ("kind", "keys", "kp", "words"),
    [
        ("console", {}, 1.5, "refused 'set kp 1.5' with 'error: kp is too high'"),
        ("modbus", {}, 1.5, "refused writing kp = 1.5 to holding register 5 .* not allowed"),
        ("modbus", {"parameters": {"kp": {"address": peer.LOCKED}}}, 0.5, "not for writing"),
        ("modbus", {"parameters": {"kp": {"address": 40006}}}, 0.5, "40001 is 0"),
        ("modbus", {"unit": 8, "timeout": 0.05}, 0.5, "unit 8 .* did not answer .* the unit id"),
    ],
)
def test_a_failure_names_its_cause(request, kind, keys, kp, words):
    rig = changed(request.getfixturevalue(kind), device=keys)
    with pytest.raises(hil.RigError, match=words), opened(rig) as device:
        device.write_parameters({"kp": kp})


def test_a_modbus_device_that_has_left_control_spoils_the_step(modbus):
    with (
        opened(changed(modbus, device={"wake": {"value": peer.OFF}})) as device,
        pytest.raises(hil.LinkError, match=r"register 3 .* holds 0 and not 1"),
    ):
        list(device.step(1.0, 0.02))


def test_check_measures_the_rate_and_the_jitter(host):
    hasty = changed(host, quality={"reach_time": 0.0001}, parameters={"ki": {"start": 25.0}})
    for period in (0.02, 0.1, 0.4):  # a busy machine keeps no short one
        keys = {"device": {"sample_period": period}, "experiment": {"hold": 12 * period}}
        if (checked := hil.check(changed(hasty, **keys))).ok:
            break
    found = {finding.name: finding for finding in checked.findings}
    assert found["sample rate"].value == pytest.approx(1 / period, rel=0.3)
    assert 0 < found["jitter"].value < period
    assert found["sample rate"].status == found["jitter"].status == "warning"
    assert found["overruns"].status == ("warning" if found["overruns"].value else "ok")
