import pytest

import hil
from hil.rig.file import shipped_rigs
from tests.hil.processes import emulator


@pytest.fixture
def orphaned_run(tmp_path):
    with emulator(tmp_path, "servo", "serial") as (rig, process):
        outcome = hil.tune(rig, budget=100, out=tmp_path / "run.hil", report=False)
        process.terminate()  # so that it takes its port with it
        process.wait()
    return outcome


def test_a_run_follows_its_device_to_the_port_that_the_rig_file_names_now(tmp_path, orphaned_run):
    with emulator(tmp_path, "servo", "serial"):
        longer = hil.resume(orphaned_run.run, 200, report=False)
        assert longer.steps > 100
        assert hil.apply(longer.run).former == orphaned_run.start


def test_another_unit_at_the_new_port_is_left_alone(tmp_path, orphaned_run):
    other = tmp_path / "other.toml"
    other.write_text(shipped_rigs()["servo"].read_text().replace("start = 4.0", "start = 7.0"))
    with emulator(tmp_path, other, "serial"), pytest.raises(hil.InputError, match="another unit"):
        hil.apply(orphaned_run.run)
