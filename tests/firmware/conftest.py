import pytest

from tests.firmware.toolchain import WITH_SINE, build_harness, build_valve


@pytest.fixture(scope="session")
def harness(tmp_path_factory):
    return build_harness(tmp_path_factory.mktemp("harness"))


@pytest.fixture(scope="session")
def sine_harness(tmp_path_factory):
    return build_harness(tmp_path_factory.mktemp("harness"), WITH_SINE)


@pytest.fixture(scope="session")
def valve(tmp_path_factory):
    return build_valve(tmp_path_factory.mktemp("valve"))
