import pytest

from tests.hil.devices.canopen import peer
from tests.hil.devices.fieldbus.support import changed, quick_rig


def _served(kind, tmp_path_factory):
    folder = tmp_path_factory.mktemp(kind)
    with peer.running(kind, folder) as (tell, table):
        yield tell, changed(quick_rig(folder, table), parameters={"kp": {"step": 1e-4}})


@pytest.fixture(scope="package")
def valve_process(tmp_path_factory):
    yield from _served("valve", tmp_path_factory)


@pytest.fixture(scope="package")
def drive_process(tmp_path_factory):
    yield from _served("drive", tmp_path_factory)


@pytest.fixture
def valve(valve_process):
    """A function that calls the device's methods, and its rig."""
    valve_process[0]("reset")
    return valve_process


@pytest.fixture
def drive(drive_process):
    drive_process[0]("reset")
    return drive_process
