"""No wait may last for ever, or much too long, whatever a library or a system makes of it."""

import math
import threading
import time

import can
import pytest

from hil.core import worker
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.can_port import CanPort, Listener
from tests.hil.devices.emulator.support import PATIENCE, wait_until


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


def test_a_thread_that_is_due_at_once_after_a_job_does_not_wait_for_the_next_job():
    """With a `SimpleQueue`, such a wait often never ends, at least while the caches are cold."""
    waits, is_through = [], threading.Event()
    thread = worker.DeviceThread("test", lambda: waits.pop() if waits else is_through.set() or 1)

    def job():
        is_through.clear()
        waits.append(1e-7)
        bytearray(20_000_000).count(1)

    for _ in range(5):
        thread.call(job)
        assert is_through.wait(PATIENCE)
    thread.dismiss()


def test_a_thread_does_not_pace_itself_by_a_coarse_queue(monkeypatch):
    waits, turns = [], []

    class Queue(worker.TimedQueue):
        def wait(self, seconds):
            if seconds:
                waits.append(seconds)
            return super().wait(seconds)

    monkeypatch.setattr(worker, "TimedQueue", Queue)
    monkeypatch.setattr(worker, "_QUEUE_TIMER", 0.016)
    thread = worker.DeviceThread(
        "test", lambda: turns.append(1) or (0.005, math.inf)[len(turns) > 9]
    )
    wait_until(lambda: len(waits) > 2)
    assert thread.call(lambda: 7) == 7
    thread.dismiss()
    assert len(turns) > 9
    assert waits == pytest.approx([worker.LONGEST_WAIT - 0.016] * len(waits))
