from hil.devices.native.codes import REPLY, TRIPS, Command, Event, Mode, Result
from tests.firmware.fuzzing import compare_devices, shake_c_library, shake_python_decoder


def test_c_library_and_emulator_send_the_same_bytes(full_harness):
    seen = compare_devices(full_harness, seed=1, count=5000, has_options=True)
    assert all(seen[command + REPLY, Result.OK] for command in Command)
    assert all(seen[Command.STEP + REPLY, result] for result in set(Result) - {Result.FAILED})
    assert all(seen[Event.END, mode] for mode in (Mode.RUNNING, *TRIPS))


def test_both_refuse_alike_what_they_lack(harness):
    seen = compare_devices(harness, seed=2, count=1000, has_options=False)
    for command in range(Command.SINE, max(Command) + 1):
        assert seen[command + REPLY, Result.UNSUPPORTED]
        assert not seen[command + REPLY, Result.OK]


def test_c_library_survives_any_order_of_calls(full_harness):
    seen = shake_c_library(full_harness, seed=1, count=3000)
    assert min(seen[Event.SAMPLES], seen[Event.END]) > 50


def test_python_decoder_passes_exactly_the_undamaged_messages():
    assert 1000 < shake_python_decoder(seed=1, count=5000) < 2500
