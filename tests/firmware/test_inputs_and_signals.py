"""Waveforms and further signals in the C library, sample by sample."""

import numpy as np
import pytest

from hil.core.waveforms import Constant, Move, Multisine, Sine, Table
from hil.devices.native.bodies import (
    Block,
    InputDescription,
    MonitorRequest,
    PlayRequest,
    Status,
    pack_values,
)
from hil.devices.native.codes import SPAN, Command, Event, Mode, MonitorFlag, Result, StepFlag
from hil.devices.native.inputs import InputTable
from hil.devices.native.splines import Spline

PERIOD = 1e-4
MOVING = {"setpoint": Move(0, 1, 0.1, "ramp"), "load": Constant(0.5), "setpoint2": Constant(-1)}


@pytest.fixture
def bare(boot):
    """Its set points and its load range from -1 to 1."""
    board = boot("bare", sample_bytes=1024, has_options=True)
    board.open()
    return board


def play(board, count, waveforms=None, splines=None):
    listed = [board.ask(Command.INPUT, bytes([index]))[1:] for index in range(5)]
    table = InputTable(list(map(InputDescription.unpack, listed)), PERIOD, "the harness")
    mask = table.store(splines or table.splines(waveforms), board.ask)
    return board.ask(Command.PLAY, PlayRequest(StepFlag.WAKE, mask, count, 100).pack())[0]


def followed(board, count):
    return np.array([(board.inputs(), board.sample())[0] for _ in range(count)]).T


@pytest.mark.parametrize(
    "waveform",
    [
        *(Move(-1, 0.5, 0.00613, shape) for shape in ("ramp", "trapezoid", "s-curve")),
        Move(1, -1, 0.005, "minimum-jerk"),
        Table((0, 0.001, 0.0025, 0.006), (0, 0.5, -0.25, 0.75)),
        Sine(0.25, 0.5, 731.0),
    ],
)
def test_a_set_point_and_its_derivatives_follow_their_waveform(bare, waveform):
    assert play(bare, 100, {"setpoint": waveform}) == Result.OK
    time = (np.arange(100) + 1e-9) * PERIOD
    for derivative, played in enumerate(followed(bare, 100)[:3]):
        true = waveform(time, derivative)
        if isinstance(waveform, Table):  # Its derivatives end with a jump at this very sample.
            true[60] = played[60]
        assert played == pytest.approx(true, abs=5e-5 * np.abs(true).max())
    assert bare.inputs() == [waveform.level, 0, 0, 0, 0.25]


def test_a_multisine_repeats(bare):
    injection = Multisine(1.0, 130.0, (1, 2, 3, 5, 9, 20))
    play(bare, 250, {"load": injection})
    assert followed(bare, 250)[3] == pytest.approx(injection(np.arange(250) * PERIOD), abs=0.005)


def test_a_load_lasts_until_the_next_step_and_a_set_point_longer(bare):
    play(bare, 3, MOVING)
    bare.sample(10)
    assert bare.inputs() == [1, 0, 0, 0.5, -1]
    play(bare, 3, {"load": Constant(0.25)})
    assert bare.inputs() == [1, 0, 0, 0.25, -1]
    bare.sample(10)
    bare.step(3, flags=0)
    assert bare.inputs() == [0.5, 0, 0, 0, -1]


@pytest.mark.parametrize("end", ["stop", "open", "points", "trip", "watchdog", "overrun"])
def test_a_move_that_is_cut_short_stands_still_and_drops_the_load(bare, end):
    bare.open(watchdog=20 if end == "watchdog" else 10**6)
    play(bare, 2000, MOVING)
    bare.sample(10)
    {
        "stop": lambda: bare.ask(Command.STOP),
        "open": bare.open,
        "points": lambda: bare.ask(Command.POINTS, b"\0\0\1\0"),
        "trip": lambda: bare.sample(response="nan"),
        "watchdog": lambda: bare.sample(20),
        "overrun": lambda: bare.sample(260),
    }[end]()
    bare.sample(5)
    reached = {"watchdog": 0.02, "overrun": 0.256}.get(end, 0.01)
    assert bare.inputs() == pytest.approx([reached, 0, 0, 0, -1], abs=1e-6)


def test_no_stored_point_takes_an_input_out_of_its_range(bare):
    points = pack_values([0.5, np.nan, 7, -1e38])
    assert play(bare, 4, splines={3: Spline(0.0, 10.0, points, step=SPAN)}) == Result.OK
    assert list(followed(bare, 5)[3]) == [1, 1, 1, -1, 0]
    assert play(bare, 4, splines={3: Spline(1.5)}) == Result.OUT_OF_RANGE


def test_samples_of_an_odd_size_pass_through_the_buffer(boot):
    board = boot(sample_bytes=80, has_options=True)
    board.open()
    board.ask(Command.MONITOR, MonitorRequest(0, MonitorFlag.RECORD).pack())
    board.step(60, block=7)
    events = []
    for index in range(60):
        board.sample(response=index / 2048, effort=0)
        events += board.drain() if index % 10 == 9 else []
    data = b"".join(Block.unpack(e.body).data for e in events if e.kind == Event.SAMPLES)
    assert np.frombuffer(data, "<i2").reshape(-1, 3).tolist() == [[n, 0, -n] for n in range(60)]


def test_a_signal_trips_between_steps_and_after_another_host_has_opened(boot):
    board = boot(has_options=True)
    board.open()
    board.ask(Command.MONITOR, MonitorRequest(1, MonitorFlag.LIMIT, -1, 1).pack())
    board.step(1)
    assert board.sample(2, effort=0.5) == [True, True]
    board.open()
    assert board.sample(effort=0.75) == [False]
    status = Status.unpack(board.ask(Command.STATUS)[1:], 2)
    assert (status.mode, status.tripped_signal) == (Mode.SIGNAL_TRIP, 1)
    assert status.signals == (-0.5, 1.5)


def test_a_host_that_knows_no_signals_inherits_neither_their_samples_nor_their_limits(boot):
    board = boot(has_options=True)
    board.open()
    board.ask(Command.MONITOR, MonitorRequest(1, sum(MonitorFlag), -1, 1).pack())
    board.open()
    board.step(1)
    assert board.sample(effort=0.75) == [True]
    assert len(Block.unpack(board.drain()[0].body).data) == 4
