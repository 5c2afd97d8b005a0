import csv
import json

import numpy as np
import pytest

import hil
from tests.hil import machine
from tests.hil.reports.exports.test_formats import exported


class Recorder(machine.Machine):
    """It also records the load, but only while there is one."""

    def play(self, inputs, duration):
        [trace] = super().play(inputs, duration)
        load = {"load": inputs["load"](trace.time) + 1} if "load" in inputs else {}
        yield hil.Trace(trace.time, trace.response, trace.effort, {**trace.signals, **load})


def traces(tmp_path, monkeypatch, device):
    monkeypatch.setattr(machine, "plugged_in", device)
    rig = machine.write_rig(tmp_path, machine.MOVE, machine.LOAD)
    run = hil.verify(rig, passes=1, out=tmp_path / "r.hil", report=False).run
    rows = list(csv.DictReader(exported(run, tmp_path / "t.csv", "traces").splitlines()))
    return rows, json.loads(exported(run, tmp_path / "t.json", "traces"))


def test_traces_have_their_test_signals_and_inputs(tmp_path, monkeypatch):
    rows, steps = traces(tmp_path, monkeypatch, machine.Machine(3, 40))
    assert list(rows[0])[7:] == [
        "test",
        "time",
        "response",
        "effort",
        "current",
        "setpoint",
        "load",
    ]
    assert all(float(row["current"]) == 2 * float(row["effort"]) for row in rows)
    move = next(step for step in steps if step["test"] == "move 0 to 1")
    wanted = np.interp([0, 0.1, 0.2], move["time"], move["inputs"]["setpoint"])
    assert wanted == pytest.approx([0, 0.5, 1])
    own = [row for row in rows if row["test"] == "move 0 to 1"]
    assert [float(row["current"]) for row in own] == move["signals"]["current"]
    assert {row["test"] for row in rows if row["load"] == "0.5"} == {"load of 0.5 at 0"}


def test_a_signal_may_be_named_as_an_input_and_be_missing_from_some_steps(tmp_path, monkeypatch):
    rows, _ = traces(tmp_path, monkeypatch, Recorder(3, 40))
    assert {(row["load"], row["inputs.load"]) for row in rows} == {("", "0.0"), ("1.5", "0.5")}


def test_a_run_of_plain_steps_keeps_its_columns(run, tmp_path):
    heading = exported(run, tmp_path / "t.csv", "traces", trial=0).partition("\n")[0]
    assert heading == "step,trial,pass,position,purpose,from,to,time,response,effort"
    [step, *_] = json.loads(exported(run, tmp_path / "t.json", "traces", trial=0))
    assert not {"test", "signals", "inputs"} & step.keys()
