"""A driver that hangs, and the signals that end a process."""

import ctypes
import signal
import time

import pytest

import hil
from hil.execution.safe_device import SafeDevice
from tests.hil import processes, toy
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"
IMPATIENT = "stop_timeout = 0.12"


def hang():
    while True:
        try:
            time.sleep(1)
        except Exception:
            continue


class Hanging(Toy):
    """From its ninth step on, the named methods never return. That step raises `number`."""

    def __init__(self, *methods, number=None):
        super().__init__()
        self.methods, self.number = methods, number

    def note(self, name, detail=None):
        super().note(name, detail)
        if self.steps >= 9 and name in self.methods:
            hang()
        if self.steps == 9 and name == "step" and self.number:
            signal.raise_signal(self.number)


@pytest.mark.parametrize("number", [signal.SIGTERM, None])
def test_a_stop_that_hangs_is_given_up_and_the_originals_are_restored(tune_toy, number):
    device = Hanging("stop", number=number)
    with pytest.raises(hil.RigError, match=r"hangs in stop.*are restored.*make it safe by hand$"):
        tune_toy(device, table=IMPATIENT, budget=60)
    assert device.parameters == ORIGINALS


def test_when_everything_hangs_the_last_words_name_the_originals(tune_toy, monkeypatch):
    monkeypatch.setattr("hil.execution.safe_device.GRACE", 0.01)
    device = Hanging("stop", "write", "close", number=signal.SIGINT)
    with pytest.raises(hil.RigError, match=r"safe by hand.*speed = 6, damping = 0.95; `hil resume"):
        tune_toy(device, table=IMPATIENT)


def test_a_close_that_hangs_does_not_keep_the_result(tune_toy):
    assert tune_toy(Hanging("close"), table=IMPATIENT, budget=40).steps > 9


def test_a_slow_stop_is_waited_for_while_nobody_asks_to_end(tune_toy):
    class Slow(Toy):
        def stop(self):
            time.sleep(0.4)
            super().stop()

    tune_toy(device := Slow(), table="stop_timeout = 0.2", budget=40)
    assert device.calls[-3:] == [("stop", None), ("write", ORIGINALS), ("close", None)]


def test_a_slow_disk_is_not_taken_for_a_driver_that_hangs(tune_toy, monkeypatch):
    device, add_write = Hanging(number=signal.SIGINT), hil.Journal.add_write

    def slowly(journal, *write):
        time.sleep(0.8 * (device.steps == 9))
        add_write(journal, *write)

    monkeypatch.setattr(hil.Journal, "add_write", slowly)
    with pytest.raises(KeyboardInterrupt):
        tune_toy(device, table="stop_timeout = 0.4")
    assert device.calls[-2:] == [("write", ORIGINALS), ("close", None)]


def test_one_of_two_devices_that_hangs_in_stop_still_gets_its_originals(tune_toy, monkeypatch):
    left, right = Hanging("stop"), Toy()
    monkeypatch.setattr(toy, "pair", {"left": left, "right": right})
    with pytest.raises(hil.RigError, match=r"^case left: its driver hangs in stop.*by hand$"):
        tune_toy(None, toy.PAIR, table=IMPATIENT, budget=80)
    assert left.parameters == right.parameters == ORIGINALS


@pytest.mark.parametrize("name", ["SIGXCPU", "SIGUSR1", "SIGVTALRM", "SIGPWR", "SIGRTMAX"])
def test_every_fatal_signal_restores(tune_toy, name):
    if (number := getattr(signal, name, None)) is None:
        pytest.skip("this system has no such signal")
    with pytest.raises(KeyboardInterrupt):
        tune_toy(device := Hanging(number=number))
    assert device.calls[-3:] == [("stop", None), ("write", ORIGINALS), ("close", None)]
    assert signal.getsignal(number) == signal.SIG_DFL


@pytest.mark.skipif(not hasattr(signal, "SIGUSR2"), reason="this system has no such signal")
def test_a_signal_that_the_program_uses_is_left_to_it(tune_toy):
    heard = []
    former = signal.signal(signal.SIGUSR2, lambda *_: heard.append(True))
    try:
        assert tune_toy(Hanging(number=signal.SIGUSR2), budget=40).steps > 9
    finally:
        signal.signal(signal.SIGUSR2, former)
    assert heard


class StuckInC(toy.LastingToy):
    def stop(self):
        super().stop()
        library, mutex = ctypes.CDLL(None), ctypes.create_string_buffer(128)
        library.pthread_mutex_init(mutex, None)
        library.pthread_mutex_lock(mutex)
        library.pthread_mutex_lock(mutex)


def stuck_in_c():
    return StuckInC("toy.log")


@pytest.mark.skipif(not hasattr(signal, "pthread_kill"), reason="it needs POSIX threads")
def test_a_stop_that_cannot_be_interrupted_ends_the_process_after_restoring(tmp_path):
    rig = toy.write_rig(tmp_path, device=IMPATIENT)
    rig.write_text(rig.read_text().replace("tests.hil.toy:connect", f"{__name__}:stuck_in_c"))
    ended = processes.run(tmp_path, "tune", rig, "--strategy", "cma", "--budget", 40)
    assert ended.returncode == 3
    assert ended.stderr.splitlines()[-1].endswith("so make it safe by hand")
    assert toy.logged(tmp_path / "toy.log")[-2:] == [("stop", None), ("write", ORIGINALS)]


def test_a_device_that_falls_silent_is_said_to_be_running_still(tmp_path, monkeypatch):
    class Silent(Toy):
        def note(self, name, detail=None):
            raise hil.LinkLostError("no reply")

    monkeypatch.setattr(toy, "plugged_in", Silent())
    device = SafeDevice.of(hil.load_rig(toy.write_rig(tmp_path)))
    with pytest.raises(hil.RigError, match=r"no reply.*may still be running.*trial parameters"):
        device.leave((6.0, 0.95))
    device.close()


def test_an_interrupted_save_says_that_it_may_have_happened(tune_toy):
    class Saving(Toy):
        def save_parameters(self):
            signal.raise_signal(signal.SIGINT)

    outcome = tune_toy(device := Saving(), budget=100)
    with pytest.raises(KeyboardInterrupt) as ended:
        hil.apply(outcome.run, save=True)
    assert "may have been saved" in ended.value.__notes__[-1]
    assert device.parameters == ORIGINALS != outcome.parameters
