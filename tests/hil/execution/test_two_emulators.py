import signal
import tomllib

import pytest
import tomli_w

import hil
from hil.rig.file import shipped_rigs
from tests.hil.commands.witness import held_by
from tests.hil.processes import emulator, started, steps_in, wait_for


def test_two_devices_in_other_processes_survive_a_kill_and_take_the_result(tmp_path):
    other = tmp_path / "other.toml"
    other.write_text(shipped_rigs()["servo"].read_text().replace("start = 4.0", "start = 7.0"))
    rig, run = tmp_path / "both.toml", tmp_path / "run.hil"
    with (
        emulator(tmp_path, "servo", "serial") as (a, _),
        emulator(tmp_path, other, "can") as (b, _),
    ):
        first, second = (tomllib.loads(path.read_text()) for path in (a, b))
        rig.write_text(tomli_w.dumps(first | {"cases": {"a": {}, "b": second["device"]}}))
        own = held_by(a), held_by(b)
        assert own[0] != own[1]

        with started(
            tmp_path, "tune", rig, "--strategy", "model-free", "--budget", 5000, "--out", run
        ) as process:
            wait_for(lambda: steps_in(run) > 44, process)
            process.send_signal(signal.SIGKILL)
            process.wait()
        assert held_by(b) != own[1]

        outcome = hil.resume(run, steps_in(run) + 70, report=False)
        assert (held_by(a), held_by(b)) == own
        assert outcome.notices == []
        assert hil.replay(run).grade == outcome.grade

        hil.apply(run)
        assert held_by(a) == held_by(b) == pytest.approx(outcome.parameters, rel=1e-6)
