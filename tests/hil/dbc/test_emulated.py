"""The driver's contract and a whole run, on `hil emulate --link dbc` in another process."""

import shutil
import sys

import pytest

import hil
from tests.hil.devices.contract import DriverContract
from tests.hil.stock.support import assert_a_run_improves_and_restores, changed, emulated


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with emulated(tmp_path_factory.mktemp("dbc"), "dbc") as rig:
        yield rig


class TestDbc(DriverContract):
    pass


def test_a_run_improves_and_restores_and_needs_no_dbc_afterwards(rig, tmp_path, monkeypatch):
    copy = shutil.copy(rig.folder / rig.tables.device["dbc"], tmp_path / "copy.dbc")
    rig = changed(rig, device={"dbc": str(copy)})
    outcome = assert_a_run_improves_and_restores(rig, tmp_path)
    copy.unlink()
    monkeypatch.setitem(sys.modules, "cantools", None)
    assert hil.replay(outcome.run).parameters == outcome.parameters
    hil.report(outcome.run, out=tmp_path / "run.html")
    assert "copy.dbc" in (tmp_path / "run.html").read_text(encoding="utf-8")
    hil.export(outcome.run, out=tmp_path / "gains.h")
    assert "KP" in (tmp_path / "gains.h").read_text().upper()
    with pytest.raises(hil.InputError, match=r'pip install "hil-tuner\[dbc\]"'):
        hil.check(rig)
