"""Both drivers against the emulator, over pseudo-terminals."""

import itertools
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
import serial

from hil.core.device import Described, Device, DeviceTripError, Guarded, Persistent
from hil.devices.emulator.firmware import Firmware
from hil.devices.emulator.rig import ServedRig
from hil.devices.native.device import NativeDevice
from hil.devices.native.framing import Decoder, encode
from hil.devices.native.session import Timing
from hil.devices.transport.serial_line import BulkReader, explain_open_failure
from hil.errors import InputError, LinkError, LinkLostError, RigError
from tests.hil.devices.emulator.support import (
    PATIENCE,
    SIGNALS,
    Emulation,
    RampRig,
    emulating,
    open_table,
    play,
    ramp,
    wait_until,
)


@pytest.fixture(params=["serial", "can"])
def link(request):
    return request.param


@pytest.fixture
def emulation(link):
    with emulating(link) as emulation:
        yield emulation


@pytest.fixture
def device(emulation):
    with emulation.open() as device:
        yield device


def test_opening_and_closing_move_nothing(emulation, device):
    assert all(isinstance(device, kind) for kind in (Device, Guarded, Persistent, Described))
    device.close()
    device.close()
    assert emulation.observed == []
    with pytest.raises(LinkLostError, match="closed"):
        device.stop()


@pytest.mark.parametrize("samples", ["int16", "float32"])
def test_a_trace_arrives_without_loss(emulation, samples):
    with emulation.open(samples=samples) as device:
        trace = play(device, -8.0, hold=0.5)
    np.testing.assert_array_equal(trace.time, np.arange(5000) * 1e-4)
    np.testing.assert_array_equal([trace.response, trace.effort], ramp(-8.0, 5000))


def test_link_load_follows_the_bit_rate(link, device):
    capacity = {"serial": 92_160, "can": 8e6 / 135}[link]
    assert device.describe().link_load == pytest.approx(41_500 / capacity)


def test_a_bound_is_not_crossed_by_rounding(emulation):
    with emulation.open(bounds={"gain": (0.7, 1.1)}) as device:
        for bound in (0.7, 1.1):
            device.write_parameters({"gain": bound})
            gain = device.read_parameters()["gain"]
            assert 0.7 <= float(np.float32(gain)) <= 1.1
            assert gain == pytest.approx(bound, rel=2e-7)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"gain": 2.0, "gian": 1.0}, "no parameter 'gian'; did you mean 'gain'"),
        ({"gain": 2.0, "spare0": 5.1}, "outside the device's range of 0.05 to 5"),
        ({"gain": float("nan")}, "outside"),
    ],
)
def test_a_refused_write_changes_nothing(device, values, words):
    with pytest.raises(RigError, match=words):
        device.write_parameters(values)
    assert device.read_parameters() == {"gain": 1.0, "spare0": 0.1}


@pytest.mark.parametrize(("setpoint", "hold"), [(1e39, 1.0), (0.0, 0.0), (0.0, 1e9)])
def test_an_impossible_step_is_refused(device, setpoint, hold):
    with pytest.raises(RigError, match="cannot hold"):
        play(device, setpoint, hold)


def test_a_value_that_could_not_be_restored_is_refused_on_opening():
    rig = RampRig()
    rig.values["gain"] = 0.0
    with emulating("serial", rig) as emulation, pytest.raises(RigError, match="not be restored"):
        emulation.open(bounds={"gain": (1.0, 2.0)})


def test_a_device_without_effort_or_scales():
    with emulating("serial", signals=(None, None)) as emulation, emulation.open() as device:
        trace = play(device, 1000.0)
        assert (trace.response[0], trace.effort) == (1000.0, None)
        with pytest.raises(RigError, match="reports no effort"):
            device.set_limits(None, (-1.0, 1.0))


def test_a_trip_beyond_the_16_bit_scale_gives_the_true_reading(device):
    device.set_limits((-100.0, 16.1), None)
    with pytest.raises(LinkError, match="16-bit"):
        play(device, 15.9375)
    blocks = []
    with pytest.raises(DeviceTripError) as trip:
        blocks.extend(device.step(15.9375, 0.05))
    assert blocks[-1].response[-1] == trip.value.reading == 15.9375 + 333 / 2048
    assert blocks[-1].time[-1] == trip.value.time == 333 * 1e-4
    assert len(play(device, 0.0)) == 500


def test_a_step_may_be_abandoned(link):
    with emulating(link, paced=True) as emulation, emulation.open() as device:
        next(device.step(1.0, 100.0))
        device.write_parameters({"gain": 2.0})
        assert play(device, 3.0).response[0] == 6.0
        next(device.step(1.0, 100.0))
        device.stop()
        assert emulation.seen("safe") == [{"cause": "stopped"}]


def interrupt_at(line_number, action):
    """Whether `action` ran for that many lines, and so got a KeyboardInterrupt."""
    lines = itertools.count()

    def trace(frame, event, _):
        if event == "line" and next(lines) == line_number:
            raise KeyboardInterrupt
        is_on_the_way = any(part in frame.f_code.co_filename for part in ("/hil/", "/can/"))
        return trace if is_on_the_way else None

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        action()
    except KeyboardInterrupt:
        return True
    finally:
        sys.settrace(earlier)
    return False


def test_an_interrupt_anywhere_leaves_the_device_usable(link, emulation, device):
    def trial():
        device.write_parameters({"gain": 2.0})
        play(device, 1.0, hold=2e-4)

    for line_number in itertools.count(step={"serial": 1, "can": 3}[link]):
        if not interrupt_at(line_number, trial):
            break
        device.stop()
        device.write_parameters({"gain": 1.0})
        assert device.read_parameters()["gain"] == 1.0
        assert [kind for kind, _ in emulation.observed[-3:]] == ["safe", "asked", "write"]
    assert line_number > 200


class ClockedLink(Emulation):
    """A transport to the emulated firmware, with a clock that moves only while the host waits."""

    address, advice, bytes_per_second = "the firmware", "", None

    def __init__(self, rig):
        super().__init__()
        self.now, self.unread = 0.0, []
        observe = lambda *event: self.observed.append(event)  # noqa: E731
        self.firmware = Firmware(ServedRig(rig, SIGNALS), paced=True, seed=1, observe=observe)

    def monotonic(self):
        return self.now

    def send(self, encoded):
        self.unread += [self.firmware.handle(one, self.now) for one in Decoder().feed(encoded)]

    def receive(self, timeout):
        if not self.unread:
            self.now = min(self.now + timeout, max(self.firmware.due, self.now)) + 1e-9
        while event := self.firmware.next_event(self.now, 0.0):
            self.unread.append(event.message)
        messages, self.unread = self.unread, []
        return b"".join(map(encode, messages))


@pytest.fixture
def clocked(monkeypatch):
    def connect(rig, watchdog):
        monkeypatch.setattr("hil.devices.native.session.time", link := ClockedLink(rig))
        return link, NativeDevice(link, Timing(PATIENCE, 0.05, watchdog), {}, int16=True)

    return connect


def test_an_expired_watchdog_is_reported_once(clocked):
    link, device = clocked(RampRig(), watchdog=0.5)
    play(device, 1.0, hold=1e-3)
    link.now += 0.51
    device.write_parameters({"gain": 2.0})
    assert link.seen("safe") == [{"cause": "watchdog"}]
    with pytest.raises(LinkError, match="watchdog"):
        play(device, 1.0)
    assert len(link.seen("step")) == 1
    assert play(device, 1.0, hold=1e-3).response[0] == 2.0


def test_the_emulators_watchdog_expires_without_a_request(emulation):
    with emulation.open(watchdog=0.05) as device:
        with suppress(LinkError):  # on a busy machine, it may expire in the step
            play(device, 1.0, hold=1e-3)
        wait_until(lambda: emulation.seen("safe") == [{"cause": "watchdog"}])


def test_a_long_hold_with_slow_samples_keeps_the_watchdog_fed(clocked):
    link, device = clocked(RampRig(period=0.5), watchdog=1.5)
    trace = play(device, 1.0, hold=25.0)
    assert link.now >= 25.0
    assert list(trace.time) == [0.5 * sample for sample in range(50)]


@pytest.mark.parametrize("link", ["can"])
def test_a_port_is_held_by_one_run_and_freed_when_that_is_killed(emulation):
    holder = (
        "import sys; sys.modules['asammdf'] = None\n"  # python-can would take a second to load it
        "from tests.hil.devices.emulator.support import open_table\n"
        f"with open_table({emulation.table!r}): print(flush=True); input()"
    )
    with subprocess.Popen([sys.executable, "-c", holder], stdin=-1, stdout=-1) as process:
        assert process.stdout.readline()
        with pytest.raises(InputError, match="in use by another run"):
            emulation.open()
        process.kill()
    with emulation.open() as device:
        assert len(play(device, 1.0)) == 500


def test_a_port_that_goes_away_is_a_lost_link(link):
    with emulating(link) as emulation:
        opened = emulation.open()
    with opened as device, pytest.raises(LinkLostError, match="lost"):
        device.read_parameters()
    with pytest.raises(LinkLostError, match="cannot open"):
        emulation.open()


def test_a_port_without_a_descriptor_that_only_echoes_is_silent_and_is_let_go():
    for _ in range(2):
        with pytest.raises(LinkLostError, match="no answer on loop://"):
            open_table({"driver": "serial", "port": "loop://"}, timeout=0.05, boot_wait=0.01)


def test_a_port_without_a_descriptor_is_not_waited_for_unless_asked():
    """As all are on Windows."""
    with serial.serial_for_url("loop://") as port:
        reader, port.read = BulkReader(port), lambda size: b"waited"
        assert (reader.read(0.0), reader.read(0.001)) == (b"", b"waited")


def test_a_port_in_use_on_windows_is_named():
    text = "could not open port 'COM3': PermissionError(13, 'Access is denied.', None, 5)"
    assert "in use" in str(explain_open_failure("COM3", serial.SerialException(text)))


def test_an_unknown_kind_of_port_is_bad_input():
    with pytest.raises(InputError, match="cannot use"):
        open_table({"driver": "serial", "port": "pigeon://loft"})
