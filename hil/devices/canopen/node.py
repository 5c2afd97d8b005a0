"""One node as the bus shows it: its replies, heartbeats and emergencies."""

from __future__ import annotations

import time
from collections.abc import Collection

import can

from hil.devices.canopen.codes import Emergency
from hil.devices.canopen.identifiers import (
    BOOTING,
    EMERGENCY,
    HEARTBEAT,
    NMT,
    OPERATIONAL,
    SDO_REPLY,
    SDO_REQUEST,
    STOPPED,
)
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.can_listener import Listener
from hil.devices.transport.can_port import ADVICE, CanPort, Identifier
from hil.errors import LinkError, LinkLostError, RigError


class Node:
    def __init__(self, keys: BusKeys, number: int, timeout: float):
        self.number = number
        self.timeout = timeout
        self._port = CanPort(keys, timeout, claimed=[Identifier(SDO_REQUEST + number)])
        self.name = f"node {number} on {self._port.address}"
        self.listener = Listener(self._port, self._hear)
        self.replies: list[bytes] = []
        self.latest: dict[int, bytes] = {}
        """The last frame under each other identifier."""
        self.emergencies: list[Emergency] = []
        self.state: int | None = None
        self.beat_at = time.perf_counter()
        self.has_rebooted = False
        self.host: int | None = None
        """The number under which the node expects heartbeats from us."""

    def send(self, identifier: int, data: bytes = b"") -> None:
        self._port.send(Identifier(identifier), data)

    def manage(self, command: int) -> None:
        """An NMT command, to this node alone."""
        self.send(NMT, bytes([command, self.number]))

    def beat(self) -> None:
        if self.host is not None:
            self.send(HEARTBEAT + self.host, bytes([OPERATIONAL]))

    def refuse_rivals(self, sync: int, rpdo: int) -> None:
        """Two masters would fight over the device."""
        for identifier, what in ((sync, "SYNC"), (rpdo, f"set points to {self.name}")):
            if identifier in self.latest:
                raise RigError(f"something else on the bus sends {what}; switch that master off")

    def heed_emergencies(self, ignored: Collection[int], *, about_the_bus: bool) -> None:
        heard = [emergency for emergency in self.emergencies if emergency.code not in ignored]
        if grave := [emergency for emergency in heard if not emergency.is_about_the_bus]:
            raise RigError(
                f"{self.name} reports {grave[0]}; mend the cause, then `hil resume`, or if it is "
                "harmless add it to device.ignore_emergencies"
            )
        if heard and about_the_bus:
            raise LinkError(f"{self.name} reports {heard[0]}; check the bus and this computer")

    def close(self) -> None:
        self._port.close()

    def silence(self, has_answered: bool) -> LinkError:
        """The likeliest reason for a missing reply, from what else is to be heard."""
        others = [str(n) for n in range(1, 128) if HEARTBEAT + n in self.latest]
        if self.state == STOPPED:
            cause = "it is in the NMT state Stopped; reset it or switch it off and on"
        elif self.listener.error_frames:
            cause = f"the bus carries error frames; check {ADVICE}"
        elif has_answered:
            cause = "it has fallen silent; check its power and the cable"
        elif others:
            cause = f"heartbeats come from node {', '.join(others)}; check device.node"
        else:
            cause = f"no heartbeat is to be heard either; check device.node, power, {ADVICE}"
        return LinkLostError(f"{self.name} does not answer within {self.timeout:g} s: {cause}")

    def _hear(self, frame: can.Message) -> None:
        if frame.is_extended_id:
            return
        service, data = frame.arbitration_id - self.number, bytes(frame.data)
        if service == SDO_REPLY:
            self.replies = [*self.replies[-7:], data]
        elif service == EMERGENCY and len(data) >= 2:
            if not (emergency := Emergency.unpack(data)).is_all_clear:
                self.emergencies = [*self.emergencies[-7:], emergency]
        elif service == HEARTBEAT and len(data) == 1:
            self.state, self.beat_at = data[0] & 0x7F, time.perf_counter()
            self.has_rebooted |= self.state == BOOTING
        else:
            self.latest[frame.arbitration_id] = data
