"""Where a value lives, and how it is spelt in 16-bit words."""

from __future__ import annotations

import struct
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from hil.core.device import Bounds
from hil.devices.fieldbus.grid import nearest_count
from hil.devices.fieldbus.lists import ONE_OR_MORE
from hil.devices.native.floats import shortest_decimal
from hil.rig.section import Section

WordOrder = Literal["high-first", "low-first"]
Words = tuple[int, ...]

ADDRESSES = 0x10000
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Register(Section):
    """The value is `scale` times the register's number, plus `offset`."""

    address: int = Field(ge=0, lt=ADDRESSES)
    table: Literal["holding", "input", "coil"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    scale: float = 1.0
    offset: float = 0.0
    ram: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be zero")
        if self.address + self.width > ADDRESSES:
            raise ValueError(f"a {self.type} needs two registers, and this is the last")
        return self

    @property
    def width(self) -> int:
        return struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def place(self) -> str:
        return (
            f"coil {self.address}"
            if self.table == "coil"
            else f"{self.table} register {self.address}"
        )

    @property
    def span(self) -> Bounds | None:
        """The least and the greatest value of a whole-numbered type."""
        if self.type == "float32":
            return None
        size = 1 << (16 * self.width)
        least = 0 if self.type.startswith("u") else -size // 2
        low, high = sorted(self._value(number) for number in (least, least + size - 1))
        return low, high

    def encode(self, value: float, order: WordOrder, bounds: Bounds | None = None) -> Words:
        """Raises `ValueError` if it does not fit."""
        try:
            number = (value - self.offset) / self.scale
            if self.type != "float32":
                number = nearest_count(value, self.scale, bounds, self.offset)
            words = struct.unpack(f">{self.width}H", struct.pack(_FORMATS[self.type], number))
        except (struct.error, OverflowError):
            raise ValueError(
                f"{value:g} does not fit {self.place}, of type {self.type} and scale {self.scale:g}"
            ) from None
        return words if order == "high-first" else words[::-1]

    def decode(self, words: Sequence[int], order: WordOrder) -> float:
        ordered = words if order == "high-first" else words[::-1]
        (number,) = struct.unpack(_FORMATS[self.type], struct.pack(f">{self.width}H", *ordered))
        return self._value(shortest_decimal(number) if self.type == "float32" else number)

    def _value(self, number: float) -> float:
        # Rounded, so that 3 at a scale of 0.1 is 0.3.
        return float(f"{number * self.scale + self.offset:.14g}")


class Setting(Register):
    """A fixed value for a register or a coil."""

    value: float

    @model_validator(mode="after")
    def _check_value(self) -> Self:
        if self.table == "coil" and self.encode(self.value, "high-first") not in ((0,), (1,)):
            raise ValueError("a coil takes the value 0 or 1")
        self.encode(self.value, "high-first")
        return self


def _holding(register: Register) -> Register:
    if register.table != "holding":
        raise ValueError("must be a holding register, because a number is written to it")
    return register


def _no_coil(register: Register) -> Register:
    if register.table == "coil":
        raise ValueError("must be a holding or an input register")
    return register


def _no_input(setting: Setting) -> Setting:
    if setting.table == "input":
        raise ValueError("an input register cannot be written; choose another table")
    return setting


Writable = Annotated[Register, AfterValidator(_holding)]
Readable = Annotated[Register, AfterValidator(_no_coil)]
Conditions = Annotated[tuple[Setting, ...], ONE_OR_MORE]
Settings = Annotated[tuple[Annotated[Setting, AfterValidator(_no_input)], ...], ONE_OR_MORE]
