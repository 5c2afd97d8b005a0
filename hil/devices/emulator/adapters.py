"""What sits between the host's port and the device: a UART, or an slcan adapter and its bus."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple, Protocol

from hil.devices.native import framing
from hil.devices.transport.can_keys import frame_bits
from hil.devices.transport.serial_line import BITS_PER_BYTE

_UART_BURST = 8
_LONGEST_LINE = 160
_SLCAN_BIT_RATES = (10_000, 20_000, 50_000, 100_000, 125_000, 250_000, 500_000, 750_000, 1_000_000)
_LONGEST_BATCH = 0.001
"""Waking for every frame would cost a whole core. USB adapters hand over once a millisecond too."""


class Unit(NamedTuple):
    """Bytes that arrive together, and the bit times that they take."""

    data: bytes
    bits: int


class Adapter(Protocol):
    """Turns bytes into what travels on the link, and back."""

    bit_rate: int

    def table(self, address: str) -> dict[str, Any]:
        """The `[device]` table for a host."""

    def from_host(self, data: bytes) -> list[Unit]: ...

    def to_host(self, encoded: bytes) -> list[Unit]: ...


class Uart:
    """An emulated serial port."""

    def __init__(self, bit_rate: int | None):
        self.bit_rate = bit_rate or 921_600

    def table(self, address: str) -> dict[str, Any]:
        return {"driver": "serial", "port": address, "baud": self.bit_rate}

    def from_host(self, data: bytes) -> list[Unit]:
        bursts = (data[start : start + _UART_BURST] for start in range(0, len(data), _UART_BURST))
        return [Unit(burst, BITS_PER_BYTE * len(burst)) for burst in bursts]

    to_host = from_host


class Slcan:
    """An slcan adapter.

    The device behind it answers in the kind of frame that it was last asked in.
    """

    def __init__(self, bit_rate: int | None):
        self.bit_rate = bit_rate or 1_000_000
        self._lines = SlcanLines()
        self._letter = "t"

    def table(self, address: str) -> dict[str, Any]:
        table: dict[str, Any] = {"driver": "can", "interface": "slcan", "channel": address}
        if self.bit_rate in _SLCAN_BIT_RATES:  # python-can refuses to set any other.
            table["bitrate"] = self.bit_rate
        return table

    def from_host(self, data: bytes) -> list[Unit]:
        units = []
        for letter, identifier, payload in self._lines.feed(data):
            is_request = identifier == framing.REQUEST_ID
            self._letter = letter if is_request else self._letter
            units.append(Unit(payload if is_request else b"", _bits(letter, len(payload))))
        return units

    def to_host(self, encoded: bytes) -> list[Unit]:
        letter = self._letter
        payloads = framing.split(encoded, fd=letter not in "tT")
        shapes = {
            size: (_head(letter, framing.REPLY_ID, size), _bits(letter, size))
            for size in (len(payloads[0]), len(payloads[-1]))
        }
        units = []
        for payload in payloads:
            start, bits = shapes[len(payload)]
            units.append(Unit(f"{start}{payload.hex().upper()}\r".encode(), bits))
        return units


class SlcanLines:
    """The data frames in what a host writes to its adapter: letter, identifier and payload."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[tuple[str, int, bytes]]:
        *lines, unfinished = (self._unfinished + data).split(b"\r")
        self._unfinished = unfinished[:_LONGEST_LINE]
        frames = []
        for line in lines:
            # Commands to the adapter and garbled lines put nothing on the bus.
            with suppress(ValueError, IndexError):
                frames.append(_parse(line.decode("ascii")))
        return frames


def slcan_line(letter: str, identifier: int, payload: bytes) -> bytes:
    return f"{_head(letter, identifier, len(payload))}{payload.hex().upper()}\r".encode()


def _head(letter: str, identifier: int, length: int) -> str:
    digits = 8 if letter.isupper() else 3
    return f"{letter}{identifier:0{digits}X}{framing.FRAME_LENGTHS.index(length):X}"


def _parse(line: str) -> tuple[str, int, bytes]:
    letter = line[0]
    length_at = 9 if letter.isupper() else 4
    payload = bytes.fromhex(line[length_at + 1 :])
    if letter not in "tTdDbB" or len(payload) != framing.FRAME_LENGTHS[int(line[length_at], 16)]:
        raise ValueError(line)
    return letter, int(line[1:length_at], 16), payload


def _bits(letter: str, length: int) -> int:
    return frame_bits(length, extended=letter.isupper(), fd=letter not in "tT")


class PacedLine:
    """One direction of a link, which delivers nothing sooner than its bit rate allows."""

    def __init__(self, bit_rate: float):
        self.free = -math.inf
        """When all that has been put on the line will have arrived."""
        self._bit_time = 1 / bit_rate
        self._travelling: deque[tuple[float, bytes]] = deque()

    @property
    def due(self) -> float:
        """When to call `take` next."""
        if not self._travelling:
            return math.inf
        return min(self._travelling[0][0] + _LONGEST_BATCH, self.free)

    def put(self, units: Sequence[Unit], start: float, end: float) -> None:
        """Send units whose contents come into being evenly from `start` to `end`."""
        if units and not self._bit_time:
            units = [Unit(b"".join([unit.data for unit in units]), 0)]
        for number, (data, bits) in enumerate(units, 1):
            # The last unit may hold only the CRC, so the one before it waits for the end too.
            exists = start + (end - start) * min(1.0, number / max(1, len(units) - 1))
            self.free = max(self.free, exists) + bits * self._bit_time
            self._travelling.append((self.free, data))

    def take(self, now: float) -> tuple[bytes, float]:
        """What has arrived by now, and when the last of it did."""
        arrived, time = [], now
        while self._travelling and self._travelling[0][0] <= now:
            time, data = self._travelling.popleft()
            arrived.append(data)
        return b"".join(arrived), time

    def clear(self) -> None:
        self._travelling.clear()
        self.free = -math.inf
