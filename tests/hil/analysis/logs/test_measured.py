"""Measured logs from outside the project: HIL_MEASURED_LOGS names a folder with a manifest.json."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

import hil
from tests.hil.analysis.logs.support import found

FOLDER = os.environ.get("HIL_MEASURED_LOGS")
LOGS = json.loads(Path(FOLDER, "manifest.json").read_text("utf-8"))["files"] if FOLDER else []


def assert_matches(result, steps):
    listed = np.array([[step["time_s"], step["from"], step["to"]] for step in steps])
    height = np.abs(listed[:, 2] - listed[:, 1]).min()
    assert found(result)[:, 0] == pytest.approx(listed[:, 0], rel=1e-5, abs=1e-9)
    assert found(result)[:, 1:] == pytest.approx(listed[:, 1:], abs=0.01 * height)


@pytest.mark.parametrize("log", LOGS, ids=lambda log: log["file"])
def test_the_steps_are_those_of_the_manifest(log):
    path, time = Path(FOLDER, log["file"]), log["columns"]["time"]
    dt = None if "start_s" in time else time.get("sample_period_s")
    result = hil.score(path, dt=dt).as_dict()
    assert (result["steps_in"], result["samples"]) == (log["steps_in"], log["data_rows"])
    assert result["columns"]["response"]["name"] == log["columns"]["response"]["name"]
    assert_matches(result, log["steps"])
    if second := log.get("second_channel"):
        result = hil.score(path, setpoint=second["command"]["index"]).as_dict()
        assert result["columns"]["response"]["index"] == second["response"]["index"]
        assert_matches(result, second["steps"])
