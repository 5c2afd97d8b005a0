"""The driver's contract on `hil emulate --link dbc`."""

import pytest

from tests.hil.devices.contract import DriverContract
from tests.hil.devices.fieldbus.support import emulated


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("dbc"), "dbc") as (rig, _):
        yield rig


class TestDbc(DriverContract):
    pass
