"""The keys that the fieldbus drivers have in common."""

from __future__ import annotations

import re
import time
from abc import abstractmethod
from collections.abc import Collection
from typing import Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    field_validator,
    model_validator,
)

from hil.core.extras import require
from hil.devices.driver import Context, Driver
from hil.devices.fieldbus.backend import Backend
from hil.devices.fieldbus.device import FieldbusDevice, SavingDevice
from hil.devices.fieldbus.host_controller import HostController, Regulator
from hil.devices.fieldbus.sampler import Sampler
from hil.devices.fieldbus.timing import USUAL_SAMPLES_PER_HOLD
from hil.devices.transport.base import Transport, closed_on_failure
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.serial_line import SerialLine
from hil.errors import InputError

# For keys that take one entry or a list of them.
ONE_OR_MORE = BeforeValidator(lambda given: [given] if isinstance(given, str | dict) else given)
FEWEST_SAMPLES_PER_HOLD = 5


class FieldbusDriver(Driver):
    """A driver that reaches its device through a `Backend`."""

    timeout: PositiveFloat = 1.0
    boot_wait: NonNegativeFloat = 0.0
    """`connect` waits this long, in silence, once the port is open."""
    sample_period: PositiveFloat | None = None
    host_controller: HostController | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)

    @field_validator("signals", check_fields=False)
    @classmethod
    def _check_signals(cls, signals: Collection[str]) -> Collection[str]:
        for name in signals:
            if name in ("time", "response", "effort") or not re.fullmatch(
                r"[A-Za-z]\w*", name, re.A
            ):
                raise ValueError(
                    f"{name!r} is no name for a further signal; use letters, digits and _, and "
                    "neither time, response nor effort"
                )
        return signals

    @model_validator(mode="after")
    def _check_host_controller(self) -> Self:
        if self.host_controller and self.sample_period is None:
            raise ValueError("a host_controller runs once every sample_period; add that key")
        if self.host_controller and self.wrap:
            raise ValueError("a host_controller cannot follow a response that wraps")
        if self.host_controller and self.parameters:
            raise ValueError("a host_controller holds the parameters; remove [device.parameters]")
        return self

    @property
    def needs_host(self) -> bool:
        return bool(self.host_controller or getattr(self, "keep_alive", None)) or isinstance(
            self, BusKeys
        )

    def check_actuator(self, setpoint: object, actuator: object) -> None:
        """Refuses the wrong one of these keys, so that no set point is sent to an actuator."""
        if self.host_controller and (setpoint or not actuator):
            raise ValueError("a host_controller needs the key actuator, in place of setpoint")
        if actuator and not self.host_controller:
            raise ValueError("actuator needs a [device.host_controller]; or give setpoint instead")

    def check_roles(self, setpoint: object, actuator: object, stop: object) -> None:
        """Checks these keys, for a driver that has no defaults for them."""
        self.check_actuator(setpoint, actuator)
        if not (setpoint or actuator):
            raise ValueError("give the key setpoint; or actuator, with a [device.host_controller]")
        if not (self.host_controller or stop):
            raise ValueError("stop is missing; say what brings the device to its safe state")

    def open_serial(self, port: str, baud: int, parity: str = "N", stop_bits: int = 1) -> Transport:
        return self.booted(SerialLine(port, baud, self.timeout, parity, stop_bits))

    def booted(self, line: Transport) -> Transport:
        """The line, after `boot_wait`. Some boot loaders stay put for as long as bytes arrive."""
        with closed_on_failure(line):
            time.sleep(self.boot_wait)
        return line

    def require(self, module: str) -> None:
        """Imports a library of the extra that is named after this driver."""
        require(module, self.driver, f"the {self.driver} driver")

    @abstractmethod
    def connect(self, context: Context) -> Backend:
        """Open the link without moving anything. If that fails, leave nothing open."""

    def period(self, context: Context) -> float:
        """Seconds between polls, or those expected between streamed samples."""
        return self.sample_period or (context.hold or 1.0) / USUAL_SAMPLES_PER_HOLD

    def open(self, context: Context) -> FieldbusDevice:
        period = self.period(context)
        if context.hold is not None and context.hold < FEWEST_SAMPLES_PER_HOLD * period:
            raise InputError(
                f"device.sample_period: {period:g} s gives fewer than {FEWEST_SAMPLES_PER_HOLD} "
                f"samples in a hold of {context.hold:g} s; shorten it or hold longer"
            )
        regulator = None
        if self.host_controller:
            regulator = Regulator(self.host_controller, period, context)
        elif unplaced := [name for name in context.bounds if name not in self.parameters]:
            raise InputError(
                f"device.parameters.{unplaced[0]}: missing; say where the device keeps it"
            )
        backend = self.connect(context)
        kind = SavingDevice if backend.can_save and regulator is None else FieldbusDevice
        sampler = Sampler(backend, regulator, period, self.timeout, context.keeps_control)
        device = kind(sampler, list(context.bounds), tuple(getattr(self, "signals", ())))
        with closed_on_failure(device):
            device.check_answers()
        return device
