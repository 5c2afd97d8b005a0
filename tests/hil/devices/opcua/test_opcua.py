"""The `opcua` driver, against node-opcua in another process."""

import sys
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest

import hil
from hil.devices.driver import Context
from hil.devices.registry import driver_from
from hil.errors import InputError, LinkError, LinkLostError, RigError
from tests.hil.devices.contract import DriverContract, whole_step
from tests.hil.devices.fieldbus.support import PATIENCE, STARTS, changed, opened
from tests.hil.devices.network import faults_of_a_run, refusing_port, relayed
from tests.hil.devices.opcua import peer

SECURE = {"security": "Basic256Sha256", "certificate": "client.pem", "private_key": "client.key"}
BY_PASSWORD = {"user": "tuner", "password_env": "PLC_SECRET"}
BY_CERTIFICATE = {
    "user_certificate": "user.pem",
    "user_private_key": "user.key",
    "key_password_env": "PLC_SECRET",
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with peer.running(tmp_path_factory.mktemp("opcua")) as running:
        yield running


@pytest.fixture
def tell(server):
    yield server[0]
    server[0](quality="Good", latency=0)


@pytest.fixture
def rig(server, monkeypatch):
    monkeypatch.setenv("PLC_SECRET", peer.PASSWORD)
    return server[1]


class TestContract(DriverContract):
    pass


def test_values_are_written_in_the_type_of_their_node(rig, tell):
    keys = {"identity": "PLC/Loop/Serial", "save": {"node": "PLC/Loop/Store", "value": 1}}
    keys["saved"] = {"node": "PLC/Loop/Stored", "value": True}
    with opened(changed(rig, device=keys)) as device:
        description = device.describe()
        device.write_parameters({"kp": 0.3, "ki": 20.004})
        assert device.read_parameters() == {"kp": 0.3, "ki": 20.0}
        device.save_parameters()
        held = tell()
        device.write_parameters(STARTS)
    assert (held["Kp"], held["Ki"], held["Stored"]) == (float(np.float32(0.3)), 2000, True)
    assert description.identity == "urn:test:server, S-0042"
    assert description.ranges["ki"] == (0, 655.35)
    assert "hil-opcua" not in [thread.name for thread in threading.enumerate()]


@pytest.mark.parametrize(("is_used", "earlier"), [(True, 0.04), (False, 0.0)])
def test_a_sample_has_the_time_of_its_source(rig, tell, is_used, earlier):
    def lag(latency):
        tell(latency=latency)
        trace = whole_step(device, 2.0, 0.3, device.stop)
        rising = trace.response < 1.9
        return np.interp(1.7, trace.response[rising], trace.time[rising])

    with opened(changed(rig, device={"source_timestamps": is_used})) as device:
        assert any(lag(0) - lag(40) == pytest.approx(earlier, abs=0.012) for _ in range(5))


@pytest.mark.parametrize(
    "keys",
    [
        BY_PASSWORD,
        SECURE | BY_PASSWORD | {"server_certificate": "server.pem"},
        SECURE | BY_CERTIFICATE | {"security": "Aes128Sha256RsaOaep", "encrypt": False},
    ],
)
def test_logins(rig, keys, caplog):
    with opened(changed(rig, device=keys)) as device:
        assert device.read_parameters() == STARTS
    assert "unencrypted" not in caplog.text


@pytest.mark.parametrize(
    ("keys", "kind", "words"),
    [
        ({"response": "ns=2;s=Loop.Gone"}, InputError, r"response: .*no such node.*NodeIdUnknown"),
        ({"response": "PLC/Loop/Respons"}, InputError, "PLC/Loop; did you mean 'Response'"),
        ({"response": "nsu=urn:test:pcl;s=x"}, InputError, "did you mean 'urn:test:plc'"),
        ({"response": "ns=2;i=x"}, InputError, "is no node id"),
        ({"response": "PLC/Loop"}, InputError, "no variable"),
        ({"response": "PLC/Loop/Mode"}, InputError, "of the type String, and not a number"),
        ({"response": "PLC/Loop/Table"}, InputError, "is an array"),
        ({"parameters": {"kp": "PLC/Loop/Locked"}}, InputError, r"parameters\.kp: .* read-only"),
        ({"parameters": {"kp": "PLC/Loop/Ki"}}, InputError, r"is parameters\.k[pi] already"),
        ({"wake": {"value": 2}}, InputError, r"wake\[0\]: .* takes only 0 to 1"),
        ({}, RigError, r"writing kp = 1\.5 .* out of range"),
        (BY_PASSWORD | {"user": "other"}, RigError, "login: check user and the password"),
        (BY_PASSWORD | {"password_env": "UNSET_"}, InputError, "variable UNSET_ is not set"),
        (BY_CERTIFICATE | {"key_password_env": None}, InputError, "needs a password"),
        (SECURE | {"server_certificate": "client.pem"}, RigError, "shows another certificate"),
        (SECURE | {"certificate": "absent.pem"}, InputError, r"absent\.pem: cannot be read"),
        (
            SECURE | {"certificate": "server.pem", "private_key": "server.key"},
            RigError,
            r"trust device\.certificate",
        ),
    ],
)
def test_a_failure_names_its_cause(rig, keys, kind, words):
    with pytest.raises(kind, match=words) as caught, opened(changed(rig, device=keys)) as device:
        device.write_parameters({"kp": 1.5})
    assert peer.PASSWORD not in str(caught.value)


def test_a_refused_connection(rig):
    with refusing_port() as port, pytest.raises(LinkLostError, match="connection was refused"):
        hil.check(changed(rig, device={"url": f"opc.tcp://127.0.0.1:{port}"}))


def test_a_loop_has_one_run(rig):
    with opened(rig), pytest.raises(InputError, match="in use"), opened(rig):
        pass


@pytest.mark.parametrize("quality", ["BadSensorFailure", "UncertainLastUsableValue"])
def test_a_value_that_is_not_good_is_a_fault_and_stops_the_loop(rig, tell, quality):
    with opened(rig) as device:
        next(step := device.step(1.0, PATIENCE))
        tell(quality=quality)
        with pytest.raises(LinkError, match=f"no good value of .*Response.*{quality}"):
            list(step)
        assert tell()["Enable"] is False


@pytest.mark.parametrize("words", ["was cut", "dropped the session"])
def test_a_lost_link_is_named_and_the_run_still_restores(rig, tell, tmp_path, words):
    with relayed(urlsplit(rig.tables.device["url"]).port) as (port, cut):
        keys = {"url": f"opc.tcp://127.0.0.1:{port}"}
        distant = changed(rig, device=keys, parameters={"kp": {"start": 0.5}})
        disturb = cut if words == "was cut" else lambda: tell(dropSessions=True)
        assert words in faults_of_a_run(distant, tmp_path, disturb)
    assert (tell()["Kp"], tell()["Enable"]) == (0.25, False)


def test_a_whole_run_improves_restores_and_keeps_no_secret(rig, tell, tmp_path, command, caplog):
    files = {key: str(rig.folder / SECURE[key]) for key in ("certificate", "private_key")}
    secure = changed(rig, device=SECURE | BY_PASSWORD | files)
    for patience, budget in ((1, 26), (2, 38), (4, 52)):  # a busy machine may spoil short steps
        longer = changed(secure, experiment={"hold": patience * rig.tables.experiment.hold})
        (tmp_path / "rig.toml").write_text(longer.text)
        out = tmp_path / f"run-{patience}.hil"
        options = ["--strategy", "model-free", "--bold", "--budget", budget, "--out", out]
        status, *printed = command("tune", "rig.toml", *options)
        if status == 0 and (run := hil.replay(out)).grade < run.baseline - 0.5:
            break
    else:
        pytest.fail("".join(printed))
    assert [tell()[name] for name in ("Kp", "Ki", "Enable")] == [0.25, 1600, False]
    assert out.with_suffix(".html").exists()
    written = b"".join(path.read_bytes() for path in tmp_path.iterdir())
    assert peer.PASSWORD.encode() not in written + "".join([*printed, caplog.text]).encode()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"url": "opc.tcp://me:hunter2@plc"}, "must hold no login"),
        ({"password": "hunter2"}, "did you mean 'password_env'"),
        ({"user": "me", "password_env": "hunter2"}, "not the secret itself"),
        (SECURE | {"private_key": "-----BEGIN hunter2"}, "not its contents"),
        ({"url": "http://plc"}, "must be such as opc.tcp"),
        ({"url": "opc.tcp://plc:99999"}, "must be such as opc.tcp"),
        ({"user": "me"}, "give both user and password_env"),
        ({"security": "Basic256Sha256"}, "needs this program's certificate"),
        ({"response": {"node": "x", "scale": 0}}, "must not be zero"),
    ],
)
def test_bad_keys_are_named_without_quoting_a_secret(keys, words):
    with pytest.raises(InputError, match=words) as caught:
        driver_from(peer.KEYS | {"url": "opc.tcp://plc"} | keys)
    assert "hunter2" not in str(caught.value)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "asyncua", None)
    with pytest.raises(InputError, match=r'pip install "hil-tuner\[opcua\]"'):
        driver_from(peer.KEYS | {"url": "opc.tcp://127.0.0.1"}).open(Context())
