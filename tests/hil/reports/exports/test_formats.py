import csv
import json
import re
import shutil
import subprocess
import tomllib
import tracemalloc
from itertools import groupby

import numpy as np
import pytest

import hil
from hil.execution.stored_run import StoredRun
from hil.reports.exports.cells import csv_cell
from hil.reports.exports.result import c_header
from hil.tuning.ranking import graded_passes, stored_trials
from tests.hil.reports import runs

STRICT = ["-Wall", "-Wextra", "-Werror", "-pedantic"]
needs_gcc = pytest.mark.skipif(shutil.which("gcc") is None, reason="gcc is not on PATH")


def exported(run, path, what="result", **options):
    hil.export(run, what, out=path, **options)
    return path.read_text(encoding="utf-8")


def test_the_result_comes_back_exactly_in_every_format(outcome, run, tmp_path):
    assert (
        json.loads(exported(run, tmp_path / "r.json")).items()
        <= json.loads(json.dumps(outcome.as_dict())).items()
    )
    table = tomllib.loads(exported(run, tmp_path / "r.toml"))
    assert (table["parameters"], table["units"]) == (outcome.parameters, outcome.units)
    assert table["grade"] == outcome.grade
    rows = csv.DictReader(exported(run, tmp_path / "r.csv").splitlines())
    assert [float(row["value"]) for row in rows] == list(outcome.parameters.values())


@pytest.mark.parametrize("what", ["result", "trials"])
@pytest.mark.parametrize("separator", ",;\t")
def test_no_cell_is_a_formula_whatever_the_separator(run, tmp_path, what, separator):
    lines = exported(run, tmp_path / "r.csv", what).splitlines()
    cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
    risky = [cell for cell in cells if re.match(r"\s*[-+=@]", cell)]
    assert all(float(cell) < 0 for cell in risky)
    assert bool(risky) == (separator == ",")


@pytest.mark.parametrize(
    ("value", "cell"),
    [(" =1", "' =1"), ("\t=1", "\\t=1"), ("+A1", "'+A1"), ("k-p", "k-p"), (-1e-300, "-1e-300")],
)
def test_only_what_could_start_a_formula_is_marked(value, cell):
    assert csv_cell(value) == cell


def test_trials_agree_with_a_regrading_of_their_traces(run, tmp_path):
    with hil.Journal(run) as journal:
        read = StoredRun(journal)
        known = stored_trials(read)
        regraded = {n: [p.value for p in graded_passes(read, read.passes_of(n))] for n in known}
    assert regraded == {number: trial.grades for number, trial in known.items()}
    trials = json.loads(exported(run, tmp_path / "t.json", "trials"))
    rows = list(csv.DictReader(exported(run, tmp_path / "t.csv", "trials").splitlines()))
    assert [trial["trial"] for trial in trials] == sorted(known)
    assert {(t["tripped"], t["grade"] is None) for t in trials} >= {(True, True), (False, True)}
    for trial, row in zip(trials, rows, strict=True):
        stored = known[trial["trial"]]
        assert tuple(trial["parameters"].values()) == stored.values
        assert (trial["passes"], trial["tripped"]) == (len(stored.grades), stored.has_tripped)
        assert trial["grade"] == (pytest.approx(np.mean(stored.grades)) if stored.grades else None)
        assert row["grade"] == (repr(trial["grade"]) if stored.grades else "")
        assert float(row["parameters.grade"]) == trial["parameters"]["grade"]


def test_traces_come_back_bit_for_bit_and_gaps_are_empty(tmp_path):
    spring = runs.Spring(lambda count, response: response - (np.inf if count == 9 else 0))
    runs.tune(run := tmp_path / "r.hil", spring, budget=60)
    with hil.Journal(run) as journal:
        steps = list(journal.steps())
    listed = json.loads(exported(run, tmp_path / "t.json", "traces"))
    rows = csv.DictReader(exported(run, tmp_path / "t.csv", "traces").splitlines())
    grouped = [list(group) for _, group in groupby(rows, lambda row: row["step"])]
    assert None in listed[8]["response"]
    for step, entry, samples in zip(steps, listed, grouped, strict=True):
        assert (entry["step"], entry["to"], entry["grade"]) == (
            step.number,
            step.target,
            step.grade,
        )
        assert samples[0]["purpose"] == step.purpose
        for name in ("time", "response", "effort"):
            stored = [x if np.isfinite(x) else None for x in getattr(step.played.trace, name)]
            assert entry[name] == stored
            assert [float(row[name]) if row[name] else None for row in samples] == stored
    start = json.loads(exported(run, tmp_path / "start.json", "traces", trial=0))
    assert start == [entry for entry in listed if entry["trial"] == 0]


def test_traces_are_streamed(run, tmp_path):
    exported(run, tmp_path / "imports-done.csv", "traces", trial=0)
    tracemalloc.start()
    hil.export(run, "traces", out=tmp_path / "t.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < (tmp_path / "t.csv").stat().st_size / 2


def printed_by_c(header):
    main = header.with_name("main.c")
    main.write_text(
        f'#include "{header.name}"\n#include "{header.name}"\n#include <stdio.h>\n'
        "int main(void) { const double all[HIL_TUNED_COUNT] = HIL_TUNED_VALUES; int i;\n"
        '  for (i = 0; i < HIL_TUNED_COUNT; i++) printf("%a\\n", all[i]);\n  return 0; }\n'
    )
    subprocess.run(["gcc", *STRICT, "-fsyntax-only", "-xc", header], check=True)
    program = header.with_name("main")
    subprocess.run(["gcc", *STRICT, "-std=c99", main, "-o", program], check=True)
    return [float.fromhex(line) for line in subprocess.check_output([program], text=True).split()]


@needs_gcc
def test_the_header_compiles_and_holds_the_exact_values(outcome, run, tmp_path):
    text = exported(run, header := tmp_path / "tuned.h")
    assert text.isascii()
    assert re.findall(r"#define (TUNED_K\w+)", text) == ["TUNED_K_P", "TUNED_K_P_3", "TUNED_K_P_2"]
    assert printed_by_c(header) == list(outcome.parameters.values())


@needs_gcc
def test_any_text_and_any_number_fit_into_a_header(tmp_path):
    names = ["", "*", "/", "/*/", "*\\\n/", "???/", "??", "\\", "\0", "1", "_", "H", "count", "😀"]
    numbers = [5e-324, -1e30, 0.1, -0.0, 3, 1e16, -2.5]
    values = dict(zip(names, numbers * 2, strict=True))
    header = tmp_path / "tuned.h"
    header.write_text("".join(c_header(values, {name: name for name in names}, "*/ ??/")))
    assert printed_by_c(header) == numbers * 2
