"""What goes on the bus, and what each failure says."""

import math
import re
import struct
from itertools import pairwise

import can
import pytest

import hil
from hil.core.device import UnconfirmedSaveError
from hil.errors import InputError, LinkError, LinkLostError, RigError
from hil.rig.file import load_rig
from tests.hil.devices.contract import whole_step
from tests.hil.devices.dbc.peers import PUMP_DBC, PUMP_DRIVE, PUMP_KEYS, Odrive, Pump
from tests.hil.devices.emulator.support import wait_until
from tests.hil.devices.fieldbus.support import PATIENCE, changed, opened, quick_rig

SHORT = 0.06
IMPATIENT = 0.1
STARTS = {"pos_gain": 20.0, "vel_gain": 0.25, "vel_integrator_gain": 0.5}


@pytest.fixture
def odrive(tmp_path):
    with (peer := Odrive()).running() as bus:
        template = load_rig(hil.init(tmp_path / "rig.toml", like="odrive-can"))
        device = bus | {"id_offset": 96, "timeout": PATIENCE}
        starts = {name: {"start": start} for name, start in STARTS.items()}
        yield peer, changed(template, device=device, parameters=starts)


@pytest.fixture
def pump(tmp_path):
    with (peer := Pump()).running() as bus:
        yield peer, quick_rig(tmp_path, PUMP_KEYS | bus)


def assert_fails(action, kind, words):
    """`action` gets a timeout: a longer one if the machine was too busy for the first."""
    for timeout in (IMPATIENT, 5.0):
        with pytest.raises(RigError) as caught:
            action(timeout)
        if type(caught.value) is kind and re.search(words, str(caught.value)):
            return
    pytest.fail(repr(caught.value))


def test_the_odrive_template_sends_the_documented_frames(odrive):
    peer, rig = odrive
    with opened(rig) as device:
        assert (device.read_parameters(), peer.heard) == (STARTS, [])
        device.write_parameters({"vel_gain": 0.125})
        trace = whole_step(device, -0.25, SHORT)
    assert (peer.gains, peer.state, trace.response[-1]) == ([20, 0.125, 0.5], 1, -0.25)
    assert peer.frames(96 + 0x0B)[0] == struct.pack("<ii", 3, 1)
    assert peer.frames(96 + 0x0C)[0] == struct.pack("<f4x", 0.5), "it is enabled where it stands"
    assert peer.heard[-1] == (96 + 0x07, struct.pack("<I", 1))


def test_only_the_watchdogs_error_is_cleared(odrive):
    peer, rig = odrive
    peer.watchdog, peer.fed = PATIENCE, -math.inf
    wait_until(lambda: peer.error)
    with opened(rig) as device:
        assert whole_step(device, -0.25, SHORT).response[-1] == -0.25
    peer.error = 0x840

    def step(timeout):
        with opened(changed(rig, device={"timeout": timeout})) as device:
            next(device.step(0.0, 1.0))

    assert_fails(step, RigError, "does not start: Heartbeat.Error = 2112 instead of 0")
    assert len(peer.frames(96 + 0x18)) == 1


def test_without_read_back_the_starts_are_what_is_restored(odrive):
    peer, rig = odrive
    peer.gains = [99.0, 9.0, 9.0]
    checked = hil.check(changed(rig, experiment={"hold": SHORT}, quality={"reach_time": 0.03}))
    [found] = [found for found in checked.findings if found.name == "read-back"]
    assert (found.status, "cannot show pos_gain, vel_gain" in found.detail) == ("warning", True)
    assert peer.gains == list(STARTS.values())


@pytest.mark.parametrize(("is_heeded", "status"), [(True, "ok"), (False, "warning")])
def test_check_notices_gains_that_have_no_effect(odrive, is_heeded, status):
    peer, rig = odrive
    peer.has_gain_messages, peer.droop = is_heeded, 8.0
    rig = changed(rig, experiment={"hold": 0.2}, quality={"reach_time": 0.1})

    def found():
        return {finding.name: finding.status for finding in hil.check(rig).findings}.get("effect")

    assert any(found() == status for _ in range(3))
    assert peer.gains == list(STARTS.values())


def test_without_read_back_the_rig_file_must_say_so_and_give_starts(odrive):
    _, rig = odrive
    with pytest.raises(InputError, match=r"nothing shows pos_gain.* read_back = false"):
        hil.check(changed(rig, device={"read_back": None}))
    with pytest.raises(InputError, match=r"vel_gain\.start: missing; .* the device holds"):
        hil.check(changed(rig, parameters={"vel_gain": {"start": None}}))


@pytest.mark.parametrize(
    ("trouble", "keys", "kind", "words"),
    [
        ({}, {"id_offset": 32}, LinkLostError, r"\(0x29\) is missing.* 0x61, 0x69; .* node id"),
        ({"is_silent": True}, {}, LinkLostError, "the bus is silent; check power"),
        ({"cut_to": 3}, {}, LinkError, "garbled, with 3 bytes where the DBC has 8"),
        ({"is_calibrated": False}, {}, RigError, r"not start: .*State = 1 \(idle\) instead of 8"),
        ({"state": 8, "is_calibrated": False}, {}, RigError, "told to stop, but device.running"),
    ],
)
def test_a_device_that_is_not_as_the_rig_file_says(odrive, trouble, keys, kind, words):
    peer, rig = odrive
    vars(peer).update(trouble)

    def use(timeout):
        with opened(changed(rig, device=keys | {"timeout": timeout})) as device:
            device.stop()
            next(device.step(0.0, 1.0))

    assert_fails(use, kind, words)


@pytest.mark.parametrize(
    ("cause", "words"),
    [
        (lambda peer: setattr(peer, "error", 0x40), "reports Heartbeat.Error = 64 instead of 0"),
        (lambda peer: peer.say(96 + 0x0C, bytes(8)), r"something else on the bus sends Go_To"),
    ],
)
def test_trouble_in_a_step_stops_the_device_and_ends_the_run(odrive, cause, words):
    peer, rig = odrive
    with opened(rig) as device:
        next(stream := device.step(0.25, 60.0))
        cause(peer)
        with pytest.raises(RigError, match=words) as caught:
            list(stream)
        assert (type(caught.value), peer.state) == (RigError, 1)


def test_a_write_to_a_silent_device_does_not_pass_for_done(odrive):
    peer, rig = odrive
    with opened(rig) as device:
        peer.is_silent, device._backend._exchange.timeout = True, IMPATIENT
        with pytest.raises(LinkLostError, match="fallen silent"):  # noqa: PT012
            device.write_parameters(STARTS)  # a frame may have been on its way
            device.write_parameters(STARTS)


def test_gains_share_a_page_are_rounded_and_keep_an_untuned_neighbour(pump):
    peer, rig = pump
    with opened(changed(rig, parameters={"ki": None})) as device:
        assert device.describe().ranges["kp"] == (0, 2)
        device.write_parameters({"kp": 0.49})
        assert device.read_parameters() == {"kp": 0.5}
        with pytest.raises(InputError, match=r"2\.1 was not sent, because Setup\.P takes only"):
            device.write_parameters({"kp": 2.1})
        assert set(peer.frames(16)) == {struct.pack("<BHH", 1, 8, 12)}
        with pytest.raises(UnconfirmedSaveError, match="nothing confirms"):
            device.save_parameters()
    assert peer.frames(16)[-1] == b"\x02\xa5\0\0\0"


def test_on_an_fd_bus_a_classic_message_stays_classic(pump):
    _, rig = pump
    longer = PUMP_DBC.replace("Setup: 5", "Setup: 12")
    with can.Bus(rig.tables.device["channel"], "virtual", ignore_config=True) as listener:
        with opened(changed(rig, device={"fd": True, "dbc_text": longer})) as device:
            with pytest.raises(UnconfirmedSaveError):
                device.save_parameters()
            device.stop()
        sent = {frame.arbitration_id: frame.is_fd for frame in iter(lambda: listener.recv(0), None)}
    assert (sent[16], sent[PUMP_DRIVE]) == (True, False)


def test_a_save_counts_once_the_device_shows_it(pump, monkeypatch):
    _, rig = pump
    monkeypatch.setattr("hil.devices.dbc.backend.SAVING_TIMEOUTS", 1)
    with opened(changed(rig, device={"saved": {"Echo.P": 0.25}})) as device:
        device.save_parameters()

    def save(timeout):
        with opened(changed(rig, device={"saved": {"Echo.P": 1}, "timeout": timeout})) as device:
            device.save_parameters()

    assert_fails(save, RigError, r"nothing was saved: .* Echo\.P = 0\.25 instead of 1")


def test_a_refused_write(pump):
    _, rig = pump

    def write(timeout):
        with opened(changed(rig, device={"timeout": timeout})) as device:
            device.write_parameters({"kp": 1.0, "ki": 16.0})

    assert_fails(write, RigError, r"refuses kp = 1: Echo\.P stays at 0\.25; narrow")


def test_a_cyclic_frame_goes_on_between_steps_with_its_counter(pump):
    peer, rig = pump
    with opened(rig) as device:
        trace = whole_step(device, -1.5, SHORT)
        sent = len(peer.frames(PUMP_DRIVE))
        while len(peer.frames(PUMP_DRIVE)) < sent + 6:
            device.read_parameters()
        assert peer.frames(PUMP_DRIVE)[-1][:3] == struct.pack(">hB", -150, 100 << 1 | 1)
    frames = peer.frames(PUMP_DRIVE)
    assert trace.response[-1] == -1.5
    assert frames[-1][:3] == struct.pack(">hB", 0, 100 << 1)
    assert {(later[3] - former[3]) % 4 for former, later in pairwise(frames)} == {1}


def test_a_counter_that_wraps_times_the_samples(pump):
    peer, rig = pump
    peer.streams = True
    keys = {"requests": None, "timestamp": "Count", "time_unit": 0.005}
    with opened(changed(rig, device=keys)) as device:
        time = whole_step(device, 1.0, 0.1).time
    assert len(time) > 8
    assert time[1:] - time[:-1] == pytest.approx(0.005)


def test_a_host_controller_drives_the_actuator_and_switches_it_off(pump):
    peer, rig = pump
    keys = {"parameters": None, "sample_period": 0.02, "setpoint": None, "actuator": "Demand"}
    keys["host_controller"] = {"effort_range": [-10.0, 10.0]}
    rig = changed(rig, device=keys, parameters={"kp": {"start": 0.25}, "ki": {"start": 16.0}})
    with opened(rig) as device:
        assert whole_step(device, 2.0, 0.25).response[-1] == pytest.approx(2.0, abs=0.3)
    assert (peer.flow, peer.frames(PUMP_DRIVE)[-1][:2]) == (0, b"\0\0")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"fixed": None}, r"Drive \(0x18fef101\) also carries Ramp; .* Drive\.Ramp = 0"),
        ({"stop": [{"On": 0}]}, "also carries Demand"),
        ({"save": [{"Page": 7}]}, "cannot be sent: Expected multiplexer id in .1 or 2."),
        ({"stop": None}, "stop is missing"),
        ({"setpoint": None, "actuator": "Demand"}, r"actuator needs a \[device.host_controller"),
        ({"setpoint": "demnd"}, "device.setpoint: .* did you mean 'Demand'"),
        ({"parameters": {"kp": {"signal": "P"}}}, "several 'P'; write Setup.P or Echo.P"),
        ({"parameters": {"kp": {"signal": "Ramp"}}}, "is set by device.fixed too"),
        ({"wake": [{"On": "yes"}]}, r"wake\[0\]: Drive.On has no value 'yes'"),
        ({"wake": [{"On": 2}]}, "takes only 0 to 1"),
        ({"wake": [[1]]}, "must be a table"),
        ({"cycle": {"Driv": 0.1}}, "did you mean 'Drive'"),
        ({"timestamp": "Echo.P"}, "in the response's message"),
        ({"id_offset": 0x800}, "check id_offset"),
        ({"dbc_text": PUMP_DBC.replace("24|2@", "23|2@")}, "overlapping"),
        ({"dbc_text": "time,value"}, "dbc_text: cannot be read as a DBC file"),
        ({"dbc_text": None, "dbc": "absent.dbc"}, r"absent\.dbc: no such file"),
        ({"dbc": "both.dbc"}, "give either dbc"),
    ],
)
def test_keys_that_do_not_fit_the_dbc(tmp_path, keys, words):
    rig = quick_rig(tmp_path, PUMP_KEYS | {"interface": "virtual", "channel": "unused"})
    with pytest.raises(InputError, match=words):
        hil.check(changed(rig, device=keys))
