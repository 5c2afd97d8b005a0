"""The `can` driver: our wire protocol on two identifiers of a CAN bus."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, NonNegativeInt, PositiveInt, model_validator

from hil.links.driver import WireDriver
from hil.links.transport import Transport
from hil.wire.can_frames import REPLY_ID, REQUEST_ID

_SET_BY_DRIVER = {"interface", "channel", "bitrate", "data_bitrate", "fd", "ignore_config"}


class CanDriver(WireDriver):
    driver: str = "can"
    interface: str
    channel: str | int
    bitrate: PositiveInt | None = None
    request_id: NonNegativeInt = REQUEST_ID
    reply_id: NonNegativeInt = REPLY_ID
    extended: bool = False
    fd: bool = False
    data_bitrate: PositiveInt | None = None
    options: dict[str, Any] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        if self.request_id == self.reply_id:
            raise ValueError("request_id and reply_id must differ")
        if max(self.request_id, self.reply_id) >= 2 ** (29 if self.extended else 11):
            raise ValueError("identifiers end at 0x7FF, or with extended = true at 0x1FFFFFFF")
        if self.data_bitrate is not None and not (self.fd and self.bitrate):
            raise ValueError("data_bitrate needs fd = true and a bitrate")
        if clashes := sorted(_SET_BY_DRIVER & self.options.keys()):
            raise ValueError(f"the driver sets {clashes[0]} itself; remove it from options")
        return self

    def open_transport(self) -> Transport:
        # Here, because reading a rig file should not have to wait for python-can to load.
        from hil.links.can_bus import BusSettings, CanBus

        settings = BusSettings(
            interface=self.interface,
            channel=self.channel,
            bitrate=self.bitrate,
            data_bitrate=self.data_bitrate,
            request_id=self.request_id,
            reply_id=self.reply_id,
            extended=self.extended,
            fd=self.fd,
            options=self.options,
        )
        return CanBus(settings, self.timeout)
