"""Moves bytes between a port and a `Link`, while its rig runs by the clock."""

from __future__ import annotations

import heapq
import math
import time
from importlib.metadata import EntryPoint

from hil.devices.emulator.endpoints import Endpoint
from hil.devices.emulator.faults import Dice
from hil.devices.emulator.firmware import Observer
from hil.devices.emulator.live import LiveRig
from hil.devices.emulator.stock_link import Link

STOCK_LINKS = {
    "canopen": "hil.devices.emulator.canopen_link:CanopenLink",
    "console": "hil.devices.emulator.console_link:ConsoleLink",
    "dbc": "hil.devices.emulator.dbc_link:DbcLink",
    "modbus": "hil.devices.emulator.modbus_link:ModbusLink",
}

_LONGEST_WAIT = 0.05
_MOST_UNREAD = 1 << 14
"""Bytes kept for a host that is slow to read. Without a host, they would only go stale."""


def link_class(name: str) -> type[Link]:
    """Imported on demand, because some need an extra."""
    found: type[Link] = EntryPoint(name, STOCK_LINKS[name], "").load()
    return found


class StockServer:
    """Faults hit the device's own messages. In an outage it also hears nothing."""

    def __init__(
        self, kind: type[Link], rig: LiveRig, endpoint: Endpoint, dice: Dice, observe: Observer
    ):
        self.link = kind(rig, self._send)
        self._rig = rig
        self._endpoint = endpoint
        self._dice = dice
        self._observe = observe
        self._unwritten = b""
        self._late: list[tuple[float, bytes]] = []
        self._outage_end = -math.inf
        self._must_reboot = False

    def turn(self) -> None:
        due = min(self._rig.due, self._late[0][0] if self._late else math.inf)
        wait = min(max(due - time.perf_counter(), 0.0), _LONGEST_WAIT)
        data = self._endpoint.read(wait, until_writable=bool(self._unwritten))
        now = time.perf_counter()
        self.link.stream(self._rig.advance(now))
        if now >= self._outage_end:
            self._endpoint.plug()
            if data:
                self.link.receive(data)
        if self._must_reboot:
            self._must_reboot = False
            self._rig.reboot()
            self.link = type(self.link)(self._rig, self._send)
        while self._late and self._late[0][0] <= now:
            self._unwritten += heapq.heappop(self._late)[1]
        if self._unwritten:
            self._unwritten = self._unwritten[self._endpoint.write(self._unwritten) :]
            if len(self._unwritten) > _MOST_UNREAD:
                self._unwritten = b""

    def _send(self, message: bytes) -> None:
        now = time.perf_counter()
        if now < self._outage_end or self._must_reboot:
            return
        fault = self._dice.fault()
        if fault is None:
            self._unwritten += message
            return
        self._observe("fault", {"fault": fault, "direction": "reply"})
        if fault == "reboot":
            self._must_reboot = True
        elif fault in ("silence", "vanish"):
            self._outage_end = now + self._dice.duration(fault)
            if fault == "vanish":
                self._endpoint.unplug()
        else:
            for delay, mangled in self._dice.mangle(fault, message):
                if delay:
                    heapq.heappush(self._late, (now + delay, mangled))
                else:
                    self._unwritten += mangled
