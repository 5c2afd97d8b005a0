"""A plant that cannot be let go: the host's driver on the C library, one interrupt at a time."""

from contextlib import closing

import pytest

from hil.core.waveforms import Constant, Move
from hil.devices.driver import Context
from hil.devices.native.codes import NO_WATCHDOG, Mode
from hil.devices.native.driver import NativeDriver
from tests.hil.devices.emulator.support import PATIENCE, play

PERIOD = 1e-4
WATCHDOG = 20
"""Samples."""


class Cable:
    """A transport to the harness. An interrupt passes whenever the host waits for nothing."""

    address, advice, bytes_per_second = "the harness", "", None

    def __init__(self, board):
        self.board = board

    def send(self, encoded):
        self.board.call(f"r {encoded.hex()}")

    def receive(self, timeout):
        if not (data := bytes.fromhex(self.board.call("t 99999"))):
            self.board.sample()
        return data

    def close(self):
        """The board runs on."""


def connected(board, *, keeps_control):
    class Driver(NativeDriver):
        def open_transport(self):
            return Cable(board)

    driver = Driver(driver="test", timeout=PATIENCE, watchdog=WATCHDOG * PERIOD)
    return closing(driver.open(Context(keeps_control=keeps_control)))


@pytest.fixture
def board(boot):
    return boot(has_options=True)


def test_the_watchdog_stands_still_between_trials_and_after_the_host_has_gone(board):
    with connected(board, keeps_control=True) as device:
        for level in (1.0, 2.0):
            play(device, level, 5 * PERIOD)
            assert all(board.sample(10 * WATCHDOG))
            assert board.watchdog_left() == NO_WATCHDOG
    assert all(board.sample(10 * WATCHDOG))
    assert (board.watchdog_left(), board.inputs()[0]) == (NO_WATCHDOG, 2.0)


def test_for_a_later_host_that_does_not_hold_the_watchdog_expires_again(board):
    with connected(board, keeps_control=True) as device:
        play(device, 1.0, 5 * PERIOD)
    with connected(board, keeps_control=False):
        pass
    running = board.sample(2 * WATCHDOG)
    assert running.count(True) == pytest.approx(WATCHDOG, abs=2)
    board.open()
    assert board.status().mode == Mode.WATCHDOG


@pytest.mark.parametrize(
    ("has_options", "samples"), [(False, NO_WATCHDOG), (True, NO_WATCHDOG - 1)]
)
def test_any_other_watchdog_is_counted_down(boot, has_options, samples):
    board = boot(has_options=has_options)
    board.open(watchdog=samples)
    board.step(1)
    board.sample(7)
    assert board.watchdog_left() == samples - 7


def test_a_segment_that_the_host_gives_up_plays_no_further(board):
    with connected(board, keeps_control=True) as device:
        segment = device.play({"setpoint": Move(0, 1, 0.5, "ramp"), "load": Constant(0.5)}, 1.0)
        next(segment)
        segment.close()
        reached = board.inputs()[0]
        assert all(board.sample(50))
        assert board.inputs()[:4] == [reached, 0, 0, 0]
    assert 0 < reached < 0.1


def test_no_load_outlasts_the_command(board):
    with connected(board, keeps_control=True) as device:
        list(device.play({"setpoint": Constant(1.0), "load": Constant(0.5)}, 5 * PERIOD))
        assert board.inputs()[3] == 0.5
    assert all(board.sample(5))
    assert board.inputs()[:4] == [1, 0, 0, 0]


def test_closing_wakes_nothing(board):
    with connected(board, keeps_control=True):
        pass
    assert board.sample() == [False]
