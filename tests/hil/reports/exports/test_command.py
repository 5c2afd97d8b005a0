import json
import shutil
import tomllib
from contextlib import chdir

import pytest
from typer.testing import CliRunner

import hil
from hil.cli import app
from tests.hil import processes
from tests.hil.reports import runs


def export_in(folder, *arguments):
    with chdir(folder):
        return CliRunner().invoke(app, ["export", *map(str, arguments)], catch_exceptions=False)


def test_plain_export_prints_the_result_in_any_terminal(outcome, run, tmp_path):
    ascii_only = {"PYTHONIOENCODING": "ascii"}
    done = processes.run(tmp_path, "export", run, environment=ascii_only, encoding="utf-8")
    assert tomllib.loads(done.stdout)["parameters"] == outcome.parameters


def test_with_json_and_a_file_the_suffix_still_decides(run, tmp_path):
    done = export_in(tmp_path, run, "--json", "--out", "tuned.h")
    assert json.loads(done.stdout)["out"] == "tuned.h"
    assert "#define TUNED_SPEED" in (tmp_path / "tuned.h").read_text()


def test_a_reader_that_leaves_early_is_no_error(run, tmp_path):
    with processes.started(tmp_path, "export", run, "--what", "traces") as process:
        assert process.stdout.readline().startswith("step,trial,")
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == ("", 0)


def test_what_is_left_of_a_damaged_run_is_exported_with_a_warning(run, tmp_path):
    runs.cut_short(run, tmp_path / "cut.hil")
    done = export_in(tmp_path, "cut.hil", "--what", "trials", "--json")
    assert len(json.loads(done.stdout)) > 10
    assert "warning: cut.hil is cut short" in done.stderr


def test_a_file_is_overwritten_only_by_force_and_a_run_file_never(run, tmp_path):
    (out := tmp_path / "r.toml").write_text("mine")
    with pytest.raises(hil.InputError, match="--force"):
        hil.export(run, out=out)
    assert out.read_text() == "mine"
    hil.export(run, out=out, force=True)
    assert "[parameters]" in out.read_text(encoding="utf-8")
    (damaged := tmp_path / "damaged.hil").write_bytes(bytes(100))
    for target in (run, shutil.copy(run, tmp_path / "renamed.csv"), damaged):
        with pytest.raises(hil.InputError, match="never overwritten"):
            hil.export(run, format="csv", out=target, force=True)


def test_a_failure_half_way_leaves_the_former_file(run, tmp_path):
    copy = shutil.copy(run, tmp_path / "r.hil")
    runs.change(copy, "UPDATE steps SET position = 99 WHERE id > 200")
    (out := tmp_path / "t.csv").write_text("mine")
    with pytest.raises(hil.InputError, match="damaged"):
        hil.export(copy, "traces", out=out, force=True)
    assert out.read_text() == "mine"
    assert sorted(tmp_path.iterdir()) == [copy, out]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"what": "trails"}, "result, trials, traces"),
        ({"what": "traces", "format": "c"}, "csv, json"),
        ({"out": "result.txt"}, "add --format"),
        ({"trial": 3}, "add --what traces"),
        ({"what": "traces", "trial": 10**30}, "--what trials lists them"),
    ],
)
def test_bad_input_names_its_remedy(run, options, remedy, capsys):
    with pytest.raises(hil.InputError, match=remedy):
        hil.export(run, **options)
    assert capsys.readouterr().out == ""


def test_a_missing_or_tripped_result_is_not_handed_out_for_use(run, tmp_path):
    with pytest.raises(hil.InputError, match="no result yet"):
        hil.export(runs.tune_until(tmp_path / "early.hil", 20))
    copy = shutil.copy(run, tmp_path / "r.hil")
    runs.change(copy, "UPDATE events SET data = json_set(data, '$.grade', 35.0)")
    with pytest.raises(hil.InputError, match="tripped"):
        hil.export(copy, format="c")
