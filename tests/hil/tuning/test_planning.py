import re

import pytest

import hil
from tests.hil.toy import Toy


def least_in(refusal):
    return re.search(r"give at least (\w+)", str(refusal.value))[1]


@pytest.mark.parametrize(
    ("rig", "strategy", "budget"),
    [
        ("heater", "model-free", 20),
        ("heater", "hooke-jeeves", 20),
        ("heater", None, 1),
        ("valve", "cma", 5),
        ("servo-trade-off", None, 5),
        ("two-heaters", None, 5),
    ],
)
@pytest.mark.usefixtures("short_designs")
def test_the_least_budget_that_is_named_holds_a_trial(tmp_path, rig, strategy, budget):
    run = tmp_path / "run.hil"
    with pytest.raises(hil.InputError, match="too small for one trial") as refusal:
        hil.tune(rig, strategy, budget, out=run)
    assert not run.exists()
    outcome = hil.tune(rig, strategy, least := int(least_in(refusal)), out=run, report=False)
    with hil.Journal(run) as journal:
        assert len({step.parameters for step in journal.steps()}) > 1
    assert outcome.steps <= least


def test_the_least_duration_that_is_named_holds_a_trial(tune_toy, monkeypatch):
    device = Toy()
    monkeypatch.setattr("hil.execution.supervisor.monotonic", lambda: 2.0 * device.steps)
    with pytest.raises(hil.InputError, match="too short for one trial") as refusal:
        tune_toy(device, strategy="cma", duration="20s")
    assert (device.steps, least_in(refusal)) == (0, "60s")
    assert tune_toy(device, strategy="cma", duration="60s").trials > 0


def test_a_simulation_whose_time_ran_out_has_no_result_and_can_go_on(tmp_path):
    with pytest.raises(hil.InputError, match=r"duration ran out before one trial.*--duration"):
        hil.tune("servo", "cma", duration=1e-6, out=tmp_path / "run.hil")
    assert hil.resume(tmp_path / "run.hil", 60, report=False).trials > 0
