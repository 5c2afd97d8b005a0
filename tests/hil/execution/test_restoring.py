import signal
import sqlite3
from itertools import repeat

import pytest

import hil
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"


@pytest.mark.parametrize("error", [ZeroDivisionError("oops"), KeyboardInterrupt(), SystemExit(0)])
def test_the_originals_are_restored_when_a_step_raises(tune_toy, error):
    class Failing(Toy):
        def respond(self, times, setpoint):
            if self.steps == 50:
                raise error
            return super().respond(times, setpoint)

    device = Failing()
    with pytest.raises(KeyboardInterrupt if isinstance(error, KeyboardInterrupt) else hil.RigError):
        tune_toy(device)
    assert device.calls[-3:] == [("stop", None), ("write", ORIGINALS), ("close", None)]


def test_the_originals_are_restored_even_if_stop_fails(tune_toy):
    class Unstoppable(Toy):
        def stop(self):
            raise OSError("relay stuck")

        def respond(self, times, setpoint):
            assert self.steps < 40, "overheated"
            return super().respond(times, setpoint)

    device = Unstoppable()
    with pytest.raises(
        hil.RigError, match=r"(?s)overheated.*relay stuck.*not be in its safe state"
    ):
        tune_toy(device)
    assert device.parameters == ORIGINALS


def test_a_full_disk_restores_the_originals_and_loses_nothing(tune_toy, tmp_path, monkeypatch):
    connect = sqlite3.connect

    def small_disk(*arguments, **options):
        database = connect(*arguments, **options)
        database.execute("PRAGMA max_page_count = 20")
        return database

    device = Toy()
    with monkeypatch.context() as patch:
        patch.setattr(sqlite3, "connect", small_disk)
        with pytest.raises(hil.StorageError, match="disk is full"):
            tune_toy(device)
    assert device.parameters == ORIGINALS
    assert hil.resume(tmp_path / "run.hil", report=False).steps == device.steps - 1


def test_the_originals_are_on_disk_before_the_first_write(tune_toy, tmp_path):
    class Suspicious(Toy):
        def write_parameters(self, values):
            if not self.calls:
                with hil.Journal(tmp_path / "run.hil") as journal:
                    self.journalled = journal.events("sitting")[0].data["originals"]
            super().write_parameters(values)

    tune_toy(device := Suspicious(), budget=30)
    assert device.journalled == list(ORIGINALS.values())


def test_a_write_that_does_not_take_ends_the_run_before_it_is_played(tune_toy):
    class Clamping(Toy):
        def write_parameters(self, values):
            super().write_parameters({**values, "speed": min(values["speed"], 7.0)})

    with pytest.raises(hil.RigError, match=r"speed was written as .* reads back as 7;"):
        tune_toy(device := Clamping())
    assert [name for name, _ in device.calls[-5:]] == ["write", "write", "stop", "write", "close"]


def test_a_signal_that_the_driver_swallows_still_ends_the_run(tune_toy):
    class Swallowing(Toy):
        def respond(self, times, setpoint):
            try:
                if self.steps == 40:
                    signal.raise_signal(signal.SIGTERM)
            except BaseException:
                raise hil.LinkError("the read failed") from None
            return super().respond(times, setpoint)

    with pytest.raises(KeyboardInterrupt):
        tune_toy(device := Swallowing())
    assert (device.steps, device.parameters) == (40, ORIGINALS)


def test_a_step_that_yields_only_empty_blocks_is_stopped(tune_toy, monkeypatch):
    class Silent(Toy):
        def step(self, setpoint, hold):
            return repeat(hil.Trace([], []))

    monkeypatch.setattr("hil.execution.safe_device.SILENCE_BEYOND_HOLD", -1.999)
    with pytest.raises(hil.RigError, match="no sample has come"):
        tune_toy(device := Silent())
    assert len(device.details("stop")) > 20


@pytest.mark.skipif(not hasattr(signal, "SIGTSTP"), reason="there is no Ctrl-Z here")
def test_ctrl_z_ends_a_run_on_hardware_in_place_of_freezing_it(tune_toy):
    class Suspended(Toy):
        def respond(self, times, setpoint):
            if self.steps == 9 and callable(signal.getsignal(signal.SIGTSTP)):
                signal.raise_signal(signal.SIGTSTP)
            return super().respond(times, setpoint)

    with pytest.raises(KeyboardInterrupt):
        tune_toy(device := Suspended(), budget=50)
    assert (device.steps, device.parameters) == (9, ORIGINALS)
