"""The `console` and `modbus` drivers against `hil emulate` in another process."""

import pytest

from tests.hil.devices.contract import DriverContract
from tests.hil.stock.support import assert_a_run_improves_and_restores, emulated


@pytest.fixture(scope="module", params=["console", "modbus"])
def rig(request, tmp_path_factory):
    with emulated(tmp_path_factory.mktemp(request.param), request.param) as rig:
        yield rig


class TestContract(DriverContract):
    pass


def test_a_whole_run(rig, tmp_path):
    assert_a_run_improves_and_restores(rig, tmp_path)
