"""The model of a `twin` run."""

from pathlib import Path

import pytest

import hil
from hil.reports.html import write_run_page
from hil.reports.html.charts import time_unit
from tests.hil.reports import runs
from tests.hil.reports.html.reading import figures, words
from tests.hil.tuning.twin import oven


@pytest.fixture
def tune_twin(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.FEWEST_GENERATIONS", 1)
    monkeypatch.setattr("hil.tuning.methods.choice.is_designed", lambda *_: False)
    monkeypatch.setattr(oven, "plugged_in", oven.Oven())
    (rig := tmp_path / "oven.toml").write_text(oven.RIG.format(model=oven.PID), "utf-8")
    return lambda: hil.tune(rig, "twin", budget=60, out=tmp_path / "run.hil")


def test_the_page_gives_the_fitted_plant_and_what_it_expected(tune_twin):
    outcome = tune_twin()
    text, [plant] = words(Path(outcome.report)), outcome.model["plants"]
    assert f"expected a grade of {outcome.model['expected']:.2f}" in text
    assert f"second-order < 0.1 % gain = {plant['constants']['gain']:.3g}" in text


def test_the_page_says_why_the_model_was_given_up(tune_twin, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.simulated.planner.WORST_MISFIT", 0.0)
    outcome = tune_twin()
    page = Path(outcome.report)
    assert f"The model was given up: {outcome.model['handover']}." in words(page)
    assert "expected a grade" not in words(page)

    runs.change(outcome.run, "DELETE FROM events WHERE kind = 'result'")
    write_run_page([Path(outcome.run)], page)
    assert "There is no verified result yet" in words(page)


GOAL = """
device = { driver = "sim", plant = "heater", controller = "pid" }
parameters = { kp = { start = 1.5 }, ki = { start = 0.01 }, kd = { start = 0.0 } }
experiment = { levels = [50.0, 60.0], unit = "K", effort_unit = "%" }
quality = { goal = "load" }
robustness = { phase_margin = 40 }
model = { controller = "pid" }
"""


@pytest.mark.usefixtures("short_designs")
def test_a_design_keeps_what_is_predicted_apart_from_what_is_measured(tmp_path):
    (rig := tmp_path / "goal.toml").write_text(GOAL)
    outcome = hil.tune(rig, out=tmp_path / "run.hil")
    text, margins = words(page := Path(outcome.report)), outcome.robustness
    assert "tuned against loads. The one requirement is met, by prediction." in text
    assert f"Before {outcome.baseline:.2f} predicted After {outcome.grade:.2f} predicted" in text
    assert f"ki {outcome.parameters['ki']:.6g} %/K/s was 0.01" in text
    assert f"{margins['before']['gain_margin']:.3g} dB {margins['gain_margin']:.3g} dB" in text
    assert f"→ {outcome.responses[0]['after']['overshoot']:.3g} K" in text
    assert ("not checked" in text, "bound" in text) == (False, False)

    gain, _, load, played, _ = (chart["data"] for chart in figures(page))
    dashes = [s["line"]["dash"] for s in gain + load if s["name"] in ("before", "after")]
    assert dashes == ["dash"] * 4
    assert max(load[1]["y"]) == pytest.approx(margins["load_peak"], rel=0.02)
    assert (played[1]["name"], played[-1]["name"]) == ("start", "result")
    seconds, _ = time_unit(outcome.rig_time)
    assert seconds * played[-1]["x"][-1] == pytest.approx(outcome.rig_time, rel=0.02)

    worse = f"json_set(data, '$.robustness.load_error', {3 * margins['before']['load_error']})"
    runs.change(outcome.run, f"UPDATE events SET data = {worse} WHERE kind = 'result'")
    write_run_page([Path(outcome.run)], page)
    assert "The loop is tuned, but the start recovered better from a load." in words(page)
    assert "3 times that of the start" in words(page)

    write_run_page([Path(outcome.run)] * 2, page)
    assert "None of these runs has a verified grade" in words(page)
    runs.change(outcome.run, "DELETE FROM events WHERE kind IN ('result', 'derived', 'plan')")
    write_run_page([Path(outcome.run)], page)
    assert "Provisional values kp 1.5" in words(page)
