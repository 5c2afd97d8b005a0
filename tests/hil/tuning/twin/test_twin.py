"""The search on a simulation. The oven stands in for plants whose steps take longer to fit."""

import sys

import pytest

import hil
from hil.core.records import Event
from tests.hil.tuning.test_resume import contents, run_with_kills, same
from tests.hil.tuning.twin import oven
from tests.hil.tuning.twin.oven import PID, Oven

LAW = """
def control(p, state, setpoint, reading, period):
    error = setpoint - reading
    state[0] += period * p.I * error
    return {cast}(p.P * error + state[0])

def plain_python(value):
    return value
"""


@pytest.fixture(autouse=True)
def short_thinking(monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.FEWEST_GENERATIONS", 5)
    monkeypatch.setattr("hil.tuning.methods.choice.is_designed", lambda *_: False)


@pytest.fixture
def tune_oven(tmp_path, monkeypatch):
    def tune(model=PID, device=None, **options):
        monkeypatch.setattr(oven, "plugged_in", device or Oven())
        (rig := tmp_path / "oven.toml").write_text(oven.RIG.format(model=model))
        defaults = {"strategy": "twin", "budget": 70, "out": tmp_path / "run.hil", "report": False}
        return hil.tune(rig, **(defaults | options))

    return tune


def plans_of(outcome):
    with hil.Journal(outcome.run) as journal:
        return [event.data for event in journal.events("plan")]


@pytest.mark.parametrize("reports_effort", [True, False])
def test_a_few_cautious_passes_tune_a_device_known_only_by_its_traces(tune_oven, reports_effort):
    device = Oven(reports_effort)
    outcome = tune_oven(device=device)
    assert outcome.grade < 2.2 < 5.5 < outcome.baseline
    assert (outcome.trips, outcome.notices) == (0, [])
    assert device.parameters == Oven().parameters
    [plant] = outcome.model["plants"]
    assert plant["constants"]["gain"] == pytest.approx(2, rel=0.05)
    assert outcome.model["expected"] == pytest.approx(outcome.grade, abs=0.5)


def test_the_device_waits_in_its_safe_state_while_the_twin_thinks(tune_oven):
    device, seen = Oven(), set()

    def listen(record):
        if isinstance(record, Event) and record.kind == "thinking":
            seen.add((record.data["about"], device.calls[-1]))

    tune_oven(device=device, listener=listen)
    assert seen == {("fitting the model", "stop"), ("searching on the model", "stop")}


def test_the_valve_is_learnt_from_its_slow_start(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.GENERATIONS_PER_PARAMETER", 0.2)
    text = hil.load_rig("valve").text.replace("# drift = 0.1", "gain = 40.0\ndamping = 0.3\n#")
    (rig := tmp_path / "valve.toml").write_text(text)
    outcome = hil.tune(rig, "twin", 250, out=tmp_path / "run.hil", report=False)
    found = plans_of(outcome)[-1]["plants"][0]["constants"]
    truth = {"gain": 40, "damping": 0.3, "natural_frequency": 260, "noise": 0.003}
    assert {name: found[name] for name in truth} == pytest.approx(truth, rel=0.1)
    assert outcome.grade < outcome.baseline - 2


@pytest.mark.parametrize("cast", ["float", "plain_python"])
def test_the_users_own_law_serves_and_a_replay_never_loads_it(
    tune_oven, tmp_path, monkeypatch, cast
):
    # Plain Python is slow.
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.optimiser.ENSEMBLE", 3)
    (law := tmp_path / f"law_{cast}.py").write_text(LAW.format(cast=cast))
    outcome = tune_oven(f'[model]\nplant = "second-order"\ncontroller = "law_{cast}:control"')
    assert outcome.grade < 2.5
    law.write_text("raise SystemExit('it was loaded')")
    del sys.modules[law.stem]
    assert same(hil.replay(outcome.run), outcome)
    assert law.stem not in sys.modules


def test_a_wrong_model_is_named_and_the_model_free_search_takes_over(tune_oven):
    swapped = PID.replace('P = "kp", I = "ki"', 'P = "ki", I = "kd"')
    outcome = tune_oven(swapped, budget=200)
    [notice] = outcome.notices
    assert "model" in notice
    assert notice.endswith("so the model-free search took over")
    assert plans_of(outcome)[-1]["problem"]
    assert outcome.grade < outcome.baseline - 1


def test_without_a_budget_it_ends_early_and_an_extension_is_used(tune_oven):
    outcome = tune_oven(budget=None)
    assert outcome.steps < 140
    assert hil.resume(outcome.run, 220, report=False).steps > outcome.steps + 60


def test_a_broken_run_equals_an_unbroken_one(tmp_path):
    options = {"rig": "servo", "strategy": "twin", "budget": 80, "cautious": True}
    whole = hil.tune(out=tmp_path / "whole.hil", report=False, **options)
    assert same(run_with_kills(tmp_path / "broken.hil", 17, **options), whole)
    assert contents(tmp_path / "broken.hil") == contents(tmp_path / "whole.hil")
    assert len(plans_of(whole)) > 1


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ('[model]\nnames = { P = "x" }', r"twin needs the controller's law; add \[model\]"),
        (PID.replace("second-order", "second order"), "model.plant: .* mean 'second-order'"),
        (PID.replace('"pid"', '"pi"'), "model.controller: .* did you mean 'pid'"),
        (PID.replace('"kp"', '"x"'), r"pid has no parameter 'x'.*\[model.names\]"),
        (PID.replace("P =", "p ="), r"model.names.p: \[parameters\] has no such entry"),
        (PID + '\nform = "serial"', "model.form: .* did you mean 'series'"),
        (PID.replace('"ki"', '"kp"'), "two parameters stand for the same"),
        (PID + "\neffort_range = [1, -1]", r"model.effort_range: must be \[lowest, highest\]"),
        (PID.replace('"pid"', '"missing:law"'), "importing missing"),
        (PID.replace('"pid"', '"math:sin"'), r"math:sin\(p, state, .* raised TypeError"),
    ],
)
def test_a_bad_model_is_refused_before_anything_moves(tune_oven, tmp_path, model, message):
    device = Oven()
    with pytest.raises(hil.InputError, match=message):
        tune_oven(model, device)
    assert device.calls == []
    assert not (tmp_path / "run.hil").exists()
