"""The driver's contract on `hil emulate --link canopen`, and the emulator by itself."""

import canopen
import pytest

from hil.devices.emulator.link import write_beside
from hil.devices.transport.can_port import BulkSlcanBus
from hil.errors import InputError
from tests.hil.devices.contract import DriverContract, whole_step
from tests.hil.devices.fieldbus.support import PATIENCE, changed, emulated, opened


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("canopen"), "canopen") as (rig, _):
        yield rig


class TestCanopen(DriverContract):
    pass


def test_a_silent_host_stops_the_valve_and_the_next_one_resets_that_fault(rig):
    with opened(changed(rig, device={"watchdog": 0.2})) as device:
        whole_step(device, 1.0, 0.05)
        node = device._backend._node

        def stall():
            assert node.listener.wait(lambda: node.emergencies, PATIENCE)
            return str(node.emergencies[0])

        assert "missing heartbeat" in device._thread.call(stall)
    with opened(rig) as device:
        assert whole_step(device, 2.0, 0.15).response[-1] > 1


def test_the_canopen_library_can_use_the_emulator_by_its_eds(rig, monkeypatch):
    monkeypatch.setattr("canopen.sdo.SdoClient.RESPONSE_TIMEOUT", PATIENCE)
    monkeypatch.setattr("canopen.Network.NOTIFIER_CYCLE", 0.01)
    table = rig.tables.device
    with canopen.Network(BulkSlcanBus(table["channel"], sleep_after_open=0)).connect() as network:
        node = network.add_node(table["node"], str(rig.folder / table["eds"]))
        assert (node.sdo["Device type"].raw, node.sdo["ki"].raw) == (408, 16.0)
        with pytest.raises(canopen.SdoAbortedError, match="too high"):
            node.sdo["kp"].raw = 1.5
        node.tpdo.read()
        assert [entry.index for entry in node.tpdo[1]] == [0x6041, 0x6301]
        assert node.nmt.wait_for_heartbeat(PATIENCE) == "PRE-OPERATIONAL"


def test_a_users_own_eds_is_not_overwritten(tmp_path):
    (tmp_path / "valve.eds").write_text("the vendor's")
    with pytest.raises(InputError, match="not an emulator's"):
        write_beside(tmp_path / "valve.toml", ".eds", "ours")
    assert (tmp_path / "valve.eds").read_text() == "the vendor's"
