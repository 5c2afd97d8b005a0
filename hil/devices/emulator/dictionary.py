"""The object dictionary of the emulated valve: its entries, its SDO server and its EDS."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Mapping
from itertools import groupby

from hil.core.wording import plain
from hil.devices.canopen import codes
from hil.devices.canopen.entries import Address, Entry
from hil.devices.emulator.can_node import MARK

_HEAD = struct.Struct("<BHB")
_READ, _WRITE, _ABORT = 0x40, 0x22, 0x80


class AbortError(Exception):
    def __init__(self, code: int):
        self.code = code


class Dictionary:
    """`on_write` may refuse a value, before it is kept, by raising `AbortError`."""

    def __init__(self, entries: Iterable[Entry], on_write: Callable[[Address, float], None]):
        self.entries = {entry.address: entry for entry in entries}
        self.values = {address: entry.default or 0 for address, entry in self.entries.items()}
        self._on_write = on_write

    def write(self, address: Address, data: bytes) -> None:
        entry = self.entries[address]
        if not entry.is_writable:
            raise AbortError(codes.READ_ONLY)
        if len(data) != entry.kind.size:
            raise AbortError(codes.WRONG_LENGTH)
        value, (low, high) = entry.kind.unpack(data), map(entry.nearest, entry.span)
        if not low <= value <= high:
            raise AbortError(codes.TOO_HIGH if value > high else codes.TOO_LOW)
        self._on_write(address, value)
        self.values[address] = value

    def read(self, address: Address) -> bytes:
        return self.entries[address].kind.pack(self.values[address])

    def answer(self, request: bytes) -> bytes | None:
        """No entry has more than four bytes, so every transfer is an expedited one."""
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
            raise AbortError(codes.NO_SUBINDEX if has_index else codes.NO_OBJECT)
        if command == _READ:
            data = self.read(address)
            return 0x43 | (4 - len(data)) << 2, data
        if command & 0xE2 != _WRITE:
            raise AbortError(codes.BAD_COMMAND)
        size = 4 - (command >> 2 & 3) if command & 1 else self.entries[address].kind.size
        self.write(address, data[:size])
        return 0x60, b""


def data_sheet(entries: Mapping[Address, Entry], mappable: Iterable[Address]) -> str:
    """A member's name is `Record.Member`."""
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
