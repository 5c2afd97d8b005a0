"""The device's side of a fieldbus, and the server that joins it to a port."""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from hil.core.device import Bounds
from hil.core.files import write_whole
from hil.devices.emulator.adapters import SlcanLines, slcan_line
from hil.devices.emulator.endpoints import open_endpoint
from hil.devices.emulator.faults import FaultInjector
from hil.devices.emulator.live import LiveRig, LiveSample
from hil.errors import InputError

MARK = "Written by hil emulate"
_INT16 = 32767
_LONGEST_WAIT = 0.05
_MOST_UNREAD = 1 << 14
"""Bytes kept for a host that is slow to read. Without a host, they would only go stale."""


class Link(ABC):
    """Bytes in, calls on `rig`, bytes out. Each `send` is one message, which a fault may hit.

    After an injected reboot, a new one is made.
    """

    period: ClassVar[float] = 0.01
    """The sample period that this link carries with ease. The rig's time is scaled to suit it."""
    is_networked: ClassVar[bool] = False

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        self.rig = rig
        self.send = send

    @abstractmethod
    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        """The `[device]` table for a host that finds this link on the port `address`.

        `sample_period` and `host_controller` are added to it. Files that it names, such as an EDS,
        are written here, beside `rig_file`.
        """

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Bytes from the host, in pieces of any size. `rig.latest` is up to date."""

    def stream(self, readings: Sequence[LiveSample]) -> None:  # noqa: B027 (optional)
        """The readings since the last call, perhaps none. Called at least once a `rig.period`."""


class CanNode(Link):
    """A device behind an slcan adapter: classic frames with 11-bit identifiers."""

    period = 0.004

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        self._lines = SlcanLines()

    @abstractmethod
    def hear(self, identifier: int, data: bytes) -> None: ...

    def receive(self, data: bytes) -> None:
        for letter, identifier, payload in self._lines.feed(data):
            if letter == "t":
                self.hear(identifier, payload)

    def say(self, identifier: int, data: bytes) -> None:
        self.send(slcan_line("t", identifier, data))

    @staticmethod
    def bus(address: str) -> dict[str, Any]:
        return {"interface": "slcan", "channel": address, "bitrate": 1_000_000}


def int16_scale(span: Bounds) -> float:
    """The finest of 1, 2, 5, 10 and so on that covers the span, so that round levels are exact."""
    finest = max(map(abs, span)) / _INT16
    power = math.floor(math.log10(finest))
    return next(s for digit in (1, 2, 5, 10) if (s := float(f"{digit}e{power}")) >= finest)


def write_beside(rig_file: Path, suffix: str, text: str) -> str:
    """Writes a file beside the rig file, and returns its name. It replaces only one with `MARK`."""
    path = rig_file.with_suffix(suffix)
    if path == rig_file:
        raise InputError(f"{path}: the emulator needs this name too; end --write-rig in .toml")
    try:
        if path.exists() and MARK.encode() not in path.read_bytes():
            raise InputError(f"{path}: exists and is not an emulator's; choose another --write-rig")
    except OSError as error:
        raise InputError(f"{path}: cannot be replaced: {error.strerror}") from None
    write_whole(path, [text])
    return path.name


class FieldbusServer:
    """Serves a `Link` on a port.

    Faults hit the device's own messages. In an outage it also hears nothing.
    """

    def __init__(self, kind: type[Link], rig: LiveRig, port: Path, injector: FaultInjector):
        self._link = kind(rig, self._send)
        self._rig = rig
        self._endpoint = open_endpoint(port, networked=kind.is_networked)
        self._injector = injector
        self._unwritten = b""
        self._must_reboot = False

    def table(self, rig_file: Path) -> dict[str, Any]:
        return self._link.table(self._endpoint.address, rig_file)

    def close(self) -> None:
        self._endpoint.close()

    def turn(self) -> None:
        due = min(self._rig.due, self._injector.due)
        wait = min(max(due - time.perf_counter(), 0.0), _LONGEST_WAIT)
        data = self._endpoint.read(wait, until_writable=bool(self._unwritten))
        now = time.perf_counter()
        self._link.stream(self._rig.advance(now))
        if now >= self._injector.outage_end:
            self._endpoint.plug()
            if data:
                self._link.receive(data)
        if self._must_reboot:
            self._must_reboot = False
            self._rig.reboot()
            self._link = type(self._link)(self._rig, self._send)
        self._unwritten += b"".join(message for _, message in self._injector.late(now))
        if self._unwritten:
            self._unwritten = self._unwritten[self._endpoint.write(self._unwritten) :]
            if len(self._unwritten) > _MOST_UNREAD:
                self._unwritten = b""

    def _send(self, message: bytes) -> None:
        if not self._must_reboot:
            fault, arriving = self._injector.carry("reply", message, time.perf_counter())
            self._unwritten += b"".join(arriving)
            self._must_reboot = fault == "reboot"
            if fault == "vanish":
                self._endpoint.unplug()
