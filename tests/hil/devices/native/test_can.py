"""What is particular to CAN, mostly on python-can's virtual bus."""

import os
import threading
import time
import uuid
from contextlib import closing, contextmanager

import can
import numpy as np
import pytest
from pydantic import ValidationError

from hil.devices.emulator.firmware import Firmware
from hil.devices.emulator.rig import ServedRig
from hil.devices.native import framing
from hil.devices.native.driver import CanDriver
from hil.devices.native.framing import Decoder, encode
from hil.devices.transport.can_port import BulkSlcanBus
from hil.errors import InputError, LinkLostError
from tests.hil.devices.emulator.support import SIGNALS, RampRig, emulating, open_table, play, ramp


@contextmanager
def node_on_a_busy_bus(request_id=0x680, reply_id=0x681, extended=False, fd=False):
    """Each of its frames is followed by frames that only look like its own."""
    keys = {"request_id": request_id, "reply_id": reply_id, "extended": extended, "fd": fd}
    table = {"driver": "can", "interface": "virtual", "channel": uuid.uuid4().hex, **keys}
    rig = ServedRig(RampRig(), SIGNALS)
    firmware = Firmware(rig, paced=False, seed=1, observe=lambda *_: None)
    stop, decoder = threading.Event(), Decoder()
    own = {"arbitration_id": reply_id, "is_extended_id": extended, "is_fd": fd, "data": b"junk"}
    others = [{"arbitration_id": 5}, {"is_extended_id": not extended}, {"is_error_frame": True}]

    def serve(bus):
        while not stop.is_set():
            frame = bus.recv(0.01)
            form = frame and (frame.arbitration_id, frame.is_extended_id, frame.is_fd)
            data = bytes(frame.data) if form == (request_id, extended, fd) else b""
            messages = [firmware.handle(request, 0.0) for request in decoder.feed(data)]
            while event := firmware.next_event(0.0, 0.0):
                messages.append(event.message)
            for payload in (p for m in messages for p in framing.split(encode(m), fd=fd)):
                for change in ({"data": payload}, *others):
                    bus.send(can.Message(**own | change))

    with can.Bus(table["channel"], "virtual", ignore_config=True) as bus:
        thread = threading.Thread(target=serve, args=(bus,))
        thread.start()
        try:
            yield table
        finally:
            stop.set()
            thread.join()


@pytest.mark.parametrize(
    "keys", [{}, {"request_id": 0x18EF0102, "reply_id": 0x123, "extended": True}, {"fd": True}]
)
def test_foreign_and_error_frames_are_ignored(keys):
    with node_on_a_busy_bus(**keys) as table, open_table(table) as device:
        trace = play(device, 2.0)
    np.testing.assert_array_equal([trace.response, trace.effort], ramp(2.0, 500))


@pytest.mark.parametrize("keys", [{"extended": True}, {"fd": True, "data_bitrate": 5_000_000}])
def test_extended_and_fd_frames_over_slcan(keys):
    with emulating("can") as emulation, emulation.open(**keys) as device:
        np.testing.assert_array_equal(play(device, 2.0).response, ramp(2.0, 500)[0])


def test_runs_share_a_bus_but_no_identifier():
    with node_on_a_busy_bus() as table, open_table(table):
        with pytest.raises(InputError, match=r"identifier 0x681 .* in use"):
            open_table(table, request_id=0x10)
        CanDriver(**table | {"request_id": 0x10, "reply_id": 0x11}).open_transport().close()


def test_the_users_python_can_settings_are_not_merged_in(monkeypatch):
    monkeypatch.setenv("CAN_CONFIG", '{"rx_queue_size": "nonsense"}')
    with node_on_a_busy_bus() as table, open_table(table) as device:
        assert device.read_parameters()["gain"] == 1.0


def test_a_full_transmit_queue_is_waited_for_and_then_given_up(monkeypatch):
    driver = CanDriver(interface="virtual", channel=uuid.uuid4().hex, timeout=0.5)
    refusals = [can.CanOperationError("No buffer space available")]

    def send(bus, frame, timeout):
        if refusals:
            raise refusals.pop()

    monkeypatch.setattr("can.interfaces.virtual.VirtualBus.send", send)
    with closing(driver.open_transport()) as transport:
        transport.send(b"~~")
        refusals += [can.CanOperationError("No buffer space available")] * 1000
        with pytest.raises(LinkLostError, match=r"No buffer space.*restart-ms"):
            transport.send(b"~~")


def test_an_slcan_line_that_is_no_frame_hides_none_behind_it():
    with BulkSlcanBus("loop://", sleep_after_open=0) as bus:
        bus.serialPortOrig.write(b"F00\rV1013\r\nt0011AA\r\nz\r\at0021BB\r")
        assert [frame.arbitration_id for frame in iter(lambda: bus.recv(0), None)] == [1, 2]


def test_garbage_from_an_slcan_adapter_is_skipped():
    ours, hosts = os.openpty()
    driver = CanDriver(interface="slcan", channel=os.ttyname(hosts), bitrate=500_000)
    with closing(driver.open_transport()) as transport:
        os.write(ours, b"\xff\xfe\rt68\rtxyz1\r\at6812ZZZZ\rz\rt6812417E\r")
        deadline, received = time.monotonic() + 60, b""
        while not received and time.monotonic() < deadline:
            received = transport.receive(1.0)
        assert received == b"A~"
        assert os.read(ours, 5) == b"C\rS6\r", "the bit rate must be set before joining the bus"
    os.close(ours)
    os.close(hosts)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"reply_id": 0x680}, "must differ"),
        ({"reply_id": 0x800}, "extended = true"),
        ({"data_bitrate": 2_000_000}, "needs fd"),
        ({"options": {"ignore_config": False}}, "sets ignore_config itself"),
    ],
)
def test_keys_that_do_not_fit_together(keys, words):
    with pytest.raises(ValidationError, match=words):
        CanDriver(interface="virtual", channel=0, **keys)


def test_an_unknown_interface_or_bit_rate_is_bad_input():
    with pytest.raises(InputError, match=r"check device\.interface"):
        open_table({"driver": "can", "interface": "pigeon", "channel": 0})
    with emulating("can") as emulation, pytest.raises(InputError, match="Invalid bitrate"):
        emulation.open(bitrate=123)
