import re
import shutil
import sqlite3
from contextlib import closing, suppress
from dataclasses import replace

import pytest

import hil
import strategies
from hil.devices.sim import SimDevice
from hil.journal import Journal
from tests.hil import toy
from tests.hil.toy import ORIGINALS, Toy

STRATEGY = "cma"
FREE = {"strategy": "model-free"}


class Killed(BaseException):
    pass


def same(first, second):
    return replace(first, run="", notices=[]) == replace(second, run="", notices=[])


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        steps = database.execute("SELECT purpose, trial, parameters, response, grade FROM steps")
        events = (
            "SELECT after_step, kind, data FROM events WHERE kind NOT IN ('sitting', 'restored')"
        )
        return steps.fetchall(), database.execute(events).fetchall()


def run_with_kills(path, every, **options):
    """Dies after every few records, right after they were stored."""
    stored = 0

    def dying(add):
        def add_and_die(journal, *arguments):
            nonlocal stored
            result = add(journal, *arguments)
            if arguments[0] not in ("sitting", "restored") and (stored := stored + 1) % every == 0:
                raise Killed
            return result

        return add_and_die

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Journal, "add_step", dying(Journal.add_step))
        patch.setattr(Journal, "add_event", dying(Journal.add_event))
        with suppress(Killed):
            hil.tune(out=path, report=False, **options)
        while True:
            with suppress(Killed):
                return hil.resume(path, report=False)


@pytest.fixture
def played(monkeypatch):
    setpoints, step = [], SimDevice.step
    monkeypatch.setattr(SimDevice, "step", lambda s, to, t: setpoints.append(to) or step(s, to, t))
    return setpoints


@pytest.mark.parametrize(
    ("every", "options"),
    [
        (1, {"rig": "servo", "budget": 60, **FREE}),
        (41, {"rig": "heater", "budget": 170, "cautious": True, **FREE}),
        (53, {"rig": "transfer-function", "budget": 250, "repeats": 5, **FREE}),
        (191, {"rig": "valve", "budget": 560, **FREE}),
        *[
            (47, {"rig": "servo", "budget": 130, "strategy": name})
            for name in strategies.names()
            if name != "auto"
        ],
    ],
)
def test_a_broken_run_equals_an_unbroken_one_and_plays_no_step_twice(
    tmp_path, played, every, options
):
    broken = run_with_kills(tmp_path / "broken.hil", every, **options)
    assert len(played) == broken.steps
    whole = hil.tune(out=tmp_path / "whole.hil", report=False, **options)
    assert same(broken, whole)
    assert contents(broken.run) == contents(whole.run)
    assert same(hil.replay(broken.run), whole)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    run = tmp_path_factory.mktemp("finished") / "run.hil"
    return hil.tune("servo", "model-free", 160, out=run, report=False)


@pytest.fixture
def finished(original, tmp_path):
    """A copy, which the test may extend."""
    return replace(original, run=str(shutil.copy(original.run, tmp_path)))


def test_a_finished_run_is_not_played_again(finished, played):
    assert same(hil.resume(finished.run, report=False), finished)
    assert same(hil.resume(finished.run, 160, report=False), finished)
    assert not played


def test_a_run_can_be_extended_again_and_again(finished, played):
    before = contents(finished.run)[0]
    longer = hil.resume(finished.run, 240, report=False)
    longest = hil.resume(finished.run, 320, report=False)
    assert 160 < longer.steps <= 240 < longest.steps == finished.steps + len(played) <= 320
    assert longest.trials > longer.trials > finished.trials
    assert contents(finished.run)[0][: len(before)] == before
    assert same(hil.replay(finished.run), longest)


@pytest.mark.parametrize("more", [15, 30, 80])
def test_a_short_extension_does_not_lose_the_result(finished, more):
    longer = hil.resume(finished.run, finished.steps + more, report=False)
    assert longer.improved
    assert longer.verified
    assert longer.parameters == finished.parameters or longer.grade < finished.grade
    assert longer.steps <= finished.steps + more


def test_a_run_whose_budget_went_to_faults_can_be_extended(tune_toy, tmp_path):
    class Stuttering(Toy):
        def step(self, setpoint, hold):
            return list(super().step(setpoint, hold))[: 4 if self.steps > 15 else 1]

    with pytest.raises(hil.InputError, match=r"the budget ran out before one trial.*hil resume"):
        tune_toy(Stuttering(), budget=30)
    assert hil.resume(tmp_path / "run.hil", 400, report=False).improved


def test_a_warm_start_waits_until_a_killed_run_has_restored_its_device(tune_toy, tmp_path):
    earlier = tune_toy(Toy(), budget=100)
    with closing(sqlite3.connect(earlier.run)) as database, database:
        database.execute("DELETE FROM events WHERE kind = 'restored'")
    with pytest.raises(hil.InputError, match="`hil resume` it first"):
        tune_toy(Toy(), from_run=earlier.run, out=tmp_path / "warm.hil")


def test_a_budget_that_is_already_spent_is_refused(finished):
    with pytest.raises(hil.InputError, match=f"total, and {finished.steps} steps are played"):
        hil.resume(finished.run, 100)


def test_a_run_that_would_now_go_otherwise_says_so_and_goes_on(tmp_path, monkeypatch, played):
    finished = hil.tune("servo", "cma", 400, out=tmp_path / "run.hil", report=False)
    played.clear()
    monkeypatch.setattr("strategies.cma.DEFAULT_SPREAD", 0.123)
    assert same(hil.replay(finished.run), finished)
    longer = hil.resume(finished.run, 900, report=False)
    assert re.search(r"step \d+ had kp = .*went on from the stored measurements", longer.notices[0])
    assert longer.steps == finished.steps + len(played) <= 900
    assert longer.grade < finished.grade + 0.3
    assert same(hil.replay(finished.run), longer)


def test_an_extension_hands_back_what_the_device_holds_by_then(tune_toy):
    outcome = tune_toy(device := Toy())
    hil.apply(outcome.run)
    assert hil.resume(outcome.run, 800, report=False).start == ORIGINALS
    assert device.parameters == outcome.parameters


def test_a_warm_start_begins_where_the_earlier_run_ended(tune_toy, tmp_path):
    earlier = tune_toy(Toy(), budget=1000)
    warm = tune_toy(device := Toy(), budget=150, from_run=earlier.run, out=tmp_path / "warm.hil")
    cold = tune_toy(Toy(), budget=150, out=tmp_path / "cold.hil")
    assert warm.grade < earlier.grade + 0.3 < cold.grade
    assert warm.start == ORIGINALS
    assert device.details("write")[1]["speed"] < 10 < 15 < earlier.parameters["speed"]
    shutil.move(earlier.run, tmp_path / "gone.hil")
    assert same(hil.replay(warm.run), warm)


def test_a_warm_start_keeps_to_the_new_bounds(tune_toy, tmp_path):
    earlier = tune_toy(device := Toy())
    narrower = toy.write_rig(tmp_path)
    narrower.write_text(narrower.read_text().replace("max = 40.0", "max = 9.0"))
    device.calls.clear()
    hil.tune(narrower, budget=150, from_run=earlier.run, out=tmp_path / "warm.hil", report=False)
    assert max(write["speed"] for write in device.details("write")) == 9


def test_a_warm_start_from_another_controller_is_refused(tune_toy, finished, tmp_path):
    with pytest.raises(hil.InputError, match="kp, ki, kd, none of which"):
        tune_toy(Toy(), from_run=finished.run, out=tmp_path / "warm.hil")


def test_a_run_of_another_build_goes_on_from_its_measurements_and_then_exactly(
    finished, monkeypatch, played
):
    monkeypatch.setattr("hil.tuning.run.present_build", lambda: "another")
    longer = hil.resume(finished.run, 400, report=False)
    assert "recorded by another version" in longer.notices[0]
    assert longer.grade < finished.grade + 0.3
    longest = hil.resume(finished.run, 500, report=False)
    assert set(longest.notices) <= {longest.interval_doubt}
    assert longest.steps == finished.steps + len(played)


def test_a_setting_of_a_newer_version_is_named(finished):
    with closing(sqlite3.connect(finished.run)) as database, database:
        database.execute(
            "UPDATE run SET value = json_set(value, '$.new', 1) WHERE key = 'settings'"
        )
    with pytest.raises(hil.InputError, match="'new', so it was made by a newer version"):
        hil.resume(finished.run, 400)
