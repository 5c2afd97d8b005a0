import json
import os
import pty
import random
import re
import shutil
import signal
import subprocess
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pytest

import hil
from hil.cli.summary import print_outcome
from hil.core.arguments import seconds
from hil.rig.file import shipped_rigs
from tests.hil import processes, toy
from tests.hil.toy import ORIGINALS

KEYS = {"parameters", "grade", "interval", "baseline", "improved", "steps", "trips", "run"}
QUICK = ("--strategy", "cma", "--no-report")


def test_json_is_alone_on_standard_output_even_if_the_driver_prints(tmp_path):
    done = processes.run(tmp_path, "tune", toy.write_rig(tmp_path), "--budget", 60, "--json")
    result = json.loads(done.stdout)
    assert result.keys() >= KEYS
    assert (tmp_path / result["run"]).exists()
    assert (tmp_path / result["report"]).read_text().startswith("<!")
    assert sorted(done.stderr.splitlines()) == ["a driver that chatters", "even below Python"]


@pytest.mark.parametrize(
    "rig", sorted(shipped_rigs().keys() - {"valve", "valves", "servo-trade-off", "axis"})
)
def test_each_small_shipped_rig_goes_from_failed_to_acceptable(command, rig):
    status, out, _ = command("tune", rig, "--require", 4, "--json", "--no-report")
    assert status == 0
    assert json.loads(out)["baseline"] > 6
    assert json.loads(out)["rig_time"] < (4 if rig == "two-heaters" else 1) * 3600


def test_a_search_does_not_wait_for_libraries_that_it_has_no_use_for(tmp_path):
    arguments = ("tune", "servo", *QUICK, "--budget", 30)
    done = processes.run(tmp_path, *arguments, environment={"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "strategies.gaussian" in imported) == (0, True)
    assert not imported & {"scipy.stats", "scipy.signal", "plotly", "can"}


def test_the_table_gives_before_and_after_with_units_and_is_all_that_is_printed(command):
    status, out, err = command("tune", "valve", *QUICK, "--budget", 300, "--explain")
    # A loop that still fails may get no interval.
    assert (status, re.sub(r"hil: no interval can be given.*\n", "", err)) == (0, "")
    assert "\x1b" not in out
    assert out.startswith("pass: grade")
    rows = [line.split() for line in out.splitlines()]
    assert ["kv", "As/V", "0.0008"] in [row[:3] for row in rows]
    assert "reach time [ms]" in out
    assert "Grade 9.4" in out


@pytest.mark.parametrize("expected", [1.5, None])
def test_the_model_is_quoted_only_if_it_expected_a_grade(tune_toy, capsys, expected):
    model = {"plants": [{"plant": "valve", "misfit": 0.01}], "expected": expected, "handover": None}
    outcome = tune_toy(toy.Toy(), strategy="cma", budget=40)
    print_outcome(replace(outcome, model=model), explain=False)
    assert ("expected a grade of 1.50" in capsys.readouterr().out) == bool(expected)


def test_require_is_a_gate(command):
    arguments = ("tune", "servo", *QUICK, "--budget", 50, "--json", "--require")
    status, out, err = command(*arguments, 1.01)
    assert status == 1
    assert f"grade {json.loads(out)['grade']:.3f} misses the required 1.01" in err
    assert command(*arguments, 26)[0] == 0
    assert command("replay", json.loads(out)["run"], "--require", 1.01)[0] == 1


def test_the_file_from_init_tunes_as_it_stands_and_is_not_overwritten(command, tmp_path):
    assert command("init")[0] == 0
    assert json.loads(command("tune", "rig.toml", *QUICK, "--budget", 100, "--json")[1])["improved"]
    assert command("init", "--like", "valve")[0] == 2
    assert "servo" in (tmp_path / "rig.toml").read_text()


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["tune"], "name a rig file"),
        (["tune", "vlave"], "did you mean 'valve'"),
        (["tune", "."], "cannot be read"),
        (["tune", "servo", "--budget", "many"], "--budget"),
        (["tune", "servo", "--budget", "3"], "give at least 4"),
        (["tune", "servo", "--budgt", "3"], "--budget"),
        (["tune", "servo", "--seed", "-1"], "seed"),
        (["tune", "servo", "--duration", "soon"], "write 90s, 30m"),
        (["tune", "servo", "--strategy", "es-hybird"], "es-hybrid"),
        (["tune", "servo", "--require", "nan"], "--require"),
        (["tune", "servo", "--out", "no/where.hil"], "no folder"),
        (["resume", "nothing.hil"], "no such run file"),
        (["tune", "bad\x1b[2J\nname"], "bad\\x1b[2J\\nname"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(command, tmp_path, arguments, complaint):
    status, out, err = command(*arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert complaint in err
    assert not list(tmp_path.iterdir())


def test_names_and_units_stay_text_in_the_terminal(command, tmp_path):
    text = shipped_rigs()["servo"].read_text().replace('"V/rad"', '"[red]\\u001b[2J[/x]"')
    (tmp_path / "rig.toml").write_text(text)
    assert "[red]\\x1b[2J[/x]" in command("tune", "rig.toml", *QUICK, "--budget", 40)[1]


@pytest.mark.parametrize(("text", "value"), [("30m", 1800), ("1h 30min", 5400), ("2.5", 2.5)])
def test_durations(text, value):
    assert seconds("duration", text) == value


def test_a_terminal_shows_progress_while_the_run_goes(tmp_path):
    ours, theirs = pty.openpty()
    shown = b""
    options = {"stderr": theirs, "environment": {"TERM": "xterm", "COLUMNS": "100"}}
    arguments = ("tune", toy.write_rig(tmp_path), *QUICK, "--budget", 10**6)
    with processes.started(tmp_path, *arguments, **options) as process:
        os.close(theirs)
        while not all(word in shown for word in (b"searching: step", b"left", b"best grade")):
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
        assert process.wait() == 130
    os.close(ours)
    assert b"rig time" in shown
    assert b"interrupted; go on with `hil resume toy-" in shown


def toy_writes(folder):
    return [detail for name, detail in toy.logged(folder / "toy.log") if name == "write"]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_signals_however_many_end_in_the_originals(tmp_path, number):
    arguments = ("tune", toy.write_rig(tmp_path), *QUICK, "--budget", 10**6, "--out", "run.hil")
    with processes.started(tmp_path, *arguments, environment={"TOY_STOP_SECONDS": "0.3"}) as run:
        processes.wait_for(lambda: len(toy_writes(tmp_path)) > 5, run)
        while run.poll() is None:
            run.send_signal(number)
            with suppress(subprocess.TimeoutExpired):
                run.wait(0.1)
        assert "Traceback" not in run.communicate()[1]
    # Once the originals are back, a signal may end the process before it closes the link.
    calls = [call for call in toy.logged(tmp_path / "toy.log") if call != ("close", None)]
    assert calls[-2:] == [("stop", None), ("write", ORIGINALS)]


def test_after_a_kill_the_trial_values_do_not_pass_for_the_originals(tmp_path):
    arguments = ("tune", toy.write_rig(tmp_path), *QUICK, "--budget", 10**6, "--out", "run.hil")
    with processes.started(tmp_path, *arguments) as run:
        processes.wait_for(lambda: len(toy_writes(tmp_path)) > 5, run)
    with (tmp_path / "toy.log").open("a") as log:  # wherever the kill fell, these are on the device
        log.write('["write", {"speed": 33.0}]\n')
    budget = processes.steps_in(tmp_path / "run.hil") + 60
    done = processes.run(tmp_path, "resume", "run.hil", "--budget", budget, "--json", "--no-report")
    assert json.loads(done.stdout)["start"] == toy_writes(tmp_path)[-1] == ORIGINALS


def test_a_killed_simulation_resumes_to_the_same_result(tmp_path):
    whole = hil.tune("valve", "cma", 1500, out=tmp_path / "whole.hil", report=False)
    arguments = ("tune", "valve", *QUICK, "--budget", 1500, "--out", "run.hil")
    for step in sorted(random.Random(1).sample(range(900), 2)):
        with processes.started(tmp_path, *arguments) as run:
            processes.wait_for(lambda: processes.steps_in(tmp_path / "run.hil") > step, run)  # noqa: B023
        arguments = ("resume", "run.hil")
    resumed = hil.resume(tmp_path / "run.hil", report=False)
    assert resumed.as_dict() == whole.as_dict() | {"run": resumed.run}


def test_the_tclab_example_is_tuned(command, tmp_path):
    shutil.copytree(Path(processes.ROOT / "examples"), tmp_path / "examples")
    status, out, _ = command("tune", "examples/tclab.toml", "--json", "--no-report")
    result = json.loads(out)
    assert (status, result["improved"]) == (0, True)
    assert result["grade"] < 3.5 < 6 < result["baseline"]
    assert result["rig_time"] < 3600
