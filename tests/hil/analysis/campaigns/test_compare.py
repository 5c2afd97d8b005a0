import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import binom
from typer.testing import CliRunner

import hil
from hil.analysis.campaigns.arguments import seed_list
from hil.analysis.campaigns.grading import open_evaluator
from hil.analysis.campaigns.race import (
    FRESH_PASSES,
    ReferenceGrader,
    TargetReached,
    is_out_of_reach,
)
from hil.analysis.campaigns.standings import median_interval, standing
from hil.cli import app
from hil.core.records import Step
from hil.execution.evaluator import Evaluator
from tests.hil.analysis.campaigns.support import RACE, rig_file

GOOD_SERVO = (9.6, 1.4, 0.225)


def test_being_judged_does_not_change_a_run(race_in_this_process):
    alone = hil.tune("servo", "es", RACE["budget"], 2, "run.hil", report=False)
    [run] = (run for run in race_in_this_process if (run["strategy"], run["seed"]) == ("es", 2))
    assert (run["steps"], run["trips"]) == (alone.steps, alone.trips)
    assert run["grade"] == pytest.approx(alone.grade, abs=0.3)
    assert run["grade"] != alone.grade
    assert run["curve"][-1] == [run["steps"], run["trials"], run["grade"]]


def test_a_run_ends_at_the_target_and_those_that_miss_it_count_as_endless():
    race = {"rig": "servo", "strategies": ["cma"], "seeds": [3], "workers": 1, "report": False}
    near, far = hil.compare(**race, target=5), hil.compare(**race, target=1, budget=100)
    [run] = near.runs
    assert run["arrived"]
    assert near.strategies[0]["steps"] == run["steps"] < 500
    assert [grade <= 5 for *_, grade in run["curve"]].index(True) == len(run["curve"]) - 1
    assert (far.strategies[0]["arrived"], far.strategies[0]["steps"]) == (0, None)


def test_a_rig_with_objectives_races_the_strategies_that_can_weigh_them():
    race = hil.compare("servo-trade-off", seeds=1, budget=40, workers=1, report=False)
    assert {run["strategy"] for run in race.runs} == {"auto", "surrogate", "pareto"}
    assert all(run["grade"] and not run["failure"] for run in race.runs)
    with pytest.raises(hil.InputError, match="cma tunes one grade"):
        hil.compare("servo-trade-off", "pareto,cma", seeds=1, budget=40, workers=1)
    assert list(Path().iterdir()) == []


def test_the_evaluator_charges_for_homing_after_a_trip():
    heard = []
    with open_evaluator(hil.load_rig("servo"), 1, listener=heard.append) as evaluator:
        assert evaluator.evaluate(evaluator.candidate((1.0, 1000.0, 0.01))).value > 30
        before = len(heard)
        assert evaluator.evaluate(evaluator.candidate(GOOD_SERVO)).value < 3
    purposes = [record.purpose for record in heard[before:] if isinstance(record, Step)]
    assert (purposes[0], purposes[-4:]) == ("homing", ["search"] * 4)


def test_a_success_takes_all_fresh_passes_and_a_hopeless_case_only_one(monkeypatch):
    passes, play = [], Evaluator.evaluate
    monkeypatch.setattr(Evaluator, "evaluate", lambda *given: passes.append(1) or play(*given))
    judge = ReferenceGrader(hil.load_rig("servo"), 1, target=2.0)
    for _ in range(2):
        judge.consider((4.0, 5.0, 0.1))
    assert len(passes) == 1
    with pytest.raises(TargetReached):
        judge.consider(GOOD_SERVO)
    assert len(passes) == 1 + FRESH_PASSES


def test_a_drifting_plant_is_judged_at_its_age():
    rig = hil.load_rig(rig_file("valve", device={"constants": {"drift": 0.8, "warm_up": 1e4}}))

    def grade(age):
        with open_evaluator(rig, 1, age) as evaluator:
            return evaluator.evaluate(evaluator.start).value

    assert abs(grade(1e6) - grade(0.0)) > 1


def test_the_sequential_test_seldom_turns_down_what_would_succeed():
    runs = np.random.default_rng(1).normal(2.2, 0.2, (150, FRESH_PASSES)).tolist()
    cut = [any(is_out_of_reach(run[:n], 2.3) for n in range(1, FRESH_PASSES)) for run in runs]
    assert sum(cut) <= 2
    assert all(is_out_of_reach(run[:8], 1.5) for run in runs)


@given(st.integers(1, 200))
def test_the_medians_interval_is_the_narrowest_that_holds(count):
    def coverage(outside):
        return 1 - 2 * binom.cdf(outside, count, 0.5)

    if (ends := median_interval(range(count))) is None:
        assert coverage(0) < 0.95
    else:
        assert sum(ends) == count - 1
        assert coverage(ends[0]) >= 0.95 > coverage(ends[0] + 1)


def test_a_standing_does_not_hide_missed_and_failed_runs():
    usual = {"trials": 1, "trips": 0, "grade": 2.0, "cpu_seconds": 1, "failure": None}
    runs = [usual | {"steps": steps, "arrived": True} for steps in (10, 20, 30, 40, 50)]
    runs += [usual | {"steps": 5, "arrived": False, "failure": f} for f in (None, "trips")]
    found = standing(runs)
    assert (found["steps"], found["steps_interval"]) == (40, [10, None])
    assert (found["arrived"], found["failed"], found["worst_grade"]) == (5, 1, None)


def test_a_run_that_the_rig_ends_is_recorded_as_failed():
    limits = {"response": [-0.51, 2.001], "trips_in_a_row": 1}
    found = hil.compare(rig_file("servo", limits=limits), "cma", 1, 100, workers=1)
    assert "trips in a row" in found.runs[0]["failure"]
    assert "No strategy finishes" in Path(found.report).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("given", "seeds"),
    [
        (3, [1, 2, 3]),
        (" 2", [1, 2]),
        ("7-9, 0,8", [7, 8, 9, 0]),
        ("5,", [5]),
        (range(4, 6), [4, 5]),
    ],
)
def test_seeds(given, seeds):
    assert seed_list(given) == seeds


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"strategies": "cma,atuo"}, "did you mean 'auto'"),
        ({"strategies": ","}, "there are none"),
        ({"seeds": "9-2"}, "neither a count"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": "1-99999999999"}, "too many"),
        ({"target": math.nan}, "grades begin at 1"),
        ({"budget": 2}, "give at least"),
        ({"workers": 0}, "at least 1"),
        ({"scheduler": "tcp://127.0.0.1:1"}, "not both"),
        ({"out": "notes.txt", "report": True}, "not overwritten"),
        ({"out": "page.html"}, "--no-report"),
    ],
)
def test_bad_input_is_named(options, message):
    Path("notes.txt").write_text("mine")
    with pytest.raises(hil.InputError, match=message):
        hil.compare(**RACE | {"workers": 1} | options)
    assert [path.name for path in Path().iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("command", ["compare", "survey"])
@pytest.mark.parametrize("tables", ["[device]", '[device]\ndriver = "sim"\n[cases.bench]'])
def test_hardware_is_refused_unopened(command, tables):
    rest = hil.load_rig("servo").text.partition("[parameters]")[2]
    device = f'{tables}\ndriver = "python"\nfactory = "not_there:connect"\n'
    Path("real.toml").write_text(f"{device}[parameters]{rest}")
    with pytest.raises(hil.InputError, match="this is hardware"):
        getattr(hil, command)("real.toml")


def test_the_command_prints_a_ranked_table_or_json(monkeypatch):
    from contextlib import nullcontext

    monkeypatch.setattr("hil.cli.campaigns.stdout_reserved", nullcontext)
    flags = ["compare", "servo", "--strategies=es", "--strategies=cma", "--seeds=1", "--budget=60"]
    text, document = (
        CliRunner().invoke(app, [*flags, "--workers=1", "--no-report", *more]).stdout
        for more in ([], ["--json"])
    )
    first, second = json.loads(document)["strategies"]
    assert first["grade"] <= second["grade"]
    assert text.splitlines()[2].split()[:2] == [first["strategy"], f"{first['grade']:.2f}"]
