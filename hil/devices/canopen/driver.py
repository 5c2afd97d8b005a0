"""The `canopen` driver: a valve, a drive or any other CANopen device, as it ships."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from hil.devices.canopen.eds import read_eds
from hil.devices.canopen.places import Place, Settings
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Wire
from hil.devices.fieldbus.driver import StockDriver
from hil.devices.transport.can_keys import BusKeys
from hil.rig.file import error_context


class CanopenDriver(BusKeys, StockDriver):
    driver: str = "canopen"
    node: int = Field(ge=1, le=127)
    eds: str | None = None
    check_identity: bool = True
    profile: Literal[408, 402, "none"] | None = None
    mode: int | str | None = None
    stop_mode: str | None = None
    parameters: dict[str, Place] = Field(default_factory=dict)
    setpoint: Place | None = None
    actuator: Place | None = None
    response: Place | None = None
    effort: Place | None = None
    setup: Settings = ()
    wake: Settings = ()
    stop: Settings = ()
    rpdo: int = Field(default=1, ge=1, le=512)
    tpdo: int = Field(default=1, ge=1, le=512)
    watchdog: float = Field(default=2.0, ge=0, le=65)
    host_node: int | None = Field(default=None, ge=1, le=127)
    reset_faults: bool = False
    ignore_emergencies: tuple[int, ...] = ()

    @field_validator("mode", mode="before")
    @classmethod
    def _check_mode(cls, given: object) -> object:
        if not (isinstance(given, str) or (type(given) is int and -128 <= given <= 127)):
            raise ValueError(f"must be a name, or a number from -128 to 127, not {given!r:.60}")
        return given

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self.check_actuator(self.setpoint, self.actuator)
        if self.actuator and self.response is None:
            raise ValueError("response is missing; name the entry of the sensor")
        if not self.actuator and (self.setpoint is None) != (self.response is None):
            raise ValueError("give both setpoint and response, in one unit, or neither")
        if self.host_node == self.node:
            raise ValueError("host_node must differ from node")
        if self.fd:
            raise ValueError("CANopen FD is another protocol; remove fd")
        return self

    def connect(self, context: Context) -> Wire:
        # Here, because reading a rig file should need neither the extra nor python-can.
        self.require("canopen")
        from hil.devices.canopen.backend import CanopenWire

        with error_context("device.eds"):
            sheet = read_eds(context.folder / self.eds) if self.eds else None
        return CanopenWire(self, sheet, context)
