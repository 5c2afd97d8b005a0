"""Never the wrong device, and never two owners."""

import math
import shutil
from functools import partial

import pytest

import hil
from hil.core.device import Description
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"
OTHERS = {"speed": 11.0, "damping": 0.5}


class Named(Toy):
    def __init__(self, identity):
        super().__init__()
        self.identity = identity

    def describe(self):
        return Description("toy", {}, 0.02, identity=self.identity)


def holding(values, device=None):
    device = device or Toy()
    device.parameters = dict(values)
    return device


class Mortal(Toy):
    """After step `last` the host dies, as far as the device can tell."""

    last = 30

    def write_parameters(self, values):
        if self.steps >= self.last:
            raise OSError("killed")
        super().write_parameters(values)


@pytest.fixture
def killed(tune_toy, tmp_path):
    """A device on trial values, and the run that left it so."""
    with pytest.raises(hil.RigError, match="killed"):
        tune_toy(device := Mortal(), budget=100, out=tmp_path / "first.hil")
    assert device.parameters != ORIGINALS
    device.last = math.inf
    return device, tmp_path / "first.hil"


@pytest.mark.parametrize(
    ("first", "second", "names"),
    [
        (Named("servo 17"), Named("heater 4"), "'servo 17'.*'heater 4'"),
        (Toy(), holding(OTHERS), "speed = 6, damping = 0.95.*speed = 11, damping = 0.5"),
    ],
)
def test_another_device_is_refused_unless_forced(tune_toy, monkeypatch, first, second, names):
    outcome = tune_toy(first, budget=100)
    monkeypatch.setattr(toy, "plugged_in", second)
    for command in (hil.apply, partial(hil.resume, budget=200)):
        with pytest.raises(hil.InputError, match=f"{names}.*--force"):
            command(outcome.run)
    assert {name for name, _ in second.calls} == {"close"}
    hil.apply(outcome.run, force=True)
    assert second.parameters == outcome.parameters


def test_tuning_the_other_device_does_not_make_it_the_first(tune_toy, tmp_path):
    first = tune_toy(Toy(), budget=40)
    tune_toy(holding(OTHERS), budget=40, out=tmp_path / "other.hil")
    with pytest.raises(hil.InputError, match="another unit"):
        hil.apply(first.run)


@pytest.mark.parametrize(
    ("first", "second"), [(Named("servo"), Named("heater")), (Toy(), holding(OTHERS))]
)
def test_a_device_that_takes_the_place_in_mid_run_is_not_touched(
    tune_toy, monkeypatch, first, second
):
    def swap(record):
        if getattr(record, "number", 0) == 20:
            monkeypatch.setattr(toy, "plugged_in", second)
            monkeypatch.setattr(first, "step", unplugged)

    def unplugged(setpoint, hold):
        raise hil.LinkLostError("the port is gone")

    with pytest.raises(hil.RigError, match=r"'heater' answers in place of 'servo'|may be another"):
        tune_toy(first, listener=swap)
    assert {name for name, _ in second.calls} == {"close"}


@pytest.mark.parametrize("is_simulated", [False, True])
def test_only_simulations_can_be_tuned_twice_at_once(tune_toy, tmp_path, is_simulated):
    seen = []

    def tune_again(record):
        if getattr(record, "number", 0) == 20:
            try:
                seen.append(hil.check(tmp_path / "toy.toml").findings[0].detail)
            except hil.InputError as error:
                seen.append(str(error))

    table = f"simulated = {str(is_simulated).lower()}"
    tune_toy(Toy(), table=table, budget=40, listener=tune_again)
    assert ("answers" if is_simulated else "in use by another run") in seen[0]


@pytest.mark.parametrize("is_deleted", [False, True])
def test_a_new_run_restores_what_a_killed_one_did_not(tune_toy, killed, is_deleted):
    device, first = killed
    if is_deleted:
        first.unlink()
    outcome = tune_toy(device, budget=40)
    assert outcome.start == device.parameters == ORIGINALS
    assert f"{first} never gave the device its own parameters back" in outcome.notices[0]


def test_values_set_by_hand_after_a_kill_are_kept(tune_toy, killed):
    outcome = tune_toy(device := holding(OTHERS, killed[0]), budget=40)
    assert device.parameters == OTHERS
    assert "(speed = 6, damping = 0.95); what it holds now counts" in outcome.notices[0]


def test_an_old_run_does_not_undo_a_later_apply(tune_toy, killed):
    device, first = killed
    later = tune_toy(device, budget=100)
    hil.apply(later.run)
    resumed = hil.resume(first, report=False)
    assert device.parameters == later.parameters != ORIGINALS
    assert f"the result of {later.run}, applied since" in resumed.notices[0]
    assert hil.apply(first).notices == [
        f"this replaces the result of {later.run}, which the device held"
    ]


def test_the_run_file_alone_is_enough_to_restore(killed, tmp_path, monkeypatch):
    device, first = killed
    monkeypatch.setenv("HIL_STATE_DIR", shutil.copy(first, tmp_path / "no folder").as_posix())
    (notice,) = hil.resume(first, report=False).notices
    assert (device.parameters, "cannot be written" in notice) == (ORIGINALS, True)


def test_a_step_under_values_that_another_has_written_does_not_count(tune_toy, stored_steps):
    device, meddled = Toy(), []

    def meddle(record):
        if getattr(record, "purpose", None) == "verify" and not meddled:
            meddled.append(record.number + 1)
            device.parameters["damping"] = 0.3

    outcome = tune_toy(device, budget=200, listener=meddle)
    (lost,) = [step for step in stored_steps() if step.played.fault]
    assert (lost.number, lost.grade) == (meddled[0], None)
    assert "damping was read back as 0.3" in outcome.notices[0]
