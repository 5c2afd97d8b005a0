"""What the comparison with the emulator cannot reach: timing, the buffer, frames and options."""

import numpy as np
import pytest

from hil.devices.native import bodies
from hil.devices.native.bodies import Block, LimitsRequest, Open, Status, SwingLimit
from hil.devices.native.codes import Capability, Command, Event, Mode, Result, StepFlag, Stream
from hil.devices.native.framing import FLAG, Decoder
from tests.hil.core.test_limits import sample_by_sample


def test_nothing_runs_until_a_step_wakes_the_device(board):
    assert board.sample() == [False]
    assert board.step(5, flags=0) == Result.ASLEEP
    assert board.step(5, setpoint=2.5) == Result.OK
    assert board.call("s 0 0") == "1 2.5"


def test_a_write_is_one_masked_section_and_a_refused_one_changes_nothing(board):
    board.ask(Command.WRITE, bodies.pack_write(dict.fromkeys(range(10), 2.0), 10))
    refused = board.ask(Command.WRITE, bodies.pack_write({0: 3.0, 9: 6.0}, 10))
    assert refused[0] == Result.OUT_OF_RANGE
    assert bodies.unpack_values(board.ask(Command.READ)[1:], 10) == (2.0,) * 10
    assert board.call("w") == "1"


def test_the_watchdog_runs_in_the_interrupt_and_only_the_session_feeds_it(boot):
    board = boot()
    board.open(watchdog=10)
    board.step(2)
    assert all(board.sample(9))
    board.status()
    assert all(board.sample(9))
    board.ask(Command.HELLO)
    board.sequence -= 5
    assert board.ask(Command.STATUS)[0] == Result.OUT_OF_SEQUENCE
    assert board.sample(3) == [True, False, False]
    board.sequence += 5
    assert board.status().mode == Mode.WATCHDOG


@pytest.mark.parametrize("reading", [1.5, "nan"])
def test_limits_hold_between_steps(board, reading):
    board.ask(Command.LIMITS, LimitsRequest(response=(-1, 1)).pack())
    board.step(2)
    assert board.sample(5) + board.sample(response=reading) == [True] * 5 + [False]
    assert board.sample() == [False]
    assert board.step(2, flags=0) == Result.ASLEEP
    np.testing.assert_equal(board.status().response, float(reading))


def test_swings_trip_by_the_definition_and_are_counted_anew_in_each_step(board):
    generator, trips = np.random.default_rng(1), 0
    for _ in range(60):
        swing, cycles = int(generator.integers(1, 9)), int(generator.integers(1, 4))
        board.ask(Command.SWINGS, SwingLimit(swing, cycles).pack())
        for samples in generator.integers(-6, 7, (2, 20)):
            board.step(len(samples))
            running = [board.sample(response=sample)[0] for sample in samples]
            expected = sample_by_sample(samples, swing, cycles)
            assert (None if all(running) else running.index(False)) == expected
            trips += expected is not None
    assert 20 < trips < 100


def test_swings_are_counted_on_after_the_last_sample_of_a_step(board):
    board.ask(Command.SWINGS, SwingLimit(1.0, 1).pack())
    board.step(1)
    assert [board.sample(response=r)[0] for r in (0, 2, 0, -1, 1.5)] == [True] * 4 + [False]
    board.drain()
    assert board.status() == Status(Mode.OSCILLATION_TRIP, Stream.ENDED, 1, 1.5, 0.25, 2.5)


def test_a_full_buffer_ends_the_trace_but_not_the_control(board):
    board.step(100)
    assert all(board.sample(100))
    block, end = board.drain()
    assert len(Block.unpack(block.body).data) == 256
    assert Status.unpack(end.body) == Status(Mode.RUNNING, Stream.OVERRUN, 64)


def test_a_reply_ends_a_block_early_without_losing_a_sample(board):
    board.step(10)
    board.sample(4)
    assert board.drain() == []
    board.send(Command.STATUS)
    board.sample(6)
    first, reply, second, _ = board.drain()
    assert Status.unpack(reply.body[1:]).stream == Stream.OPEN
    assert [Block.unpack(m.body).first for m in (first, second)] == [0, 4]


def test_a_stop_in_mid_block_is_answered_at_once(board):
    board.step(100)
    board.sample(40)
    board.decoder.feed(bytes.fromhex(board.call("t 23")))
    board.send(Command.STOP)
    assert [message.kind for message in board.drain()] == [Command.STOP + 0x80]
    assert board.sample() == [False]


@pytest.mark.parametrize("size", [8, 64])
@pytest.mark.parametrize("block", [1, 7, 100])
def test_can_frames_are_full_except_at_the_end_of_a_message(board, size, block):
    board.step(250, block)
    frames = []
    for index in range(250):
        board.sample(response=(index + 0x7D00) / 2048)
        frames += map(bytes.fromhex, board.call(f"f {size}").split())
    assert all(len(frame) == size or frame.endswith(FLAG) for frame in frames)
    assert {len(frame) for frame in frames} <= {*range(9), 12, 16, 20, 24, 32, 48, 64}
    *blocks, end = Decoder().feed(b"".join(frames))
    codes = np.frombuffer(b"".join(Block.unpack(m.body).data for m in blocks), "<i2")
    assert list(codes[::2]) == list(range(0x7D00, 0x7D00 + 250))
    assert end.kind == Event.END


def test_a_request_from_before_a_reboot_does_not_open_a_session(boot):
    first, second = boot(), boot()
    first.sample(3)
    late = Open(first.open().token, 10).pack()
    assert second.ask(Command.OPEN, Open(0, 10).pack())[0] == Result.OUT_OF_SEQUENCE
    second.sample(4)
    second.ask(Command.HELLO)
    assert second.ask(Command.OPEN, late)[0] == Result.OUT_OF_SEQUENCE


def test_a_bare_device_offers_and_accepts_no_options(boot):
    board = boot("bare")
    assert board.open().capabilities == Capability.SWINGS
    assert board.ask(Command.SAVE)[0] == board.step(1) == Result.UNSUPPORTED
    assert board.step(1, flags=StepFlag.WAKE, setpoint=1.5) == Result.OUT_OF_RANGE
    board.step(1, flags=StepFlag.WAKE)
    board.sample(effort="nan")
    assert Block.unpack(board.drain()[0].body).data == bodies.pack_values([0.5])


@pytest.mark.parametrize("phase_step", [2**25, 123_456_789, 2**31 - 1])
def test_a_sine_is_true_stays_in_range_and_ends_at_its_level(boot, phase_step):
    board = boot("bare", sample_bytes=1024, has_options=True)
    board.open()
    assert board.sine(200, phase_step, amplitude=0.51) == Result.OUT_OF_RANGE
    assert board.sine(200, phase_step) == Result.OK
    played = board.setpoints(202)
    expected = 0.5 + 0.5 * np.sin(2 * np.pi * phase_step / 2**32 * np.arange(1, 200))
    assert played == pytest.approx([*expected, 0.5, 0.5, 0.5], abs=3e-6)
    assert 0 <= min(played) <= max(played) <= 1


@pytest.mark.parametrize("end", ["step", "open", "overrun"])
def test_a_sine_does_not_outlive_its_recording(boot, end):
    board = boot(has_options=True)
    board.open()
    board.sine(1000, 10**8)
    assert 0.5 not in board.setpoints(5)
    {"step": lambda: board.step(9), "open": board.open, "overrun": lambda: board.sample(40)}[end]()
    assert board.setpoints(5) == [0.5] * 5


def test_a_failed_save_is_reported(board):
    board.ask(Command.WRITE, bodies.pack_write({0: 5.0}, 10))
    assert board.ask(Command.SAVE)[0] == Result.FAILED


def test_a_buffer_that_is_too_small_is_refused(boot):
    assert boot(sample_bytes=63).process.wait() == 3
