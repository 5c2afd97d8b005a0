import json
from contextlib import nullcontext
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

import hil
from hil.analysis.campaigns.fixed import fixed_values
from hil.analysis.campaigns.units import factors_of, pinned, scattered, shares_of
from hil.cli import app
from tests.hil.analysis.campaigns.support import rig_file

GOOD = {"kp": 9.6, "ki": 1.4, "kd": 0.225}
QUICK = {"units": 4, "passes": 2, "workers": 1}


def constants(rig):
    return rig.tables.device["constants"]


@pytest.mark.parametrize(
    ("name", "varied", "steady"),
    [
        ("valve", "natural_frequency", "end_stop"),
        ("servo", "inertia", "resolution"),
        ("heater", "dead_time", "ambient"),
        ("transfer-function", "dead_time", "sample_period"),
    ],
)
def test_every_plant_scatters_in_its_physical_constants(name, varied, steady):
    rig = hil.load_rig(name)
    factors = factors_of(shares_of(rig, 0.3, {}), seed=1)
    usual, unit = constants(pinned(rig, 1)), constants(scattered(rig, factors, 1))
    assert unit[varied] == usual[varied] * factors[varied] != usual[varied]
    assert unit[steady] == usual[steady]


def test_factors_fill_their_range_and_do_not_depend_on_the_others():
    drawn = np.array([[*factors_of({"a": 0.2, "b": 0.2}, n).values()] for n in range(300)])
    assert (drawn.min(), drawn.max()) == pytest.approx((0.8, 1.2), abs=0.005)
    assert abs(np.corrcoef(drawn.T)[0, 1]) < 0.15
    assert factors_of({"b": 0.2}, 7)["b"] == drawn[7, 1]


@pytest.mark.parametrize("denominator", [[0.5, 1.5, 1.0], [1.0, 1.0, 1.01, 1.0], [2.0, 1.0, 0.0]])
def test_a_transfer_function_scatters_in_gain_and_speed(denominator):
    own = constants(hil.load_rig("transfer-function")) | {"denominator": denominator}
    rig = hil.load_rig(rig_file("transfer-function", device={"constants": own}))
    unit = constants(scattered(rig, {"numerator": 1.5, "denominator": 2.0}, 1))
    assert unit["numerator"] == pytest.approx([-0.3, 1.5])
    poles = [np.sort_complex(np.roots(each)) for each in (unit["denominator"], denominator)]
    assert poles[0] == pytest.approx(poles[1] / 2)
    assert unit["denominator"][-1] == denominator[-1]


def test_a_pinned_unit_is_the_same_under_any_seed():
    own = {"device": {"constants": {"scatter": 0.3}}, "cases": {"v": {"copies": 2}}}
    rig = hil.load_rig(rig_file("valve", **own))
    units = [pinned(rig, 1), pinned(pinned(rig, 1), 2), pinned(rig, 2)]
    first, again, other = ([constants(c)["gain"] for c in unit.cases.values()] for unit in units)
    assert first == again
    assert len({*first, *other}) == 4


def test_grades_spread_with_the_scatter_and_more_units_only_add():
    alike, apart = (hil.survey("servo", GOOD, scatter=share, **QUICK) for share in (0, "40%"))
    assert alike.worst_grade < 2 < apart.worst_grade
    assert hil.survey("servo", GOOD, scatter=0.4, **QUICK | {"units": 2}).units == apart.units[:2]


def test_a_trip_fails_whatever_is_required():
    found = hil.survey("servo", {"kp": 1, "ki": 1000, "kd": 0.01}, require=99, **QUICK)
    assert (found.passed, found.failed) == (False, 4)
    assert found.units[0]["failure"].startswith("tripped: ")


def test_each_unit_can_be_tuned():
    found = hil.survey("servo", tune=True, strategy="cma", budget=150, units=2, workers=1)
    first, second = found.units
    assert first["parameters"] != second["parameters"]
    assert all(unit["grade"] < unit["baseline"] and unit["steps"] <= 150 for unit in found.units)


def test_the_gate_sets_the_exit_status_and_writes_junit(monkeypatch):
    monkeypatch.setattr("hil.cli.campaigns.stdout_reserved", nullcontext)
    rig = rig_file("servo", "a&b.toml")
    Path("gains.json").write_text(json.dumps(GOOD))
    flags = ["survey", rig, "--parameters=gains.json", "--vary=inertia=60%", "--junit=out.xml"]
    flags += [f"--{key}={value}" for key, value in QUICK.items()]
    loose = CliRunner().invoke(app, [*flags, "--require=26", "--json"])
    grades = [unit["grade"] for unit in json.loads(loose.stdout)["units"]]
    required = sum(sorted(grades)[2:]) / 2
    strict = CliRunner().invoke(app, [*flags, f"--require={required}"])
    assert (loose.exit_code, strict.exit_code) == (0, 1)
    assert "3 of 4 units grade" in strict.stdout
    suite = ElementTree.parse("out.xml").find("testsuite")
    assert [suite.get(k) for k in ("name", "tests", "failures")] == [f"hil survey {rig}", "4", "1"]
    assert [case.find("failure") is not None for case in suite] == [g > required for g in grades]
    assert suite.find("*/failure").text.startswith("inertia ")


def test_parameters_come_from_a_run_and_from_each_of_its_exports():
    rig = hil.load_rig("servo")
    tuned = tuple(hil.tune(rig, "cma", 100, out="run.hil", report=False).parameters.values())
    for form in ("json", "toml", "csv"):
        hil.export("run.hil", out=f"run.{form}")
    assert {fixed_values(rig, f"run.{form}") for form in ("hil", "json", "toml", "csv")} == {tuned}
    assert fixed_values(rig, None) == (4.0, 5.0, 0.1) != tuned


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "kd = 0.225\r\nkp = 9.6\r\nki = 1.4\r\n",
        "Gains\n\nParameter;Value;Unit\nkp;9,6;V\n;;\nki;1,4\nkd;2,25E-01\n",
    ],
)
def test_parameters_as_people_save_them(text, encoding):
    Path("gains").write_bytes(text.encode(encoding))
    assert fixed_values(hil.load_rig("servo"), "gains") == tuple(GOOD.values())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("kp = 9\nki = 1", "kd: missing"),
        ("kp = 9\nki = 1\nkdd = 1", "did you mean 'kd'"),
        ("kp = 9\nki = 1\nkd = 99", "not between 0.01 and 10"),
        ("kp = 9\nki = 1\nkd = nan", "not between"),
        ("kp = true\nki = 1\nkd = 1", "plain number"),
        ('{"kp": 9, "ki": 1, "kd": 1, "kp": 8}', "two values"),
        ('{"kp": 9, "ki": 1, "kd": NaN}', "kd: nan is not between"),
        ("parameter,value\nkp,9,6", "more cells"),
        ("parameter,value\n,9", "names no parameter"),
        ("#define KP 9\nstatic const float", "JSON, TOML or CSV"),
    ],
)
def test_a_bad_parameter_file_is_named(text, message):
    Path("gains").write_text(text)
    with pytest.raises(hil.InputError, match=f"^gains: .*{message}"):
        hil.survey("servo", "gains", **QUICK)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scatter": 20}, "write 0.2 or 20%"),
        ({"vary": "inertai"}, "did you mean 'inertia'"),
        ({"vary": "inertia=much"}, "vary: inertia: "),
        ({"budget": 100}, "--budget needs --tune"),
        ({"tune": True}, "--passes has no use"),
        ({"junit": "notes.txt"}, "not overwritten"),
        ({"parameters": "nowhere.hil"}, "cannot be read"),
    ],
)
def test_bad_input_is_named(options, message):
    Path("notes.txt").write_text("mine")
    with pytest.raises(hil.InputError, match=message):
        hil.survey("servo", **QUICK | options)
