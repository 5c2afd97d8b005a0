import subprocess
from contextlib import ExitStack

import pytest

from tests.firmware.board import Board
from tests.firmware.toolchain import WITH_ALL, build_harness, shared_valve


@pytest.fixture(scope="session")
def harness(tmp_path_factory):
    return build_harness(tmp_path_factory.mktemp("harness"))


@pytest.fixture(scope="session")
def full_harness(tmp_path_factory):
    return build_harness(tmp_path_factory.mktemp("harness"), *WITH_ALL)


@pytest.fixture(scope="session")
def valve(tmp_path_factory):
    return shared_valve(tmp_path_factory)


@pytest.fixture
def boot(harness, full_harness):
    with ExitStack() as processes:

        def boot(*options, sample_bytes=256, has_options=False):
            command = [full_harness if has_options else harness, "0", str(sample_bytes), *options]
            process = subprocess.Popen(command, stdin=-1, stdout=-1, text=True)
            return Board(processes.enter_context(process))

        yield boot


@pytest.fixture
def board(boot):
    board = boot()
    board.open()
    return board
