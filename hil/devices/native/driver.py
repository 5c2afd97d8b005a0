"""The keys that the `serial` and `can` drivers share."""

from __future__ import annotations

import math
import time
from abc import abstractmethod
from typing import Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    model_validator,
)

from hil.devices.driver import Context, Driver
from hil.devices.native.device import NativeDevice
from hil.devices.native.framing import REPLY_ID, REQUEST_ID
from hil.devices.native.session import Timing
from hil.devices.transport.base import Transport, closed_on_failure
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.serial_line import SerialLine


class NativeDriver(Driver):
    """A driver for a device that speaks our protocol."""

    timeout: PositiveFloat = 3.0
    retry_interval: PositiveFloat = 0.05
    boot_wait: NonNegativeFloat = 0.0
    watchdog: PositiveFloat = 5.0
    samples: Literal["int16", "float32"] = "int16"
    signals: tuple[str, ...] = ()

    def open(self, context: Context) -> NativeDevice:
        watchdog = math.inf if context.keeps_control else self.watchdog
        timing = Timing(self.timeout, self.retry_interval, watchdog)
        transport = self.open_transport()
        with closed_on_failure(transport):
            # In silence, because some boot loaders stay put for as long as bytes arrive.
            time.sleep(self.boot_wait)
            device = NativeDevice(transport, timing, context.bounds, int16=self.samples == "int16")
            # A run refuses a signal that it needs and the device lacks. Restoring needs none.
            device.record([*self.signals, *set(context.signals).intersection(device.signals)])
            return device

    @abstractmethod
    def open_transport(self) -> Transport: ...


class SerialDriver(NativeDriver):
    """The `[device]` table of a device that speaks our protocol on a serial port."""

    driver: str = "serial"
    port: str = Field(min_length=1)
    baud: PositiveInt = 115200

    def open_transport(self) -> SerialLine:
        return SerialLine(self.port, self.baud, self.timeout)


class CanDriver(BusKeys, NativeDriver):
    """The `[device]` table of a device that speaks our protocol on CAN."""

    driver: str = "can"
    request_id: NonNegativeInt = REQUEST_ID
    reply_id: NonNegativeInt = REPLY_ID
    extended: bool = False

    @model_validator(mode="after")
    def _check_identifiers(self) -> Self:
        if self.request_id == self.reply_id:
            raise ValueError("request_id and reply_id must differ")
        if max(self.request_id, self.reply_id) >= 2 ** (29 if self.extended else 11):
            raise ValueError("identifiers end at 0x7FF, or with extended = true at 0x1FFFFFFF")
        return self

    def open_transport(self) -> Transport:
        # Here, because reading a rig file should not have to wait for python-can to load.
        from hil.devices.native.can_bus import CanBus
        from hil.devices.transport.can_port import Identifier

        request, reply = (Identifier(n, self.extended) for n in (self.request_id, self.reply_id))
        return CanBus(self, request, reply, self.timeout)
