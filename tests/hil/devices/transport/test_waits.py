"""No wait may last for ever, or much too long, whatever a library or a system makes of it."""

import math
import queue
import time

import can
import pytest

from hil.core import worker
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.can_port import CanPort, Listener
from tests.hil.devices.emulator.support import wait_until


class RoundingBus(can.BusABC):
    """Converts its timeout as python-can's gs_usb does. To libusb, 0 ms means no limit."""

    def __init__(self):
        super().__init__("usb")
        self.milliseconds = []

    def _recv_internal(self, timeout):
        self.milliseconds.append(round(timeout * 1000) if timeout else 1)
        time.sleep(self.milliseconds[-1] / 1000)
        return None, False

    def send(self, msg, timeout=None):
        pass


def test_no_wait_on_a_usb_adapter_is_endless(monkeypatch):
    bus = RoundingBus()
    monkeypatch.setattr(can, "Bus", lambda *_, **__: bus)
    port = CanPort(BusKeys(interface="gs_usb", channel=0), 1.0, claimed=[])
    for tenths in range(50):
        assert not Listener(port, print).wait(lambda: False, tenths / 10_000)
    port.close()
    assert min(bus.milliseconds) == 1


def test_a_thread_does_not_pace_itself_by_a_coarse_queue(monkeypatch):
    waits, turns = [], []

    class Queue(queue.SimpleQueue):
        def get(self, timeout):
            waits.append(timeout)
            return super().get(timeout=timeout)

    monkeypatch.setattr(worker, "SimpleQueue", Queue)
    monkeypatch.setattr(worker, "_QUEUE_TIMER", 0.016)
    thread = worker.DeviceThread(
        "test", lambda: turns.append(1) or (0.005, math.inf)[len(turns) > 9]
    )
    wait_until(lambda: len(waits) > 1)
    assert thread.call(lambda: 7) == 7
    thread.dismiss()
    assert len(turns) > 9
    assert waits == pytest.approx([worker.LONGEST_WAIT - 0.016] * len(waits))
