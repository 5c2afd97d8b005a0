import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hil
from hil.reports.html.model_page import write_model_page
from hil.reports.html.text import Units, with_code
from hil.reports.html.values import gain_unit
from hil.rig.file import parse_rig
from plants.pid_forms import FORMS
from tests.hil.reports.html.reading import figures, words


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        (FORMS["parallel"], ["%/K", "%/K/s", "%·s/K"]),
        (FORMS["rockwell-dependent"], ["%/K", "min", "min"]),
        (replace(FORMS["band"], repeats=True), ["%", "repeats/s", "s"]),
        (FORMS["klipper"], ["", "", ""]),
    ],
)
def test_gains_have_the_units_of_their_form(form, expected):
    assert [gain_unit(term, form, Units("K", "%")) for term in ("kp", "ki", "kd")] == expected


def test_the_efforts_unit_comes_from_the_proportional_gain():
    rigs = [hil.load_rig(name) for name in ("heater", "servo", "valve")]
    assert [rig.effort_unit for rig in rigs] == ["%", "V", "A"]
    assert parse_rig(rigs[1].text.replace('"V/rad"', '"1/s"'), "r", Path()).effort_unit == ""


def test_backticks_mark_code_and_all_else_stays_text():
    assert (
        with_code("give `--a <b>`, or ` <i>") == "give <code>--a &lt;b&gt;</code>, or ` &lt;i&gt;"
    )


def write_model(folder):
    time = np.arange(300.0)
    power, late = 40.0 * (time >= 20), np.maximum(time - 28, 0)
    temperature = 20 + 30 * (1 - np.exp(-late / 40)) + np.random.default_rng(1).normal(0, 0.05, 300)
    rows = np.column_stack([time, power, temperature])
    heading = "time [s],power [W],temperature [K]"
    np.savetxt(log := folder / "oven.csv", rows, delimiter=",", header=heading, comments="")
    write_model_page(page := folder / "model.html", hil.identify(log, model="first-order"))
    return page


@pytest.mark.usefixtures("short_designs")
def test_the_page_of_a_model_has_units_and_its_dead_time(tmp_path):
    page = write_model(tmp_path)
    assert "gain exp(-dead_time s) / (time_constant s + 1)" in (text := words(page))
    assert ("W/K ki" in text, "W/K/s kd" in text) == (True, True)
    assert re.search(r"gain 0\.7\d+ [\d.e-]+ K/W time_constant", text)
    assert "`" not in text.partition("The rig file for")[0]
    assert [chart["yaxis"]["title"]["text"] for chart in figures(page)].count("effort [W]") == 2
