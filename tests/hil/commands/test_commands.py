"""The bench's commands as a user runs them, against an emulator."""

import json
import signal
import tomllib

import pytest

import hil
from tests.hil.commands.witness import edit_rig, held_by, witnessed
from tests.hil.processes import emulator, run, started, steps_in, wait_for

SERVO = {"kp": 4.0, "ki": 5.0, "kd": 0.1}
TUNE = ("--strategy", "cma", "--out", "run.hil", "--no-report")


def answer(command, *arguments):
    status, out, err = command(*arguments, "--json")
    assert status == 0, err
    return json.loads(out)


def test_init_asks_a_device_on_can(tmp_path):
    with witnessed(tmp_path, "servo", "can") as witness:
        channel = tomllib.loads(witness.rig.read_text())["device"]["channel"]
        written = tomllib.loads(hil.init(tmp_path / "rig.toml", can=f"slcan:{channel}").read_text())
    assert written["device"] == {"driver": "can", "interface": "slcan", "channel": channel}
    assert written["parameters"].keys() == SERVO.keys()


def test_from_init_to_apply(command, tmp_path):
    with emulator(tmp_path, "servo", "serial") as (reaching, process):
        table = tomllib.loads(reaching.read_text())["device"]
        assert "Fill in" in command("init", "--port", table["port"])[1]
        rig = tmp_path / "rig.toml"
        assert 'kd = { min = 0.01, max = 10.0, scale = "log" }  # now 0.1' in rig.read_text()
        with pytest.raises(hil.InputError, match=r"experiment\.levels: missing"):
            hil.check(rig)
        edit_rig(rig, experiment={"levels": [0.0, 0.5, 0.0], "hold": 0.3})
        with pytest.raises(hil.InputError, match=r"limits\.response: missing"):
            hil.check(rig)
        edit_rig(rig, limits={"response": [-3.0, 5.0]})

        assert hil.check(rig).ok
        result = answer(command, "tune", rig, "--budget", 100, *TUNE)
        assert result["improved"]
        assert result["grade"] < result["baseline"] - 1
        assert held_by(rig) == SERVO

        # In another process, which has only the run file to go by.
        applied = json.loads(run(tmp_path, "apply", "run.hil", "--json", check=True).stdout)
        assert applied["parameters"] == result["parameters"]
        assert (applied["former"], applied["saved"]) == (SERVO, False)
        assert held_by(rig) == pytest.approx(result["parameters"], rel=2e-7)

        process.send_signal(signal.SIGTERM)
        assert process.wait() == 130
        assert "Ready" in process.stdout.read()
        assert not process.stderr.read()
    assert not list(tmp_path.glob("hil-emulator-*"))


def test_a_run_keeps_its_port_and_outlives_a_killed_emulator(tmp_path, monkeypatch):
    journal = tmp_path / "run.hil"
    with emulator(tmp_path, "valve", "can", "--paced") as (rig, device):
        edit_rig(rig, device={"reconnect": 0.2})
        with started(tmp_path, "tune", rig, "--budget", 200, *TUNE) as tuning:
            wait_for(lambda: steps_in(journal) > 2, tuning)
            with pytest.raises(hil.InputError, match="in use by another run"):
                hil.tune(rig, out=tmp_path / "second.hil")
            assert not (tmp_path / "second.hil").exists()
            device.kill()
            assert "hil resume" in tuning.communicate()[1]
            assert tuning.returncode == 3
    stored = steps_in(journal)
    rig.unlink()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))  # where the first one had its port
    with witnessed(tmp_path, "valve", "can"):
        assert hil.resume(journal, stored + 40, report=False).steps > stored


def test_only_the_file_of_an_ended_emulator_is_replaced(tmp_path):
    with witnessed(tmp_path, "servo", "serial") as witness:
        with pytest.raises(hil.InputError, match="in use"):
            hil.emulate("heater", "serial", witness.rig, should_stop=lambda: True)
        assert held_by(witness.rig) == SERVO
    witness.rig.write_text(witness.rig.read_text() + "# edited")
    hil.emulate("heater", "serial", witness.rig, should_stop=lambda: True)
    assert "degC" in witness.rig.read_text()
    witness.rig.write_text("mine")
    with pytest.raises(hil.InputError, match="is not an emulator's"):
        hil.emulate("heater", "serial", witness.rig, should_stop=lambda: True)
    assert witness.rig.read_text() == "mine"


@pytest.mark.parametrize(("key", "prefix"), [("port", ""), ("can", "slcan:")])
def test_init_on_a_wrong_port_writes_nothing(tmp_path, key, prefix):
    with pytest.raises(hil.RigError, match=r"none \(No such file or directory\); check its name"):
        hil.init(tmp_path / "rig.toml", **{key: f"{prefix}{tmp_path}/none"})
    assert not list(tmp_path.iterdir())


def test_ports_are_listed(command):
    listed = answer(command, "ports")["ports"]
    assert [port["address"] for port in listed] == [port.address for port in hil.ports()]
