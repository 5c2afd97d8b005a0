"""Status 1 must mean a missed grade and nothing else, for scripts act on it."""

import os
import sys
from pathlib import Path

import pytest

import hil
from tests.hil import processes, toy

TUNE = ("tune", "servo", "--strategy", "cma", "--budget", 30, "--no-report", "--out", "run.hil")


def with_output_to(target, command, *arguments):
    with os.fdopen(target, "w") as output, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", output)
        return command(*arguments)


def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    return writer


@pytest.mark.parametrize("form", [(), ("--json",)])
def test_a_reader_that_leaves_does_not_decide_the_gate(command, form):
    assert with_output_to(closed_pipe(), command, *TUNE, "--require", 26, *form)[0] == 0
    status, _, err = with_output_to(closed_pipe(), command, "replay", "run.hil", "--require", 1)
    assert (status, "misses the required 1" in err) == (1, True)
    assert with_output_to(closed_pipe(), command, "export", "run.hil") == (0, "", "")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("arguments", [("--version",), ("schema",), TUNE])
def test_a_full_disk_gets_one_line(command, arguments):
    status, _, err = with_output_to(os.open("/dev/full", os.O_WRONLY), command, *arguments)
    assert (status, err.count("\n")) == (2, 1)
    assert "standard output cannot be written" in err


def test_a_crash_is_no_missed_grade(command, monkeypatch):
    monkeypatch.setattr(hil, "ports", lambda: 1 / 0)
    status, _, err = command("ports")
    assert status == 70
    assert "ZeroDivisionError" in err


def test_a_wrong_flag_points_to_the_help_of_its_command(command):
    assert "See `hil score --help`." in command("score", "--nothing")[2]


def test_a_suggested_command_survives_an_odd_file_name(command):
    assert "`hil tune './-my rig.toml'`" in command("init", "--", "-my rig.toml")[1]


@pytest.mark.skipif(sys.platform == "win32", reason="it closes streams as a POSIX shell does")
def test_a_command_works_with_all_its_streams_closed(tmp_path):
    tune = ("tune", toy.write_rig(tmp_path), *TUNE[2:], "--json")
    ended = processes.run(tmp_path, *tune, preexec_fn=lambda: os.closerange(0, 3))
    assert (ended.returncode, (tmp_path / "run.hil").exists()) == (0, True)
