from hil.devices.native.bodies import REPLY, Command, Event, Mode, Result
from tests.firmware.fuzzing import compare_devices, shake_c_library, shake_python_decoder


def test_c_library_and_emulator_send_the_same_bytes(sine_harness):
    seen = compare_devices(sine_harness, seed=1, count=5000, has_sine=True)
    assert all(seen[command + REPLY, Result.OK] for command in Command)
    assert all(seen[Command.STEP + REPLY, result] for result in set(Result) - {Result.FAILED})
    ends = (Mode.RUNNING, Mode.RESPONSE_TRIP, Mode.EFFORT_TRIP, Mode.OSCILLATION_TRIP)
    assert all(seen[Event.END, mode] for mode in ends)


def test_both_refuse_a_sine_alike_if_they_lack_it(harness):
    seen = compare_devices(harness, seed=2, count=1000, has_sine=False)
    assert seen[Command.SINE + REPLY, Result.UNSUPPORTED]
    assert not seen[Command.SINE + REPLY, Result.OK]


def test_c_library_survives_any_order_of_calls(sine_harness):
    seen = shake_c_library(sine_harness, seed=1, count=3000)
    assert min(seen[Event.SAMPLES], seen[Event.END]) > 50


def test_python_decoder_passes_exactly_the_undamaged_messages():
    assert 1000 < shake_python_decoder(seed=1, count=5000) < 2500
