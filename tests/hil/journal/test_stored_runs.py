"""Runs that releases have stored: each opens whole, replays, reports, exports and resumes."""

import json
import shutil
from pathlib import Path

import pytest

import hil
from tests.hil.tuning.test_replay import alter

# For each: its format, its rows of steps and of writes, and the sum of all its responses.
RUNS = {
    "format-1": (1, 106, 34, 1767087.609375),
    "format-2": (2, 149, 49, 829.0078125),
    "format-3": (3, 109, 29, 2871.4365234375),
    "released-auto": (1, 154, 65, 4554.509765625),
    "released-cases": (2, 188, 82, 5214.822265625),
    "released-front": (1, 166, 79, 4378.962890625),
    "released-twin": (1, 98, 45, 2599.6337890625),
}


@pytest.fixture(params=RUNS)
def run(request, tmp_path):
    fixture = Path(__file__).with_name(f"{request.param}.sqlite")
    return Path(shutil.copy(fixture, tmp_path / f"{request.param}.hil"))


def contents(run):
    with hil.Journal(run) as journal:
        sums = [(s.number, s.case, s.grade, s.played.trace.response.sum()) for s in journal.steps()]
        return journal.format, sums, list(journal.writes()), journal.events("result")[-1].data


def test_it_opens_whole(run):
    version, steps, writes, _ = contents(run)
    total = sum(step[-1] for step in steps)
    assert (version, len(steps), len(writes), total) == RUNS[run.stem]


@pytest.mark.parametrize("run", ["format-3"], indirect=True)
def test_format_3_keeps_its_waveforms_and_further_signals(run):
    with hil.Journal(run) as journal:
        steps = list(journal.steps())
    shapes = {(name, wave.shape) for step in steps for name, wave in step.segment.inputs.items()}
    assert shapes >= {("setpoint", "move"), ("load", "constant"), ("injection", "multisine")}
    assert sum(step.played.trace["current"].sum() for step in steps) == pytest.approx(287.072683)


def test_it_replays_reports_and_exports_and_is_left_unchanged(run, tmp_path):
    content, (_, steps, _, stored) = run.read_bytes(), contents(run)
    replayed = hil.replay(run)
    assert replayed.notices == []
    assert {key: replayed.as_dict()[key] for key in stored} == stored
    assert hil.replay(run, "servo").ranking
    assert hil.resume(run).parameters == stored["parameters"]
    assert f"{stored['grade']:.2f}" in run.with_suffix(".html").read_text(encoding="utf-8")
    exported = {}
    for what in ("result", "trials", "traces"):
        hil.export(run, what, out=(out := tmp_path / f"{what}.json"))
        exported[what] = json.loads(out.read_text())
    assert exported["result"]["parameters"] == stored["parameters"]
    assert stored["parameters"] in [trial["parameters"] for trial in exported["trials"]]
    assert len(exported["traces"]) == len(steps)
    assert run.read_bytes() == content


def test_a_changed_trace_is_named(run):
    with hil.Journal(run) as journal:
        number = max(s.number for s in journal.steps() if s.grade and s.position is not None)
    alter(run, f"UPDATE steps SET response = time WHERE id = {number}")
    with pytest.raises(hil.InputError, match=f"step {number} was graded"):
        hil.replay(run)


@pytest.mark.usefixtures("short_designs")
def test_it_resumes_from_its_measurements_and_keeps_them(run):
    _, steps, writes, stored = contents(run)
    longer = hil.resume(run, stored["steps"] + min(stored["steps"], 100))
    version, all_steps, all_writes, _ = contents(run)
    assert "went on from the stored measurements" in longer.notices[0]
    assert longer.steps > stored["steps"]
    assert (version, all_steps[: len(steps)], all_writes[: len(writes)]) == (3, steps, writes)
    assert hil.replay(run).grade == longer.grade
