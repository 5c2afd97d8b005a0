"""Moves bytes between a port and the emulated firmware, in time and with faults if asked."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from hil.core.device import Bounds, Device
from hil.devices.emulator.adapters import Adapter, PacedLine, Slcan, Uart
from hil.devices.emulator.endpoints import Endpoint, open_endpoint
from hil.devices.emulator.faults import FaultInjector, Faults, Observer
from hil.devices.emulator.firmware import Firmware
from hil.devices.emulator.rig import ServedRig, Signals
from hil.devices.native.framing import Decoder, encode
from hil.errors import InputError

_ADAPTERS: dict[str, Callable[[int | None], Adapter]] = {"serial": Uart, "can": Slcan}
LINKS = tuple(_ADAPTERS)

_LONGEST_WAIT = 0.01
_EVENTS_PER_TURN = 64
_PAUSE_STREAM_AT = 1 << 14
_DISCARD_AT = 1 << 20
"""Bytes that no host has read."""


def serve(
    device: Device,
    link: str,
    *,
    ready: Callable[[dict[str, Any]], object],
    signals: Signals,
    paced: bool = False,
    faults: Faults | None = None,
    seed: int = 1,
    bit_rate: int | None = None,
    port: Path | None = None,
    should_stop: Callable[[], bool] | None = None,
    observe: Observer | None = None,
    spans: Mapping[str, Bounds] | None = None,
) -> None:
    """Serve `device` to one host after another, until `should_stop()` or a KeyboardInterrupt.

    `ready` gets the `[device]` table that reaches it. `observe` gets the events that
    docs/guides/links.md lists.
    """
    if link not in _ADAPTERS:
        raise InputError(f"there is no link {link!r}; choose from {', '.join(LINKS)}")
    if bit_rate is not None and bit_rate <= 0:
        raise InputError(f"the bit rate is {bit_rate}; give a positive number of bits a second")
    observe = observe or (lambda kind, details: None)
    adapter = _ADAPTERS[link](bit_rate)
    firmware = Firmware(ServedRig(device, signals, spans), paced=paced, seed=seed, observe=observe)
    with closing(open_endpoint(port)) as endpoint:
        injector = FaultInjector(faults or Faults(), seed, observe)
        server = _Server(firmware, adapter, endpoint, injector, paced=paced)
        ready(adapter.table(endpoint.address))
        while not (should_stop and should_stop()):
            server.turn()


class _Server:
    def __init__(
        self,
        firmware: Firmware,
        adapter: Adapter,
        endpoint: Endpoint,
        injector: FaultInjector,
        *,
        paced: bool,
    ):
        self._firmware = firmware
        self._adapter = adapter
        self._endpoint = endpoint
        self._injector = injector
        bit_rate = adapter.bit_rate if paced else math.inf
        self._inbound, self._outbound = PacedLine(bit_rate), PacedLine(bit_rate)
        self._decoder = Decoder()
        self._unwritten = b""

    def turn(self) -> None:
        data = self._endpoint.read(self._time_to_wait(), until_writable=bool(self._unwritten))
        now = time.monotonic()
        if now >= self._injector.outage_end:
            self._endpoint.plug()
        self._inbound.put(self._adapter.from_host(data), now, now)
        data, arrival = self._inbound.take(now)
        for request in self._decoder.feed(data):
            self._pass_on("request", encode(request), arrival, arrival)
        for direction, encoded in self._injector.late(now):
            self._deliver(direction, encoded, now, now)
        self._stream(now)
        arrived, _ = self._outbound.take(time.monotonic())
        if len(self._unwritten) < _DISCARD_AT:
            self._unwritten += arrived
        if self._unwritten:
            self._unwritten = self._unwritten[self._endpoint.write(self._unwritten) :]

    def _time_to_wait(self) -> float:
        due = min(self._inbound.due, self._outbound.due, self._injector.due)
        if len(self._unwritten) < _PAUSE_STREAM_AT:
            due = min(due, self._firmware.due)
        return min(max(0.0, due - time.monotonic()), _LONGEST_WAIT)

    def _stream(self, now: float) -> None:
        self._firmware.watch(now)
        for _ in range(_EVENTS_PER_TURN if len(self._unwritten) < _PAUSE_STREAM_AT else 0):
            event = self._firmware.next_event(now, self._outbound.free)
            if event is None:
                return
            self._pass_on("reply", encode(event.message), event.start, event.end)

    def _pass_on(self, direction: str, encoded: bytes, start: float, end: float) -> None:
        """Deliver a message, unless a fault gets to it."""
        if start < self._injector.outage_end:
            return
        fault, arriving = self._injector.carry(direction, encoded, end)
        if fault == "reboot":
            self._firmware.reboot()
        if fault == "vanish":
            self._endpoint.unplug()
        if fault in ("reboot", "vanish"):
            self._outbound.clear()
        for message in arriving:
            self._deliver(direction, message, start, end)

    def _deliver(self, direction: str, encoded: bytes, start: float, end: float) -> None:
        if direction == "reply":
            self._outbound.put(self._adapter.to_host(encoded), start, end)
            return
        for request in Decoder().feed(encoded):
            if reply := self._firmware.handle(request, end):
                self._pass_on("reply", encode(reply), end, end)
