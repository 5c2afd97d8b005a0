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


def true_peak(parameters):
    sensitivity = control.feedback(1, machine.open_loop(**parameters))
    return abs(sensitivity(np.exp(1j * np.geomspace(1e-3, 3.1, 2000)))).max()


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    return hil.tune(rig_with(folder, "law"), out=folder / "run.hil")


def test_a_few_passes_meet_the_requirements_on_the_true_loop(tuned):
    peak = true_peak(tuned.parameters)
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
    outcome = hil.tune(rig, budget=100, out=tmp_path / "run.hil", report=False)
    assert "the model-free search took over" in outcome.model["handover"]
    assert outcome.grade < outcome.baseline - 1


def test_without_a_law_probes_lead_to_the_same_result_also_after_a_pause(tuned, tmp_path):
    rig = machine.write_rig(tmp_path, *TESTS)
    cut_short = hil.tune(rig, budget=50, out=tmp_path / "run.hil", report=False)
    assert cut_short.grade > tuned.grade + 1
    outcome = hil.resume(cut_short.run, budget=2000, report=False)
    assert true_peak(outcome.parameters) < 1.6
    assert (outcome.requirements_met, outcome.trips, outcome.model["handover"]) == (True, 0, None)
    assert outcome.grade < tuned.grade + 0.3
    assert outcome.trials < 25
    assert hil.replay(outcome.run).parameters == outcome.parameters


def test_a_start_that_is_too_slow_for_the_band_is_designed_on(tmp_path):
    rig = machine.write_rig(tmp_path, machine.LOAD, machine.MARGINS.replace("[0.5", "[2.5"))
    outcome = hil.tune(rig, out=tmp_path / "run.hil", report=False)
    assert outcome.tests[-1]["before"]["peak_sensitivity"] is None
    assert (outcome.requirements_met, outcome.model["handover"]) == (True, None)


def test_a_start_whose_margins_cannot_be_measured_is_left_to_the_search(tmp_path):
    rig = machine.write_rig(tmp_path, machine.LOAD, machine.MARGINS.replace("120.0", "2.0"))
    outcome = hil.tune(rig, budget=40, out=tmp_path / "run.hil", report=False)
    assert "end the band higher, so the model-free search took over" in outcome.model["handover"]
    assert outcome.model["handover"] in outcome.notices
