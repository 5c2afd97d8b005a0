import shutil
from contextlib import contextmanager

import pytest

import hil
from hil.rig.file import shipped_rigs
from tests.hil.processes import emulator


@contextmanager
def on_another_port(folder, rig):
    (folder / "elsewhere").mkdir()
    with emulator(folder / "elsewhere", rig, "serial") as (reaching, _):
        shutil.copy(reaching, folder)
        yield


def test_a_run_follows_its_own_device_to_a_new_port_but_no_other(tmp_path):
    with emulator(tmp_path, "servo", "serial") as (rig, _):
        first = hil.tune(rig, "cma", 30, out=tmp_path / "run.hil", report=False)

    other = tmp_path / "other.toml"
    other.write_text(shipped_rigs()["servo"].read_text().replace("start = 4.0", "start = 7.0"))
    with on_another_port(tmp_path, other), pytest.raises(hil.InputError, match="another unit"):
        hil.apply(first.run)

    shutil.rmtree(tmp_path / "elsewhere")
    with on_another_port(tmp_path, "servo"):
        assert hil.resume(first.run, 55, report=False).steps > 30
        assert hil.apply(first.run).former == first.start
