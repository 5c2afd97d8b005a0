"""The `modbus` driver: registers of a Modbus RTU device."""

from __future__ import annotations

from collections import Counter
from typing import Literal, Self

from pydantic import Field, PositiveInt, PrivateAttr, model_validator

from hil.devices.driver import Context
from hil.devices.fieldbus.serial_driver import SerialStockDriver
from hil.devices.modbus.backend import RESERVED_WRITES, ModbusWire
from hil.devices.modbus.registers import Conditions, Readable, Settings, WordOrder, Writable


class ModbusDriver(SerialStockDriver):
    driver: str = "modbus"
    baud: PositiveInt = 19200
    parity: Literal["none", "even", "odd"] = "none"
    stop_bits: Literal[1, 2] = 1
    echo: bool = False
    unit: int = Field(default=1, ge=1, le=255)
    word_order: WordOrder = "high-first"
    write_function: Literal[6, 16] = 6
    most_writes: int = Field(default=10_000, gt=RESERVED_WRITES)

    setup: Settings = ()
    setpoint: Writable | None = None
    actuator: Writable | None = None
    wake: Settings = ()
    stop: Settings = ()
    save: Settings = ()
    keep_alive: Settings = ()
    confirm: Conditions = ()

    response: Readable
    effort: Readable | None = None
    parameters: dict[str, Writable] = Field(default_factory=dict)

    _writes: Counter[str] = PrivateAttr(default_factory=Counter)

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

    def connect(self, context: Context) -> ModbusWire:
        self.require("minimalmodbus")
        with self.opening(self.parity[0].upper(), self.stop_bits) as line:
            wire = ModbusWire(self, line, context, self._writes)
            wire.set_up()
        return wire
