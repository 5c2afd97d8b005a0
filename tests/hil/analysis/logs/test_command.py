import json
from contextlib import chdir

import pytest
from typer.testing import CliRunner

from hil.cli import app
from tests.hil.analysis.logs.support import assert_is_the_loop, rows, score_text


def run(folder, lines, *flags):
    (folder / "log.csv").write_text("\n".join([*lines, ""]), encoding="utf-8")
    with chdir(folder):
        return CliRunner().invoke(app, ["score", "log.csv", *flags], catch_exceptions=False)


def test_json_is_all_that_is_printed_and_the_page_keeps_names_as_text(tmp_path):
    lines = ["a,<script>b", *rows("{r},{y:.4f}")]
    done = run(tmp_path, lines, "--dt", "0.01", "--json", "--report", "page.html")
    assert_is_the_loop(json.loads(done.stdout))
    assert "&lt;script&gt;b" in (tmp_path / "page.html").read_text(encoding="utf-8")


def test_it_prints_what_it_chose_and_the_requirements(tmp_path):
    printed = run(tmp_path, ["t,ref,y\abell", *rows()]).stdout
    assert "set point  column 1 `ref`" in printed
    assert r"`y\x07bell`" in printed
    assert 'overshoot = "5%"' in printed


def test_it_names_the_limits_that_a_quality_file_leaves_open(tmp_path):
    (tmp_path / "mine.toml").write_text('overshoot = "20%"\nring_down = 1')
    assert "does not state reach_time, so" in run(tmp_path, rows(), "--quality", "mine.toml").stdout


def test_no_step_is_a_plain_message(tmp_path):
    done = run(tmp_path, ["t,ref,y", *rows()[:90]])
    assert (done.exit_code, done.stderr) == (0, "")
    assert "No step found" in done.stdout


def test_bad_input_is_one_line(command, tmp_path):
    (tmp_path / "log.csv").write_text("\n".join(rows("{r},{y:.4f}")))
    status, out, err = command("score", "log.csv", "--json")
    assert (status, out, err.count("\n")) == (2, "", 1)


def test_printed_requirements_give_the_same_grade_and_wider_ones_a_better(tmp_path):
    def under(requirements):
        text = "\n".join(f"{key} = {json.dumps(value)}" for key, value in requirements.items())
        (tmp_path / "quality.toml").write_text(text)
        return score_text(tmp_path, rows(), quality=tmp_path / "quality.toml")["grade"]

    derived = score_text(tmp_path, rows())
    assert under(derived["requirements"]) == pytest.approx(derived["grade"])
    assert under(derived["requirements"] | {"overshoot": "40%"}) < derived["grade"] - 1
