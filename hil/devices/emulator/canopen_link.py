"""`hil emulate --link canopen`: the rig as a CiA 408 valve, and its EDS."""

from __future__ import annotations

import math
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from pathlib import Path
from typing import Any

from hil.core.wording import plain
from hil.devices.canopen import cia301
from hil.devices.canopen.entries import KINDS, Address, Entry
from hil.devices.emulator.link import MARK, CanNode, int16_scale, write_beside
from hil.devices.emulator.live import LiveRig, LiveSample

_HEAD = struct.Struct("<BHB")
_READ, _WRITE, _ABORT = 0x40, 0x22, 0x80


class AbortError(Exception):
    """Refuses an SDO request with this abort code."""

    def __init__(self, code: int):
        self.code = code


class Dictionary:
    """An object dictionary.

    `on_write` may refuse a value, before it is kept, by raising `AbortError`.
    """

    def __init__(self, entries: Iterable[Entry], on_write: Callable[[Address, float], None]):
        self.entries = {entry.address: entry for entry in entries}
        self.values = {address: entry.default or 0 for address, entry in self.entries.items()}
        self._on_write = on_write

    def write(self, address: Address, data: bytes) -> None:
        entry = self.entries[address]
        if not entry.is_writable:
            raise AbortError(cia301.READ_ONLY)
        if len(data) != entry.kind.size:
            raise AbortError(cia301.WRONG_LENGTH)
        value, (low, high) = entry.kind.unpack(data), map(entry.nearest, entry.span)
        if not low <= value <= high:
            raise AbortError(cia301.TOO_HIGH if value > high else cia301.TOO_LOW)
        self._on_write(address, value)
        self.values[address] = value

    def read(self, address: Address) -> bytes:
        return self.entries[address].kind.pack(self.values[address])

    def answer(self, request: bytes) -> bytes | None:
        """The reply to an SDO request. No entry exceeds four bytes, so all are expedited."""
        if len(request) != 8 or request[0] == _ABORT:
            return None
        command, *place = _HEAD.unpack_from(request)
        try:
            reply, data = self._serve(command, Address(*place), request[4:])
        except AbortError as abort:
            reply, data = _ABORT, abort.code.to_bytes(4, "little")
        return _HEAD.pack(reply, *place) + data.ljust(4, b"\0")

    def _serve(self, command: int, address: Address, data: bytes) -> tuple[int, bytes]:
        if address not in self.entries:
            has_index = Address(address.number) in self.entries
            raise AbortError(cia301.NO_SUBINDEX if has_index else cia301.NO_OBJECT)
        if command == _READ:
            data = self.read(address)
            return 0x43 | (4 - len(data)) << 2, data
        if command & 0xE2 != _WRITE:
            raise AbortError(cia301.BAD_COMMAND)
        size = 4 - (command >> 2 & 3) if command & 1 else self.entries[address].kind.size
        self.write(address, data[:size])
        return 0x60, b""


def data_sheet(entries: Mapping[Address, Entry], mappable: Iterable[Address]) -> str:
    """The text of an EDS. The name of a record's member must be `Record.Member`."""
    lines = ["[FileInfo]", f"Description={MARK}", "EDSVersion=4.0", ""]
    lines += ["[DeviceInfo]", "ProductName=Emulated valve", "BaudRate_1000=1", "Granularity=8", ""]
    indices = sorted({address.number for address in entries})
    lists = {"Mandatory": [index for index in indices if index in (0x1000, 0x1001, 0x1018)]}
    lists["Manufacturer"] = [index for index in indices if 0x2000 <= index < 0x6000]
    lists["Optional"] = sorted(set(indices).difference(*lists.values()))
    for title, listed in lists.items():
        lines += [f"[{title}Objects]", f"SupportedObjects={len(listed)}"]
        lines += [*(f"{n}=0x{index:04X}" for n, index in enumerate(listed, 1)), ""]
    in_pdos = set(mappable)
    for index, addresses in groupby(sorted(entries), lambda address: address.number):
        members = [entries[address] for address in addresses]
        if len(members) > 1:
            record = members[0].name.partition(".")[0]
            lines += [f"[{index:04X}]", f"ParameterName={record}", "ObjectType=0x9"]
            lines += [f"SubNumber={len(members)}", ""]
        for entry in members:
            sub = f"sub{entry.address.sub:X}" if len(members) > 1 else ""
            name = entry.name.partition(".")[2] if sub else entry.name
            keys = {"ParameterName": plain(name), "ObjectType": "0x7"}
            keys |= {"DataType": f"0x{entry.kind.code:04X}", "AccessType": entry.access}
            keys |= {"DefaultValue": repr(entry.default or 0)}
            if entry.low is not None:
                keys |= {"LowLimit": repr(entry.low), "HighLimit": repr(entry.high)}
            keys |= {"PDOMapping": str(int(entry.address in in_pdos))}
            lines += [f"[{index:04X}{sub}]", *(f"{key}={text}" for key, text in keys.items()), ""]
    return "\n".join(lines)


NODE = 5
STORE, WATCH, BEAT = Address(0x1010, 1), Address(0x1016, 1), Address(0x1017)
CONTROL, STATUS, SOURCE = Address(0x6040), Address(0x6041), Address(0x6042)
SETPOINT, ACTUAL, EFFORT = Address(0x6300, 1), Address(0x6301, 1), Address(0x2000)
FIRST_GAIN = 0x2100
_MAPPABLE = {CONTROL: 16, STATUS: 16, SETPOINT: 16, ACTUAL: 16, EFFORT: 32}
_READY, _ACTIVE, _RESET = 0x8, 0xF, 0x8
_FROM_THE_BUS = 1
_HEARTBEAT_LOST = 0x8130


class CanopenLink(CanNode):
    """An emulated CiA 408 valve.

    It comes as a valve might: pre-operational, with a set point from its analogue input.
    """

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        self._gains = {Address(FIRST_GAIN + n): name for n, name in enumerate(rig.ranges)}
        self._scales = int16_scale(rig.command_range), int16_scale(rig.response_range)
        self._dictionary = Dictionary(self._entries(), self._on_write)
        self._values = self._dictionary.values
        self._state = cia301.BOOTING
        self._beat_at = -math.inf
        self._host_heard_at: float | None = None

    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        sheet = data_sheet(self._dictionary.entries, _MAPPABLE)
        return {
            "driver": "canopen",
            **self.bus(address),
            "node": NODE,
            "eds": write_beside(rig_file, ".eds", sheet),
            self.rig.command_key: {"entry": str(SETPOINT), "scale": self._scales[0]},
            "response": {"entry": str(ACTUAL), "scale": self._scales[1]},
            "effort": str(EFFORT),
            "parameters": {name: str(address) for address, name in self._gains.items()},
        }

    def hear(self, identifier: int, data: bytes) -> None:
        self._sense()
        if identifier == cia301.NMT and len(data) == 2 and data[1] in (0, NODE):
            states = {cia301.START: cia301.OPERATIONAL, cia301.HALT: cia301.STOPPED}
            self._state = states.get(data[0], cia301.PRE_OPERATIONAL)
        elif identifier == cia301.HEARTBEAT + (int(self._values[WATCH]) >> 16):
            self._host_heard_at = self.rig.latest.time
        elif identifier == cia301.SDO_REQUEST + NODE and self._state != cia301.STOPPED:
            if reply := self._dictionary.answer(data):
                self.say(cia301.SDO_REPLY + NODE, reply)
        elif self._state == cia301.OPERATIONAL:
            self._process(identifier, data)

    def stream(self, readings: Sequence[LiveSample]) -> None:
        now, beat = self.rig.latest.time, self._values[BEAT] / 1000
        if self._state == cia301.BOOTING or (beat and now >= self._beat_at + beat):
            self.say(cia301.HEARTBEAT + NODE, bytes([self._state]))
            self._state, self._beat_at = self._state or cia301.PRE_OPERATIONAL, now
        # The first reading, so that a delay of our own is not blamed on the host.
        if readings and self._host_heard_at is not None:
            patience = (int(self._values[WATCH]) & 0xFFFF) / 1000
            if patience and readings[0].time > self._host_heard_at + patience:
                self._host_heard_at = None
                self._values[Address(0x1003)], self._values[Address(0x1003, 1)] = 1, _HEARTBEAT_LOST
                self._become(0x1)
                self.say(cia301.EMERGENCY + NODE, struct.pack("<HB5x", _HEARTBEAT_LOST, 0x11))

    def _sense(self) -> None:
        self._values[ACTUAL] = round(self.rig.latest.response / self._scales[1])
        self._values[EFFORT] = self.rig.latest.effort

    def _process(self, identifier: int, data: bytes) -> None:
        if identifier == cia301.SYNC:
            index = cia301.TPDO_PARAMETERS
            cob_id, kind = (int(self._values[Address(index, sub)]) for sub in (1, 2))
            if kind == cia301.EVERY_SYNC and not cob_id & cia301.INVALID:
                self.say(cob_id & 0x7FF, b"".join(map(self._dictionary.read, self._mapped(index))))
        elif identifier == self._values[Address(cia301.RPDO_PARAMETERS, 1)]:
            parts = []
            for address in self._mapped(cia301.RPDO_PARAMETERS):
                size = _MAPPABLE[address] // 8
                parts.append((address, data[:size]))
                data = data[size:]
            with suppress(AbortError):
                # The set point first, so that the valve never wakes to an old one.
                for address, part in sorted(parts, reverse=True):
                    self._dictionary.write(address, part)

    def _mapped(self, index: int) -> list[Address]:
        index += cia301.MAPPING
        subs = range(1, int(self._values[Address(index)]) + 1)
        return [_target(int(self._values[Address(index, sub)])) for sub in subs]

    def _on_write(self, address: Address, value: float) -> None:
        if address in self._gains:
            self.rig.write({self._gains[address]: value})
        elif address == STORE:
            if value != cia301.SAVE:
                raise AbortError(cia301.NOT_STORED)
            self.rig.save()
        elif address == WATCH:
            self._host_heard_at = None
        elif address == CONTROL:
            self._obey(int(value))
        elif address == SETPOINT and self._values[SOURCE] == _FROM_THE_BUS:
            if (setpoint := value * self._scales[0]) != self.rig.commanded:
                self.rig.command(setpoint)
        elif address.number - cia301.MAPPING in (cia301.RPDO_PARAMETERS, cia301.TPDO_PARAMETERS):
            self._check_mapping(address, int(value))

    def _check_mapping(self, address: Address, value: int) -> None:
        is_valid = (
            not int(self._values[Address(address.number - cia301.MAPPING, 1)]) & cia301.INVALID
        )
        if is_valid or (address.sub and self._values[Address(address.number)]):
            raise AbortError(cia301.WRONG_STATE)
        slots = (int(self._values[address._replace(sub=n + 1)]) for n in range(min(value, 4)))
        words = [value] if address.sub else list(slots)
        if any(_MAPPABLE.get(_target(word)) != word & 0xFF for word in words):
            raise AbortError(cia301.NOT_MAPPABLE)
        if sum(word & 0xFF for word in words) > 64:
            raise AbortError(cia301.PDO_TOO_LONG)

    def _obey(self, word: int) -> None:
        is_reset = word & ~int(self._values[CONTROL]) & _RESET
        if int(self._values[STATUS]) & _READY or is_reset:
            self._become(_READY | next(bits for bits in (7, 3, 1, 0) if word & bits == bits))

    def _become(self, status: int) -> None:
        self._values[STATUS] = status
        if (status == _ACTIVE) != self.rig.is_awake:
            (self.rig.wake if status == _ACTIVE else self.rig.stop)()

    def _entries(self) -> Iterator[Entry]:
        yield _entry(Address(0x1000), "uint32", "Device type", "ro", 408)
        yield _entry(Address(0x1001), "uint8", "Error register", "ro")
        yield _entry(Address(0x1003), "uint8", "Errors.Count", "ro")
        yield _entry(Address(0x1003, 1), "uint32", "Errors.Last", "ro")
        yield from _record(STORE.number, "Store", [("uint32", "All parameters", "rw", 1)])
        yield from _record(WATCH.number, "Consumer heartbeat", [("uint32", "Time", "rw", 0)])
        yield _entry(BEAT, "uint16", "Producer heartbeat time", "rw", 250)
        yield from _record(0x1018, "Identity", [("uint32", "Vendor", "ro", 0)])
        yield from _pdo("RPDO", cia301.RPDO_PARAMETERS, cia301.RPDO + NODE, [CONTROL, SETPOINT])
        yield from _pdo("TPDO", cia301.TPDO_PARAMETERS, cia301.TPDO + NODE, [STATUS, ACTUAL])
        yield _entry(EFFORT, "float32", "Controller output", "ro")
        for address, name in self._gains.items():
            low, high = self.rig.ranges[name]
            yield Entry(address, KINDS["float32"], name, "rw", low, high, self.rig.values[name])
        yield _entry(CONTROL, "uint16", "Control word", "rw")
        yield _entry(STATUS, "uint16", "Status word", "ro", _READY)
        yield _entry(SOURCE, "uint8", "Device mode", "rw", 2)
        yield _entry(Address(0x6043), "int8", "Control mode", "rw", 2)
        yield from _record(SETPOINT.number, "Set point", [("int16", "Value", "rw", 0)])
        yield from _record(ACTUAL.number, "Actual value", [("int16", "Value", "ro", 0)])


def _target(word: int) -> Address:
    return Address(word >> 16, word >> 8 & 0xFF)


def _entry(address: Address, kind: str, name: str, access: str, default: int = 0) -> Entry:
    return Entry(address, KINDS[kind], name, access, default=default)


def _record(index: int, name: str, members: Sequence[tuple[str, str, str, int]]) -> Iterator[Entry]:
    yield _entry(Address(index), "uint8", f"{name}.Highest subindex", "const", len(members))
    for sub, (kind, member, access, default) in enumerate(members, 1):
        yield _entry(Address(index, sub), kind, f"{name}.{member}", access, default)


def _pdo(name: str, index: int, cob_id: int, mapped: Sequence[Address]) -> Iterator[Entry]:
    members = [("uint32", "COB-ID", "rw", cob_id), ("uint8", "Type", "rw", cia301.ON_EVENT)]
    yield from _record(index, name, members)
    index += cia301.MAPPING
    yield Entry(Address(index), KINDS["uint8"], f"{name} mapping.Count", "rw", 0, 4, len(mapped))
    words = [a.number << 16 | a.sub << 8 | _MAPPABLE[a] for a in mapped]
    for sub, word in enumerate([*words, 0, 0], 1):
        yield _entry(Address(index, sub), "uint32", f"{name} mapping.Entry {sub}", "rw", word)
