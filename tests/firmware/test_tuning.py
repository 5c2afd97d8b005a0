"""A whole run on the C valve, which is a process of its own."""

import tomllib

import tomli_w

import hil
from tests.firmware.toolchain import FIRMWARE, running_valve
from tests.hil.devices.emulator.support import PATIENCE, open_table

SHIPPED = tomllib.loads((FIRMWARE.parent / "valve.toml").read_text())
STARTS = {name: parameter["start"] for name, parameter in SHIPPED["parameters"].items()}


def test_the_c_controller_has_the_shipped_rigs_parameters(valve):
    ranges = {name: (entry["min"], entry["max"]) for name, entry in SHIPPED["parameters"].items()}
    with running_valve(valve, "serial") as table, open_table(table) as device:
        assert device.describe().ranges == ranges
        assert device.read_parameters() == STARTS


def test_tuning_improves_the_grade_and_restores_the_device(valve, tmp_path):
    with running_valve(valve, "serial") as table:
        rig = SHIPPED | {"device": table | {"timeout": PATIENCE, "watchdog": PATIENCE}}
        (tmp_path / "rig.toml").write_text(tomli_w.dumps(rig))
        outcome = hil.tune(
            tmp_path / "rig.toml",
            strategy="cma",
            budget=1500,
            out=tmp_path / "run.hil",
            report=False,
        )
        with open_table(table) as device:
            assert device.read_parameters() == STARTS
    assert outcome.improved
    assert outcome.grade < outcome.baseline - 1
