import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import hil
from tests.hil import processes, toy
from tests.hil.execution.test_faults import Unreliable, reboot
from tests.hil.toy import Toy
from tests.hil.tuning.test_resume import same

STRATEGY = "cma"
RESULT = "UPDATE events SET data ="


def alter(run, statement):
    with closing(sqlite3.connect(run)) as database, database:
        database.execute(statement)


def test_a_run_on_a_faulty_device_replays_without_it_and_is_left_unchanged(tune_toy):
    outcome = tune_toy(device := Unreliable(reboot))
    calls, content = len(device.calls), Path(outcome.run).read_bytes()
    assert same(hil.replay(outcome.run), outcome)
    assert (len(device.calls), Path(outcome.run).read_bytes()) == (calls, content)


def test_replay_runs_nothing_that_the_rig_file_names(tune_toy, tmp_path):
    (tmp_path / "measures.py").write_text("def peak(step):\n    return step.peak_overshoot\n")
    outcome = tune_toy(Toy(), '[quality.features.peak]\nfunction = "measures:peak"\nallowed = 0.1')
    (tmp_path / "measures.py").write_text("open('ran', 'w')\n")
    replayed = processes.run(tmp_path, "replay", outcome.run)
    assert f"-> {outcome.grade:.2f}" in replayed.stdout
    assert not (tmp_path / "ran").exists()
    assert not (tmp_path / "toy.log").exists()


@pytest.fixture(scope="module")
def sound_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(toy, "plugged_in", Toy())
        return hil.tune(toy.write_rig(folder), "cma", 200, out=folder / "run.hil", report=False).run


@pytest.mark.parametrize(
    ("statement", "difference"),
    [
        ("UPDATE steps SET grade = 1.5 WHERE id >= 3", "step 3 was graded 1.5"),
        ("UPDATE steps SET response = time WHERE id = 4", "step 4 was graded"),
        ("UPDATE steps SET position = 0 WHERE id = 5", "step 5 was baseline position 0"),
        ("UPDATE steps SET features = '{}' WHERE id = 6", "step 6 had a reach_time of None"),
        ("UPDATE steps SET parameters = time WHERE id = 7", "step 7 has other parameters"),
        ("DELETE FROM steps WHERE id = (SELECT max(id) FROM steps)", "is missing"),
        (f"{RESULT} json_set(data, '$.baseline', 9) WHERE kind = 'result'", "result's baseline"),
        (f"{RESULT} json_set(data, '$.parameters.speed', 9) WHERE kind = 'result'", "'s speed"),
        ("DELETE FROM steps WHERE id = 9", "step 9 is missing"),
        ("UPDATE events SET data = json_set(data, '$.grade', 1) WHERE kind = 'result'", "result's"),
    ],
)
def test_the_first_record_that_differs_is_named(sound_run, tmp_path, statement, difference):
    alter(run := shutil.copy(sound_run, tmp_path), statement)
    with pytest.raises(hil.InputError, match=difference):
        hil.replay(run)


def test_an_unfinished_run_gives_its_best_so_far_and_says_so(tune_toy):
    outcome = tune_toy(Toy())
    alter(outcome.run, "DELETE FROM steps WHERE id > 300")
    alter(outcome.run, "DELETE FROM events WHERE after_step > 300")
    replayed = hil.replay(outcome.run)
    assert (replayed.steps, replayed.verified, replayed.improved) == (300, False, True)
    assert "unfinished" in replayed.notices[0]


def test_the_same_requirements_give_the_same_ranking(tune_toy, tmp_path):
    regraded = hil.replay(tune_toy(Toy()).run, tmp_path / "toy.toml")
    assert len(regraded.ranking) > 20
    for entry in regraded.ranking:
        assert (entry["rank"], entry["grade"]) == (entry["former_rank"], entry["former_grade"])


def test_other_requirements_change_the_ranking(tune_toy, tmp_path, stored_steps):
    outcome = tune_toy(Toy(), cautious=False, budget=800)
    (tmp_path / "calm.toml").write_text('reach_time = 1.9\nring_down = 1.9\novershoot = "0.001%"')
    regraded = hil.replay(outcome.run, tmp_path / "calm.toml")
    assert regraded.parameters["damping"] > max(0.95, outcome.parameters["damping"])
    assert regraded.ranking[0]["former_rank"] > 1
    assert not regraded.verified
    partial = {entry["trial"]: entry["steps"] for entry in regraded.partial if not entry["tripped"]}
    trials = [step.trial for step in stored_steps()]
    assert partial == {trial: trials.count(trial) for trial in trials if trial in partial}
    assert 0 < max(partial.values()) < 5
    assert len(regraded.partial) + len(regraded.ranking) == len(set(trials) - {None})
