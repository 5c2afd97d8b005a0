"""The `modbus` driver: its keys, and how a value is spelt in 16-bit registers."""

from __future__ import annotations

import re
import struct
from collections import Counter
from collections.abc import Sequence
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, PositiveFloat, PositiveInt, PrivateAttr, model_validator

from hil.core.device import Bounds
from hil.core.wording import significant
from hil.devices.driver import Context
from hil.devices.fieldbus.driver import ONE_OR_MORE, FieldbusDriver
from hil.devices.fieldbus.scaled import Scale, integer_span, nearest_count
from hil.devices.modbus.backend import RESERVED_WRITES, ModbusBackend
from hil.devices.transport.base import Transport, closed_on_failure
from hil.devices.transport.floats import shortest_decimal
from hil.devices.transport.tcp_line import TcpLine
from hil.rig.section import Section

WordOrder = Literal["high-first", "low-first"]
Words = tuple[int, ...]

MODBUS_PORT = 502
ADDRESSES = 0x10000
_FORMATS = {"int16": ">h", "uint16": ">H", "int32": ">i", "uint32": ">I", "float32": ">f"}


class Register(Section):
    """One number of a Modbus device.

    The value is `scale` times the register's number, plus `offset`.
    """

    address: int = Field(ge=0, lt=ADDRESSES)
    table: Literal["holding", "input", "coil"] = "holding"
    type: Literal["int16", "uint16", "int32", "uint32", "float32"] = "int16"
    scale: Scale = 1.0
    offset: float = 0.0
    ram: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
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
        numbers = integer_span(16 * self.width, is_signed=self.type.startswith("int"))
        low, high = sorted(map(self._value, numbers))
        return low, high

    def encode(self, value: float, order: WordOrder, bounds: Bounds | None = None) -> Words:
        """The words for a value. Raises `ValueError` if it does not fit."""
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
        return significant(number * self.scale + self.offset, 14)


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


class ModbusDriver(FieldbusDriver):
    """The `[device]` table of a Modbus server, over TCP or a serial line."""

    driver: str = "modbus"
    host: str | None = Field(default=None, min_length=1)
    port: int | str = MODBUS_PORT
    framing: Literal["tcp", "rtu"] | None = None
    baud: PositiveInt = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    echo: bool = False
    unit: int = Field(default=1, ge=0, le=255)
    word_order: WordOrder = "high-first"
    write_function: Literal[6, 16] = 6
    most_writes: int = Field(default=10_000, gt=RESERVED_WRITES)

    setup: Settings = ()
    setpoint: Writable | None = None
    actuator: Writable | None = None
    wake: Settings = ()
    stop: Settings = ()
    save: Settings = ()
    saved: Conditions = ()
    keep_alive: Settings = ()
    keep_alive_period: PositiveFloat = 0.5
    confirm: Conditions = ()
    identity: Annotated[tuple[Readable, ...], ONE_OR_MORE] = ()

    response: Readable
    effort: Readable | None = None
    signals: dict[str, Readable] = Field(default_factory=dict)
    parameters: dict[str, Writable] = Field(default_factory=dict)

    _writes: Counter[str] = PrivateAttr(default_factory=Counter)

    @property
    def is_tcp(self) -> bool:
        """Whether requests go out as Modbus TCP, and not as RTU frames."""
        return self.host is not None and self.framing != "rtu"

    @model_validator(mode="after")
    def _check_link(self) -> Self:
        if self.host is None:
            if not (isinstance(self.port, str) and self.port) or self.framing == "tcp":
                raise ValueError("give host for a network, or the name of a serial line as port")
        elif not (isinstance(self.port, int) and 0 < self.port < 0x10000):
            raise ValueError(f"with a host, port is a number up to 65535, usually {MODBUS_PORT}")
        elif not re.fullmatch(r"[\w-]{1,63}(\.[\w-]{1,63})*\.?|(\w*:){2,7}[\w.%]*", self.host):
            raise ValueError("host is a bare name or address; give its port in the key port")
        elif serial := sorted(self.model_fields_set & {"baud", "parity", "stop_bits"}):
            raise ValueError(f"{serial[0]} is for a serial line; set it in the gateway instead")
        if self.unit == 0 and not self.is_tcp:
            raise ValueError("unit 0 is a broadcast, which nothing answers; give 1 to 255")
        return self

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self.check_roles(self.setpoint, self.actuator, self.stop)
        for register in (self.actuator, *self.keep_alive):
            if register and not register.ram:
                raise ValueError(
                    f"{register.place} is written over and over, which would wear an EEPROM out; "
                    "make sure that the device keeps it in RAM, and give it ram = true"
                )
        if self.actuator and self.host_controller:
            for effort in self.host_controller.effort_range:  # `off` lies between
                self.actuator.encode(effort, self.word_order)
        return self

    @model_validator(mode="after")
    def _check_overlaps(self) -> Self:
        written = {f"parameters.{name}": register for name, register in self.parameters.items()}
        if self.setpoint:
            written["setpoint"] = self.setpoint
        owners: dict[int, str] = {}
        for name, register in written.items():
            for address in range(register.address, register.address + register.width):
                if owners.setdefault(address, name) != name:
                    raise ValueError(
                        f"{owners[address]} and {name} share register {address}; move one, and "
                        "mind that a 32-bit type takes two"
                    )
        return self

    def connect(self, context: Context) -> ModbusBackend:
        self.require("minimalmodbus")
        with closed_on_failure(line := self._open_line()):
            backend = ModbusBackend(self, line, context, self._writes)
            backend.set_up()
        return backend

    def _open_line(self) -> Transport:
        if self.host is None:
            parity = self.parity[0].upper()
            return self.open_serial(str(self.port), self.baud, parity, self.stop_bits)
        commanded = self.setpoint or self.actuator
        assert commanded is not None
        loop = f"{commanded.place} of unit {self.unit}"
        return self.booted(TcpLine(self.host, int(self.port), self.timeout, loop))
