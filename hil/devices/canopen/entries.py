"""An entry of an object dictionary, and its numbers as bytes."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import NamedTuple

from hil.core.device import Bounds
from hil.core.wording import plain
from hil.devices.fieldbus.scaled import integer_span
from hil.devices.transport.floats import LARGEST_FLOAT, shortest_decimal

_ADDRESS = re.compile(r"(?:0x)?([0-9a-f]{4})h?(?:(?::|\.)(0x[0-9a-f]+|\d+)|sub([0-9a-f]+))?", re.I)


class Address(NamedTuple):
    """The index and subindex of an entry."""

    number: int
    sub: int = 0

    def __str__(self) -> str:
        return f"0x{self.number:04X}" + (f":{self.sub}" if self.sub else "")

    @classmethod
    def parse(cls, text: str) -> Address | None:
        """Reads 0x6300:1 as in manuals, or 6300sub1 as in an EDS, where 1 is hexadecimal."""
        found = _ADDRESS.fullmatch(text.strip())
        if found is None:
            return None
        index, written, in_eds = found.groups(default="")
        sub = int(written or in_eds or "0", 16 if in_eds or "x" in written.lower() else 10)
        return cls(int(index, 16), sub) if sub < 256 else None


@dataclass(frozen=True)
class DataType:
    """A numeric data type of CiA 301."""

    name: str
    code: int
    size: int

    @property
    def is_float(self) -> bool:
        return self.name.startswith("float")

    @property
    def is_signed(self) -> bool:
        return self.name.startswith("int")

    @property
    def span(self) -> Bounds:
        bits = 1 if self.name == "bool" else 8 * self.size
        if self.is_float:
            return -LARGEST_FLOAT[bits], LARGEST_FLOAT[bits]
        return integer_span(bits, is_signed=self.is_signed)

    def nearest(self, value: float) -> float:
        """The nearest number of this type's precision, even beyond its span."""
        if not self.is_float:
            return round(value)
        return self.unpack(self.pack(value)) if abs(value) <= self.span[1] else value

    def pack(self, value: float) -> bytes:
        if self.is_float:
            return struct.pack("<f" if self.size == 4 else "<d", value)
        return round(value).to_bytes(self.size, "little", signed=self.is_signed)

    def unpack(self, data: bytes) -> float:
        if not self.is_float:
            return int.from_bytes(data, "little", signed=self.is_signed)
        value: float = struct.unpack("<f" if self.size == 4 else "<d", data)[0]
        return shortest_decimal(value) if self.size == 4 else value


KINDS = {
    kind.name: kind
    for kind in (
        DataType("bool", 0x01, 1),
        DataType("int8", 0x02, 1),
        DataType("int16", 0x03, 2),
        DataType("int24", 0x10, 3),
        DataType("int32", 0x04, 4),
        DataType("int64", 0x15, 8),
        DataType("uint8", 0x05, 1),
        DataType("uint16", 0x06, 2),
        DataType("uint24", 0x16, 3),
        DataType("uint32", 0x07, 4),
        DataType("uint64", 0x1B, 8),
        DataType("float32", 0x08, 4),
        DataType("float64", 0x11, 8),
    )
}


@dataclass(frozen=True)
class Entry:
    """One number of an object dictionary.

    Limits are in the device's own numbers, and None where only the type sets one.
    """

    address: Address
    kind: DataType
    name: str = ""
    access: str = "rw"
    low: float | None = None
    high: float | None = None
    default: float | None = None
    unit: str = ""
    factor: float = 1.0

    def __str__(self) -> str:
        return f"{self.address} ({plain(self.name)})" if self.name else str(self.address)

    @property
    def is_float(self) -> bool:
        return self.kind.is_float

    @property
    def is_writable(self) -> bool:
        return "w" in self.access

    @property
    def is_readable(self) -> bool:
        return self.access != "wo"

    @property
    def span(self) -> Bounds:
        low, high = self.kind.span
        return (low if self.low is None else self.low, high if self.high is None else self.high)

    def nearest(self, number: float) -> float:
        return self.kind.nearest(number)


def standard(number: int, sub: int, kind: str, name: str) -> Entry:
    """An entry whose place and type a CiA standard fixes."""
    return Entry(Address(number, sub), KINDS[kind], name)
