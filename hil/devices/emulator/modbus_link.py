"""A Modbus controller whose numbers are float32, with the high word first."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from hil.devices.emulator.link import Link
from hil.devices.emulator.live import LiveRig, OutOfRangeError
from hil.devices.modbus.client import LONGEST_TCP_BODY, TCP_HEADER, crc
from hil.devices.transport.floats import shortest_decimal

UNIT = 1
COMMAND, RUN, SAVE, SAVED, FIRST_PARAMETER = 0, 2, 3, 4, 100
READ_HOLDING, READ_INPUT, WRITE_ONE, WRITE_MANY = 3, 4, 6, 16
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, NO_SUCH_UNIT = 1, 2, 3, 11
_SHORTEST_REQUEST = 8


class _ModbusError(Exception):
    """Its argument is the exception code."""


class ModbusLink(Link):
    """An emulated Modbus RTU controller."""

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        self._names = {FIRST_PARAMETER + 2 * n: name for n, name in enumerate(rig.ranges)}
        self._unread = b""

    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        number = {"type": "float32", "ram": True}
        return {
            "driver": "modbus",
            **self.link_keys(address),
            "unit": UNIT,
            self.rig.command_key: {"address": COMMAND, **number},
            "response": {"address": 0, "table": "input", "type": "float32"},
            "effort": {"address": 2, "table": "input", "type": "float32"},
            "wake": [{"address": RUN, "value": 1, "ram": True}],
            "stop": [{"address": RUN, "value": 0, "ram": True}],
            "confirm": [{"address": RUN, "value": 1}],
            "save": [{"address": SAVE, "value": 1}],
            "saved": [{"address": SAVED, "value": 1}],
            "parameters": {name: {"address": at, **number} for at, name in self._names.items()},
        }

    def link_keys(self, address: str) -> dict[str, Any]:
        return {"port": address, "baud": 115200}

    def receive(self, data: bytes) -> None:
        """Finds frames by their length and CRC, because a pseudo-terminal keeps no pauses."""
        self._unread += data
        while len(self._unread) >= _SHORTEST_REQUEST:
            length, head = _SHORTEST_REQUEST, self._unread
            if head[1] == WRITE_MANY and head[6] == 2 * int.from_bytes(head[4:6]):
                length += 1 + head[6]
            if len(head) < length:
                return
            is_frame = crc(head[: length - 2]) == head[length - 2 : length]
            self._unread = head[length if is_frame else 1 :]
            if is_frame and head[0] == UNIT:
                reply = bytes([UNIT]) + self._answer(head[1], head[2 : length - 2])
                self.send(reply + crc(reply))

    def _answer(self, function: int, body: bytes) -> bytes:
        try:
            return bytes([function]) + self._serve(function, body)
        except _ModbusError as error:
            return bytes([function | 0x80, error.args[0]])

    def _serve(self, function: int, body: bytes) -> bytes:
        if len(body) < 4:
            raise _ModbusError(ILLEGAL_FUNCTION)
        address, count = struct.unpack_from(">HH", body)
        if function in (READ_HOLDING, READ_INPUT):
            words = self._words(function)
            if not 1 <= count <= 125:
                raise _ModbusError(ILLEGAL_VALUE)
            if not all(at in words for at in range(address, address + count)):
                raise _ModbusError(ILLEGAL_ADDRESS)
            return bytes([2 * count]) + b"".join(words[address + n] for n in range(count))
        if function not in (WRITE_ONE, WRITE_MANY):
            raise _ModbusError(ILLEGAL_FUNCTION)
        try:
            self._write(address, body[2:4] if function == WRITE_ONE else body[5:])
        except OutOfRangeError:
            raise _ModbusError(ILLEGAL_VALUE) from None
        return body[:4]

    def _words(self, function: int) -> dict[int, bytes]:
        words: dict[int, bytes] = {}
        numbers = {0: self.rig.latest.response, 2: self.rig.latest.effort}
        if function == READ_HOLDING:
            words = {RUN: int(self.rig.is_awake).to_bytes(2), SAVE: bytes(2)}
            words[SAVED] = int(self.rig.is_saved).to_bytes(2)
            values = self.rig.values
            numbers = {COMMAND: self.rig.commanded}
            numbers |= {address: values[name] for address, name in self._names.items()}
        for address, number in numbers.items():
            packed = struct.pack(">f", number)
            words[address], words[address + 1] = packed[:2], packed[2:]
        return words

    def _write(self, address: int, data: bytes) -> None:
        if len(data) == 2 and address == RUN:
            (self.rig.wake if any(data) else self.rig.stop)()
        elif len(data) == 2 and address == SAVE:
            self.rig.save()
        elif len(data) != 4 or address not in (COMMAND, *self._names):
            raise _ModbusError(ILLEGAL_ADDRESS)
        elif not math.isfinite(number := shortest_decimal(struct.unpack(">f", data)[0])):
            raise _ModbusError(ILLEGAL_VALUE)
        elif address == COMMAND:
            self.rig.command(number)
        else:
            self.rig.write({self._names[address]: number})


class ModbusTcpLink(ModbusLink):
    """The same controller on Modbus TCP."""

    is_networked = True

    def link_keys(self, address: str) -> dict[str, Any]:
        parts = urlsplit(address)
        return {"host": parts.hostname, "port": parts.port}

    def receive(self, data: bytes) -> None:
        self._unread += data
        while len(self._unread) >= TCP_HEADER.size:
            transaction, protocol, length = TCP_HEADER.unpack_from(self._unread)
            end = TCP_HEADER.size + length
            if protocol != 0 or not 2 <= length <= LONGEST_TCP_BODY:
                self._unread = b""
            if len(self._unread) < end:
                return
            request, self._unread = self._unread[TCP_HEADER.size : end], self._unread[end:]
            unit, function = request[:2]
            reply = bytes([function | 0x80, NO_SUCH_UNIT])
            if unit == UNIT:
                reply = self._answer(function, request[2:])
            self.send(TCP_HEADER.pack(transaction, 0, 1 + len(reply)) + bytes([unit]) + reply)
