"""The shipped rig files, with nothing changed but the port and the pace."""

import math
import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import hil
import rigs
from hil.core.device import UnconfirmedSaveError
from hil.rig.file import load_rig
from tests.hil.devices.contract import whole_step
from tests.hil.devices.emulator.support import wait_until
from tests.hil.devices.fieldbus import mocks
from tests.hil.devices.fieldbus.support import PATIENCE, changed, opened

HOLD = 0.2
MOCKS = {
    "simplefoc": mocks.SimpleFoc,
    "odrive": mocks.Odrive,
    "marlin": mocks.Marlin,
    "tclab": mocks.TcLab,
}


def template(name, port):
    return changed(
        load_rig(Path(rigs.__file__).parent / "templates" / f"{name}.toml"),
        device={"port": port, "boot_wait": 0.0, "timeout": PATIENCE, "sample_period": 0.02},
        experiment={"hold": HOLD},
        quality={"reach_time": 0.1, "ring_down": 0.1, "smoothing": 1},
    )


@contextmanager
def mocked(name, folder):
    with mocks.serving(mock := MOCKS[name](), folder) as port:
        yield template(name, port), mock


def assert_every_corner_reads_back(rig, device):
    originals = device.read_parameters()
    for share in (0.0, 0.377, 1.0):
        values = rig.space.values(np.full(len(originals), share))
        device.write_parameters(rig.space.named(values))
        pairs = zip(rig.space.parameters, values, device.read_parameters().values(), strict=True)
        assert all(parameter.agrees(written, read) for parameter, written, read in pairs)
    device.write_parameters(originals)
    assert device.read_parameters() == originals


@pytest.mark.parametrize("name", ["simplefoc", "odrive", "marlin"])
def test_it_writes_steps_and_stops(name, tmp_path):
    with mocked(name, tmp_path) as (rig, mock), opened(rig) as device:
        gains, level = dict(mock.gains), rig.tables.experiment.levels[1]
        assert_every_corner_reads_back(rig, device)
        assert mock.gains == pytest.approx(gains, rel=1e-7)
        trace = whole_step(device, level, HOLD)
        assert mock.is_on
        assert trace.response[-1] == pytest.approx(level, rel=0.01)
        assert (trace.effort is None) == (name == "odrive")
        device.stop()
        wait_until(lambda: not mock.is_on)


def test_tclab_is_heated_by_the_host(tmp_path):
    with mocked("tclab", tmp_path) as (rig, mock):
        with opened(rig) as device:
            trace = whole_step(device, 40.0, HOLD, device.stop)
            assert trace.effort[0] == pytest.approx(3.0 * (40 - trace.response[0]), abs=0.1)
            assert trace.response.max() > 25
        assert mock.heard[-2:] == ["Q1 0.00", "X"]


def test_one_garbled_reply_to_the_effort_does_not_end_the_step(tmp_path):
    with mocked("tclab", tmp_path) as (rig, mock), opened(rig) as device:
        step, print_ = device.step(200.0, PATIENCE), mock.print
        next(step)
        garbled = ["1?0.00"]
        mock.print = lambda line: print_(garbled.pop() if garbled and line == "100.00" else line)
        wait_until(lambda: not garbled)
        count = mock.heard.count("T1")
        wait_until(lambda: mock.heard.count("T1") > count + 1 or "X" in mock.heard)
        assert "X" not in mock.heard
        step.close()


def test_an_odrive_that_has_dropped_out_spoils_the_step(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock), opened(rig) as device:
        step = device.step(0.1, HOLD)
        next(step)
        mock.is_on = False
        with pytest.raises(hil.LinkError, match="with '1', so it is no longer in control"):
            list(step)


def test_an_odrives_watchdog_error_is_cleared_and_any_other_is_shown(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock):
        mock.watchdog, mock.fed = PATIENCE, -math.inf
        wait_until(lambda: mock.error)
        with opened(rig) as device:
            assert device.describe().identity == "Serial number: 2061377C3548"
            assert whole_step(device, 0.1, HOLD).response[-1] == pytest.approx(0.1, rel=0.01)
            device.stop()
            mock.error = 0x840
            with pytest.raises(hil.RigError, match=r"'r axis0\.error' with the error 2112"):
                next(device.step(0.1, HOLD))
        assert mock.error == 0x840


def test_an_odrive_that_faults_in_a_step_ends_the_run_with_its_error(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock), opened(rig) as device:
        next(step := device.step(0.1, HOLD))
        mock.error = 0x40
        with pytest.raises(hil.RigError, match="the error 64") as caught:
            list(step)
    assert not isinstance(caught.value, hil.LinkError)


def test_an_odrive_has_saved_once_it_restarts_with_the_values(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock), opened(rig) as device:
        device.write_parameters({"pos_gain": 30.0})
        device.save_parameters()
        assert mock.saved["axis0.controller.config.pos_gain"] == 30
        assert device.read_parameters()["pos_gain"] == 30


@pytest.mark.parametrize(
    ("state", "keys", "kind", "words"),
    [
        ({"is_other_axis_on": True}, {}, hil.RigError, "did not restart, so nothing was saved"),
        ({"is_flash_worn": True}, {}, hil.RigError, "restarted with pos_gain = 20, and not 30"),
        ({}, {"save_restarts": None}, UnconfirmedSaveError, "nothing confirms"),
    ],
)
def test_a_save_that_did_not_happen_does_not_pass(tmp_path, monkeypatch, state, keys, kind, words):
    monkeypatch.setattr("hil.devices.console.backend._RESTART_TIMEOUTS", 0.2 / PATIENCE)
    with mocked("odrive", tmp_path) as (rig, mock), opened(changed(rig, device=keys)) as device:
        vars(mock).update(state)
        device.write_parameters({"pos_gain": 30.0})
        with pytest.raises(kind, match=words):
            device.save_parameters()


def test_marlins_ok_confirms_no_save(tmp_path):
    with mocked("marlin", tmp_path) as (rig, mock):
        with opened(rig) as device:
            device.save_parameters()
            mock.save_reply = "Error:EEPROM disabled"
            with pytest.raises(hil.RigError, match="EEPROM disabled"):
                device.save_parameters()
        mock.save_reply = ""
        released = changed(rig, device={"save": "M500"})
        with opened(released) as device, pytest.raises(UnconfirmedSaveError):
            device.save_parameters()


@pytest.mark.parametrize(("downsample", "load"), [(20, 1.0), (100, 0.38)])
def test_the_load_of_a_stream_is_measured(tmp_path, downsample, load):
    with mocked("simplefoc", tmp_path) as (rig, mock), opened(rig) as device:
        mock.downsample = downsample

        def measured():
            whole_step(device, 5.0, 2 * HOLD)
            return device.describe().link_load

        assert any(measured() == pytest.approx(load, rel=0.08) for _ in range(5))


def test_check_warns_of_a_limit_that_cannot_be_checked(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock):
        checked = hil.check(changed(rig, limits={"effort": [-1.0, 1.0]}))
        assert "w axis0.controller.config.pos_gain 19.99" in mock.heard
    assert {found.name: found.status for found in checked.findings}["effort"] == "warning"


def test_check_stays_near_the_present_values_in_a_vast_range(tmp_path):
    with mocked("odrive", tmp_path) as (rig, mock):
        vast = {"min": 0.0, "max": 1e6, "scale": "linear", "step": None}
        hil.check(changed(rig, parameters={"pos_gain": vast}))
    written = [float(line.split()[2]) for line in mock.heard if "pos_gain " in line]
    assert 20 < max(written) < 20.4


def test_check_finds_that_marlin_rounds(tmp_path):
    with mocked("marlin", tmp_path) as (rig, mock):
        with pytest.raises(hil.RigError, match=r"reads back as .* give parameters.i a step"):
            hil.check(changed(rig, parameters={"i": {"step": None}}))
        assert mock.gains["I"] == pytest.approx(1.08)
        assert not any(line.startswith("M104 S1") for line in mock.heard)


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a C++ compiler")
def test_the_example_sketch(tmp_path):
    tty = pytest.importorskip("tty")
    source, program = Path(__file__).with_name("arduino_shim.cpp"), tmp_path / "sketch"
    subprocess.run(["c++", "-Wall", "-Werror", source, "-o", program], check=True)
    sketchs, hosts = os.openpty()
    tty.setraw(hosts)
    with subprocess.Popen([program], stdin=sketchs, stdout=sketchs) as sketch:
        try:
            assert os.read(hosts, 5) == b"ready"
            with opened(rig := template("arduino", os.ttyname(hosts))) as device:
                assert_every_corner_reads_back(rig, device)
                device.write_parameters({"ki": 8.0})
                trace = whole_step(device, 400.0, 2 * HOLD)
        finally:
            sketch.kill()
            os.close(sketchs)
            os.close(hosts)
    assert trace.response[-1] == pytest.approx(400, abs=8)
    assert trace.time[1:] - trace.time[:-1] == pytest.approx(0.01)
