"""A whole run through each driver, against a device in another process."""

import os
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

import hil
from hil.rig.file import load_rig
from tests.hil import processes
from tests.hil.devices.canopen import peer
from tests.hil.devices.fieldbus import modbus_peer
from tests.hil.devices.fieldbus.support import PATIENCE, QUICK, STARTS, changed, opened, quick_rig
from tests.hil.devices.fieldbus.test_processes import CONTROLLER, pymodbus, registers

pytestmark = pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs pseudo-terminals")

DRIVERS = ["canopen", "console", "dbc", "modbus", "modbus-tcp"]
GAIN = 0.5


def reach(driver, folder, running):
    """canopen is on durand, modbus on pymodbus, and the others on `hil emulate`."""
    whole_numbered = {"kp": {"step": 1e-4}}
    if driver == "canopen":
        tell, table = running.enter_context(peer.running("valve", folder))
        rig = quick_rig(folder, table | {"sample_period": 0.01})
        rig = changed(rig, parameters=whole_numbered)
        return SimpleNamespace(rig=rig, tell=tell, settings=tell("settings"))
    if driver.startswith("modbus"):
        link = "serial" if driver == "modbus" else "tcp"
        keys = CONTROLLER | {"save": {"address": modbus_peer.MANUAL, "value": 0}}
        rig = running.enter_context(pymodbus(folder, keys, link))
        return SimpleNamespace(rig=changed(rig, parameters=whole_numbered))
    (folder / "quick.toml").write_text(QUICK)
    path, _ = running.enter_context(processes.emulator(folder, "quick.toml", driver))
    return SimpleNamespace(rig=changed(load_rig(path), device={"timeout": PATIENCE}))


def tune(bench):
    """About six seconds. If a busy machine spoils the run, one with longer steps follows."""
    rig = bench.rig
    for patience, budget in ((1, 26), (2, 38), (4, 52)):
        longer = changed(rig, experiment={"hold": patience * rig.tables.experiment.hold})
        out = rig.folder / f"run-{patience}.hil"
        try:
            bench.outcome = hil.tune(
                longer, "model-free", budget, out=out, report=False, cautious=False
            )
        except hil.HilError:
            if patience == 4:
                raise
        else:
            if bench.outcome.grade < bench.outcome.baseline - GAIN:
                return


@pytest.fixture(scope="module")
def benches(tmp_path_factory):
    """Side by side, because each mostly waits."""
    folders = [tmp_path_factory.mktemp(driver) for driver in DRIVERS]
    with ExitStack() as running, ThreadPoolExecutor(len(DRIVERS)) as pool:
        benches = list(pool.map(reach, DRIVERS, folders, [running] * len(DRIVERS)))
        list(pool.map(tune, benches))
        for bench in benches:
            with opened(bench.rig) as device:
                bench.left = device.read_parameters()
        yield dict(zip(DRIVERS, benches, strict=True))


@pytest.mark.parametrize("driver", DRIVERS)
def test_it_improves_the_grade_and_leaves_the_originals(benches, driver):
    bench = benches[driver]
    assert bench.outcome.grade < bench.outcome.baseline - GAIN
    assert bench.outcome.parameters != bench.left == STARTS


@pytest.mark.parametrize("driver", ["modbus", "modbus-tcp"])
def test_the_modbus_device_is_left_off(benches, driver):
    assert registers(benches[driver].rig, mode=modbus_peer.MODE) == {"mode": modbus_peer.OFF}


def test_apply_says_saved_only_if_that_is_confirmed(benches, command):
    assert hil.apply(benches["dbc"].outcome.run, save=True).saved
    run = benches["modbus-tcp"].outcome.run
    applied = hil.apply(run, save=True)
    assert not applied.saved
    assert "nothing confirms" in applied.notices[-1]
    _, printed, _ = command("apply", run, "--save")
    assert printed.splitlines()[-1] == "Written and read back, but the save is UNCONFIRMED."


def test_the_valve_is_left_as_it_was_and_only_apply_saves(benches):
    bench = benches["canopen"]
    report = bench.tell("report")
    assert (report["gains"], report["saved"], report["states"][-1]) == ([2500, 16], [], "DISABLED")
    assert bench.tell("settings") == bench.settings
    hil.apply(bench.outcome.run)
    assert bench.tell("report")["gains"][0] == round(bench.outcome.parameters["kp"] * 10_000)
    assert bench.tell("report")["saved"] == []
    hil.apply(bench.outcome.run, save=True)
    assert bench.tell("report")["saved"] == [bench.settings]


@pytest.mark.parametrize(
    ("driver", "key", "library"), [("canopen", "eds", "canopen"), ("dbc", "dbc", "cantools")]
)
def test_a_stored_run_needs_neither_the_data_sheet_nor_the_extra(
    benches, driver, key, library, tmp_path, monkeypatch
):
    rig, outcome = benches[driver].rig, benches[driver].outcome
    monkeypatch.setitem(sys.modules, library, None)
    sheet = rig.folder / rig.tables.device[key]
    away = sheet.rename(tmp_path / "away")
    try:
        assert hil.replay(outcome.run).parameters == outcome.parameters
        hil.report(outcome.run, out=tmp_path / "run.html")
        hil.export(outcome.run, out=tmp_path / "gains.h")
    finally:
        away.rename(sheet)
    assert sheet.name in (tmp_path / "run.html").read_text(encoding="utf-8")
    assert "KP" in (tmp_path / "gains.h").read_text().upper()
    with pytest.raises(hil.InputError, match=rf'pip install "hil-tuner\[{driver}\]"'):
        hil.check(rig)
