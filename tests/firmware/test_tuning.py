"""`hil tune` on the C valve, each in a process of its own."""

import json
import subprocess
import sys
import tomllib

import pytest
import tomli_w

from tests.firmware.toolchain import FIRMWARE, running_valve
from tests.hil.emulator.support import PATIENCE, open_table

SHIPPED = tomllib.loads((FIRMWARE.parent / "valve.toml").read_text())
STARTS = {name: parameter["start"] for name, parameter in SHIPPED["parameters"].items()}


def test_the_c_controller_has_the_shipped_rigs_parameters(valve):
    ranges = {name: (entry["min"], entry["max"]) for name, entry in SHIPPED["parameters"].items()}
    with running_valve(valve, "serial") as table, open_table(table) as device:
        assert device.describe().ranges == ranges
        assert device.read_parameters() == STARTS


@pytest.mark.parametrize("link", ["serial", "can"])
def test_tuning_improves_the_grade_and_restores_the_device(valve, link, tmp_path):
    with running_valve(valve, link) as table:
        rig = SHIPPED | {"device": table | {"timeout": PATIENCE, "watchdog": PATIENCE}}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))
        command = [sys.executable, "-m", "hil", "tune", tmp_path / "rig.toml", "--json"]
        command += ["--budget", "1500", "--out", tmp_path / "run.hil"]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        with open_table(table) as device:
            assert device.read_parameters() == STARTS
    result = json.loads(done.stdout)
    assert result["improved"]
    assert result["grade"] < result["baseline"] - 1
