"""Modbus over a network, against a pymodbus server in another process."""

import pytest
from pymodbus.client import ModbusTcpClient

import hil
from hil.core.device import UnconfirmedSaveError, check_playable
from hil.core.segments import Segment
from hil.core.waveforms import Sine
from hil.errors import InputError, LinkLostError
from tests.hil.devices.contract import whole_step
from tests.hil.devices.fieldbus import modbus_peer as peer
from tests.hil.devices.fieldbus.support import PATIENCE, STARTS, changed, emulated, opened
from tests.hil.devices.fieldbus.test_processes import CONTROLLER, pymodbus, registers
from tests.hil.devices.network import faults_of_a_run, refusing_port, relayed


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with pymodbus(tmp_path_factory.mktemp("tcp"), CONTROLLER, "tcp") as rig:
        yield changed(rig, parameters={"kp": {"step": 0.0001}})


def test_rtu_frames_over_tcp(tmp_path):
    with pymodbus(tmp_path, CONTROLLER, "rtu") as rig:
        with opened(rig) as device:
            assert whole_step(device, 2.0, 0.25).response[-1] > 1.5
        mistaken = changed(rig, device={"framing": None, "timeout": 0.1})
        with pytest.raises(LinkLostError, match='framing = "rtu"'), opened(mistaken):
            pass


def test_a_socket_url_is_pointed_to_modbus_tcp(rig):
    url = f"socket://127.0.0.1:{rig.tables.device['port']}"
    keys = {"host": None, "framing": None, "port": url, "timeout": 0.1}
    with pytest.raises(hil.LinkError, match="for Modbus TCP, give the keys host and port"):
        hil.check(changed(rig, device=keys))


def test_a_refused_connection(rig):
    with refusing_port() as port, pytest.raises(LinkLostError, match="connection was refused"):
        hil.check(changed(rig, device={"port": port}))


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"unit": 8}, "unit 8 on 127.0.0.1.* check the unit id"),
        ({"parameters": {"kp": {"address": 40006}}}, "register 40006 .* no such address"),
        ({"parameters": {"kp": {"address": peer.LOCKED}}}, "writing kp .* not for writing"),
    ],
)
def test_a_refusal_names_its_cause(rig, keys, words):
    with pytest.raises(hil.RigError, match=words), opened(changed(rig, device=keys)) as device:
        device.write_parameters({"kp": 0.5})


def test_a_cut_connection_is_named_and_the_run_still_restores(rig, tmp_path):
    with relayed(rig.tables.device["port"]) as (port, cut):
        distant = changed(rig, device={"port": port}, parameters={"kp": {"start": 0.5}})
        assert f"to 127.0.0.1:{port} was cut" in faults_of_a_run(distant, tmp_path, cut)
    assert registers(rig, kp=peer.KP, mode=peer.MODE) == {"kp": 2500, "mode": peer.OFF}


def test_a_sweep_is_refused_where_it_could_wear_an_eeprom(rig):
    segment = Segment({"setpoint": Sine(0.0, 1.0, 2.0)}, 1.0)
    with (
        opened(changed(rig, device={"setpoint": {"ram": False}})) as device,
        pytest.raises(hil.RigError, match="wear an EEPROM"),
    ):
        check_playable(device, segment, None)


def test_a_loop_has_one_run_but_a_server_may_have_several_loops(rig):
    with opened(rig):
        with pytest.raises(InputError, match=r"register 2 of unit 7 .* in use"), opened(rig):
            pass
        with opened(changed(rig, device={"setpoint": {"address": peer.MANUAL}})) as other:
            assert other.read_parameters() == STARTS


def test_identity_and_the_confirmation_of_a_save(rig, monkeypatch):
    monkeypatch.setattr("hil.devices.fieldbus.variables.SAVING_TIMEOUTS", 0)
    keys = {"identity": {"address": peer.LOCKED}, "save": {"address": peer.MANUAL, "value": 0}}
    with opened(changed(rig, device=keys)) as device:
        assert device.describe().identity == "holding register 9 = 2500"
        with pytest.raises(UnconfirmedSaveError):
            device.save_parameters()
    keys["saved"] = {"address": peer.LOCKED, "value": 1}
    with (
        opened(changed(rig, device=keys)) as device,
        pytest.raises(hil.RigError, match=r"nothing was saved: .* holds 2500 and not 1"),
    ):
        device.save_parameters()


def test_pymodbus_reaches_the_emulator_which_keeps_its_port_on_loopback(tmp_path):
    with emulated(tmp_path, "modbus-tcp", "servo") as (rig, _):
        host, port = (rig.tables.device[key] for key in ("host", "port"))
        with ModbusTcpClient(host, port=port, timeout=PATIENCE) as client:
            assert client.read_holding_registers(100, count=2).registers == [0x4080, 0]
            assert client.read_holding_registers(100, device_id=2).exception_code == 11
    (tmp_path / "modbus-tcp.toml").unlink()
    with emulated(tmp_path, "modbus-tcp", "servo") as (again, _):
        assert (again.tables.device["host"], again.tables.device["port"]) == ("127.0.0.1", port)
