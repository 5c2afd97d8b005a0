"""The `can` driver: our wire protocol on two identifiers of a CAN bus."""

from __future__ import annotations

from typing import Self

from pydantic import NonNegativeInt, model_validator

from hil.links.can_keys import BusKeys
from hil.links.driver import WireDriver
from hil.links.transport import Transport
from hil.wire.can_frames import REPLY_ID, REQUEST_ID


class CanDriver(BusKeys, WireDriver):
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
        from hil.links.can_bus import CanBus
        from hil.links.can_port import Identifier

        request, reply = (Identifier(n, self.extended) for n in (self.request_id, self.reply_id))
        return CanBus(self, request, reply, self.timeout)
