"""A rig whose samples can be predicted, and the emulator serving it in a thread."""

from __future__ import annotations

import queue
import threading
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass, field

import numpy as np

from fuzzy_quality import Trace
from hil.core.device import Description
from hil.devices.driver import Context
from hil.devices.emulator import serve
from hil.devices.native.driver import CanDriver, SerialDriver

SIGNALS = ((-11.1, 11.1), (-1.5, 1.5))
PATIENCE = 60.0
"""Seconds. Only a hang takes this long, however busy the computer is."""


def ramp(setpoint, count, gain=1.0):
    """Response and effort, both on the grid of the 16-bit scales."""
    index = np.arange(count)
    return gain * setpoint + (index % 1024) * 2.0**-11, -(index % 4096) * 2.0**-14


class RampRig:
    def __init__(self, period=1e-4, spare_parameters=1):
        self.period = period
        self.values = {"gain": 1.0} | {f"spare{index}": 0.1 for index in range(spare_parameters)}

    def describe(self):
        return Description("ramp", dict.fromkeys(self.values, (0.05, 5.0)), self.period)

    def read_parameters(self):
        return dict(self.values)

    def write_parameters(self, values):
        self.values.update(values)

    def step(self, setpoint, hold):
        count = round(hold / self.period)
        yield Trace(np.arange(count) * self.period, *ramp(setpoint, count, self.values["gain"]))

    def stop(self):
        """There is no state to reset."""

    def close(self):
        """There is no link to let go of."""


def open_table(table, bounds=None, **keys):
    driver = {"serial": SerialDriver, "can": CanDriver}[table["driver"]]
    keys = {"timeout": PATIENCE, "watchdog": PATIENCE} | table | keys
    return closing(driver(**keys).open(Context(bounds=bounds or {})))


def play(device, setpoint, hold=0.05):
    return Trace.join(list(device.step(setpoint, hold)))


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


@dataclass
class Emulation:
    table: dict = field(default_factory=dict)
    observed: list = field(default_factory=list)

    def open(self, bounds=None, **keys):
        return open_table(self.table, bounds, **keys)

    def seen(self, kind):
        return [details for seen, details in self.observed if seen == kind]


@contextmanager
def emulating(link, rig=None, signals=SIGNALS, **options):
    emulation, tables, stop = Emulation(), queue.Queue(), threading.Event()
    thread = threading.Thread(
        target=serve,
        args=(rig or RampRig(), link),
        kwargs={
            "ready": tables.put,
            "signals": signals,
            "should_stop": stop.is_set,
            "observe": lambda *event: emulation.observed.append(event),
            **options,
        },
    )
    thread.start()
    try:
        emulation.table = tables.get(timeout=PATIENCE)
        yield emulation
    finally:
        stop.set()
        thread.join()
