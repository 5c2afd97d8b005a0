"""Design on the measured frequency response, judged on the true loop by python-control."""

from pathlib import Path

import control
import numpy as np
import pytest

import hil
from tests.hil import machine, processes

TESTS = (machine.MOVE, machine.LOAD, machine.MARGINS, "[robustness]\npeak_sensitivity = 1.6\n")


def rig_with(folder, law):
    return machine.write_rig(folder, *TESTS, f'[model]\ncontroller = "tests.hil.machine:{law}"\n')


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    return hil.tune(rig_with(folder, "law"), out=folder / "run.hil")


def test_a_few_passes_meet_the_requirements_on_the_true_loop(tuned):
    loop = machine.open_loop(**tuned.parameters)
    peak = abs(control.feedback(1, loop)(np.exp(1j * np.geomspace(1e-3, 3.1, 2000)))).max()
    assert peak < 1.6
    assert tuned.robustness["peak_sensitivity"] == pytest.approx(peak, rel=0.05)
    assert (tuned.requirements_met, tuned.trips, tuned.model["handover"]) == (True, 0, None)
    assert tuned.trials <= 6
    assert tuned.grade < min(4.0, tuned.model["expected"] + 0.3)  # the best gains give 3.7


def test_the_run_replays_and_says_what_the_design_rests_on(tuned):
    out = processes.run(Path(tuned.run).parent, "replay", tuned.run).stdout
    assert "The design on the measured frequency response expected a grade of" in out
    assert "rests on the measured frequency response" in Path(tuned.report).read_text("utf-8")


def test_a_larger_budget_goes_on_from_the_design(tuned, tmp_path):
    (copy := tmp_path / "run.hil").write_bytes(Path(tuned.run).read_bytes())
    longer = hil.resume(copy, budget=tuned.steps + 80, report=False)
    assert longer.steps > tuned.steps
    assert longer.grade < tuned.grade + 0.3


def test_a_wrong_law_is_given_up(tmp_path):
    rig = rig_with(tmp_path, "wrong_law")
    outcome = hil.tune(rig, budget=200, out=tmp_path / "run.hil", report=False)
    assert "the model-free search took over" in outcome.model["handover"]
    assert outcome.grade < outcome.baseline - 1
