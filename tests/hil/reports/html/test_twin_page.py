"""The model of a `twin` run."""

from pathlib import Path

import pytest

import hil
from hil.reports.html import write_run_page
from tests.hil.reports import runs
from tests.hil.reports.html.reading import words
from tests.hil.tuning.twin import oven


@pytest.fixture
def tune_twin(tmp_path, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.planner.FEWEST_GENERATIONS", 1)
    monkeypatch.setattr("hil.tuning.methods.choice.is_designed", lambda *_: False)
    monkeypatch.setattr(oven, "plugged_in", oven.Oven())
    (rig := tmp_path / "oven.toml").write_text(oven.RIG.format(model=oven.PID), "utf-8")
    return lambda: hil.tune(rig, "twin", budget=60, out=tmp_path / "run.hil")


def test_the_page_gives_the_fitted_plant_and_what_it_expected(tune_twin):
    outcome = tune_twin()
    text, [plant] = words(Path(outcome.report)), outcome.model["plants"]
    assert f"expected a grade of {outcome.model['expected']:.2f}" in text
    assert (
        f"second-order {100 * plant['misfit']:.2g} % gain = {plant['constants']['gain']:.3g}"
        in text
    )


def test_the_page_says_why_the_model_was_given_up(tune_twin, monkeypatch):
    monkeypatch.setattr("hil.tuning.methods.twin.planner.WORST_MISFIT", 0.0)
    outcome = tune_twin()
    page = Path(outcome.report)
    assert f"The model was given up: {outcome.model['handover']}." in words(page)
    assert "expected a grade" not in words(page)

    runs.change(outcome.run, "DELETE FROM events WHERE kind = 'result'")
    write_run_page([Path(outcome.run)], page)
    assert "There is no verified result yet" in words(page)
