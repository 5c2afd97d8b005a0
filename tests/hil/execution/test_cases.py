"""Several simulated cases."""

import csv
import json
from collections import Counter
from pathlib import Path
from statistics import fmean

import pytest

import hil
from fuzzy_quality import grade_pass
from hil.core.records import Purpose
from hil.execution.stored_run import StoredRun
from hil.rig.file import shipped_rigs
from hil.tuning.ranking import graded_passes
from plants import plant_class
from tests.hil.tuning.test_resume import contents, run_with_kills, same

LOADS = """
[cases]
grade = "{rule}"
[cases.light]
[cases.heavy]
constants = {{ inertia = {inertia} }}
"""
POSITIONS = 4


def write_rig(folder, rule="worst", more=""):
    inertia = 2 * plant_class("servo")().inertia
    path = Path(folder) / f"{rule}.toml"
    path.write_text(
        shipped_rigs()["servo"].read_text() + LOADS.format(rule=rule, inertia=inertia) + more
    )
    return path


def tune(rig, strategy="model-free", **options):
    return hil.tune(
        rig,
        strategy,
        **({"budget": 400, "out": rig.with_suffix(".hil"), "report": False} | options),
    )


@pytest.fixture(scope="module")
def worst(tmp_path_factory):
    return tune(write_rig(tmp_path_factory.mktemp("cases")))


def fresh_grades(outcome):
    """For each verifying pass, each case's grade, straight from the stored steps."""
    passes = {}
    with hil.Journal(outcome.run) as journal:
        for step in journal.steps():
            if step.purpose == Purpose.VERIFY:
                passes.setdefault(step.pass_number, {}).setdefault(step.case, []).append(step.grade)
    whole = [found for found in passes.values() if sum(map(len, found.values())) == 2 * POSITIONS]
    return [list(map(grade_pass, found.values())) for found in whole][-outcome.passes :]


def test_the_grade_is_that_of_the_worst_case_or_the_mean(worst, tmp_path):
    mean = tune(write_rig(tmp_path, "mean"))
    assert worst.grade == pytest.approx(fmean(map(max, fresh_grades(worst))))
    assert mean.grade == pytest.approx(fmean(map(fmean, fresh_grades(mean))))
    assert mean.baseline < worst.baseline
    assert worst.improved


def test_every_step_on_every_case_counts(worst, stored_steps):
    played = Counter(step.case for step in stored_steps(worst.run))
    assert played.keys() == {"light", "heavy"}
    assert played.total() == worst.steps <= 400


def test_each_case_can_be_an_objective(tmp_path):
    with hil.Journal(tune(write_rig(tmp_path, "each"), "auto", budget=200).run) as journal:
        run = StoredRun(journal)
        played = graded_passes(run, run.passes_of(0))[0]
    assert [objective.name for objective in run.rig.objectives] == ["light", "heavy"]
    assert played.objectives == (played.cases["light"], played.cases["heavy"])
    assert played.value == played.cases[played.case] == max(played.objectives)
    assert played.value == grade_pass([step.grade for step in played.tests.values()])


def test_a_broken_run_equals_an_unbroken_one(worst, tmp_path):
    options = {"rig": write_rig(tmp_path), "strategy": "model-free", "budget": 400}
    broken = run_with_kills(tmp_path / "broken.hil", 131, **options)
    assert same(broken, worst)
    assert contents(broken.run) == contents(worst.run)
    assert same(hil.replay(broken.run), worst)


def test_a_file_that_is_cut_short_keeps_its_cases(worst, tmp_path):
    content = Path(worst.run).read_bytes()
    (cut := tmp_path / "cut.hil").write_bytes(content[: len(content) // 2])
    assert same(hil.resume(cut, report=False), worst)
    with hil.Journal(cut) as journal:
        assert {write.case for write in journal.writes()} == {"light", "heavy"}


def test_regrading_under_the_same_requirements_changes_no_grade(worst):
    ranking = hil.replay(worst.run, "servo").ranking
    assert len(ranking) > 3
    assert [entry["grade"] for entry in ranking] == [entry["former_grade"] for entry in ranking]


def test_a_run_on_one_device_can_start_from_one_on_several(worst, tmp_path, stored_steps):
    outcome = hil.tune(
        "servo", "model-free", 150, from_run=worst.run, out=tmp_path / "a", report=False
    )
    best = hil.replay(worst.run, "servo").parameters
    assert tuple(best.values()) in {step.parameters for step in stored_steps(outcome.run)}


def test_quick_queries_and_exports_agree_with_the_traces(worst, tmp_path):
    hil.export(worst.run, "trials", out=tmp_path / "trials.json")
    hil.export(worst.run, "traces", out=tmp_path / "traces.csv", trial=1)
    exported = json.loads((tmp_path / "trials.json").read_text())
    with hil.Journal(worst.run) as journal:
        run = StoredRun(journal)
        graded = {own[0].trial: graded_passes(run, own) for own in run.passes_by_trial()}
        passes, stored = graded[0], run.passes_of(0)[0]
        shown = [step for step in run.steps_of(stored) if step.case == stored.case]
    for entry in exported:
        grades = [played.value for played in graded[entry["trial"]]]
        assert entry["grade"] == (pytest.approx(fmean(grades)) if grades else None)
    assert exported[0]["cases"]["heavy"] == pytest.approx(fmean(p.cases["heavy"] for p in passes))
    assert [(step.case, step.grade) for step in shown] == [
        (passes[0].case, step.grade) for step in passes[0].tests.values()
    ]
    with (tmp_path / "traces.csv").open() as file:
        assert {row["case"] for row in csv.DictReader(file)} == {"light", "heavy"}


def test_a_wrong_key_is_blamed_on_its_case_before_a_run_file_exists(tmp_path):
    rig = write_rig(tmp_path, more="[cases.hot]\nconstants = { inertio = 1.0 }")
    with pytest.raises(hil.InputError, match=r"cases\.hot: device\.constants\.inertio.*'inertia'"):
        tune(rig)
    assert list(tmp_path.iterdir()) == [rig]
