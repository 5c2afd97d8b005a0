"""One node as the bus shows it: its heartbeats, its emergencies, and its entries by SDO."""

from __future__ import annotations

import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import can
from canopen import ObjectDictionary
from canopen.sdo.client import SdoClient
from canopen.sdo.exceptions import SdoCommunicationError

from hil.devices.canopen.cia301 import (
    BOOTING,
    EMERGENCY,
    HEARTBEAT,
    NMT,
    OPERATIONAL,
    SDO_REPLY,
    SDO_REQUEST,
    STOPPED,
    Emergency,
    abort_words,
)
from hil.devices.canopen.entries import Address, Entry
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.can_port import ADVICE, CanPort, Identifier, Listener
from hil.errors import InputError, LinkError, LinkLostError, RigError

_ABORT = 4
_REPLY_TO = {0: 1, 1: 3, 2: 2, 3: 0}
"""The top three bits of a reply, by those of its request."""
_OPENING = (1, 2)
_SIZE_GIVEN = 0x01
_TRIES = 4


class Node:
    """One node on a bus, with the latest of what it has sent."""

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
        self.is_guarded = False
        """Whether it expects guarding requests instead."""

    def send(self, identifier: int, data: bytes = b"") -> None:
        self._port.send(Identifier(identifier), data)

    def manage(self, command: int) -> None:
        """Sends an NMT command to this node alone."""
        self.send(NMT, bytes([command, self.number]))

    def beat(self) -> None:
        if self.host is not None:
            self.send(HEARTBEAT + self.host, bytes([OPERATIONAL]))
        elif self.is_guarded:
            self._port.send(Identifier(HEARTBEAT + self.number), bytes(1), remote=True)

    def last_emergency(self) -> str:
        """A clause on the last emergency, to end a message about a failure with."""
        return f"; it last reported {self.emergencies[-1]}" if self.emergencies else ""

    def refuse_other_masters(self, sync: int, rpdo: int) -> None:
        """Raises `RigError` if another master has sent SYNC or set points."""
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
        return LinkLostError(
            f"{self.name} does not answer within {self.timeout:g} s: {cause}{self.last_emergency()}"
        )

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


class SdoAbortError(RigError):
    """The device has aborted a transfer."""


class Sdo:
    """Reads and writes entries. The transfers are the canopen library's.

    Requests and replies are paired here, because the library takes any reply for the right one.
    """

    def __init__(self, node: Node):
        self._client = _Client(node)
        self._node = node

    def read(self, entry: Entry) -> float:
        return entry.kind.unpack(self.read_bytes(entry))

    def read_if_there(self, entry: Entry) -> int | None:
        try:
            return int(self.read(entry))
        except SdoAbortError:
            return None

    def read_bytes(self, entry: Entry) -> bytes:
        data, size = self.upload(entry.address, str(entry)), entry.kind.size
        # Some devices send four bytes whatever the type.
        is_padded = len(data) == 4 and not entry.kind.is_float
        is_padded &= not self._client.gave_size or set(data[size:]) in ({0}, {0xFF})
        if len(data) < size or (len(data) > size and not is_padded):
            raise InputError(
                f"{self._node.name} gives {len(data)} bytes for {entry}, and a {entry.kind.name} "
                f"has {size}; correct its type"
            )
        return data[:size]

    def read_twice(self, entry: Entry) -> bytes:
        """Reads until two replies agree, because an adapter's serial line has no checksum."""
        data = self.read_bytes(entry)
        for _ in range(_TRIES):
            former, data = data, self.read_bytes(entry)
            if data == former:
                return data
        raise LinkError(
            f"{self._node.name} gives another value for {entry} each time; either its replies are "
            "garbled, or that is no parameter"
        )

    def write(self, entry: Entry, value: float) -> None:
        self.download(entry.address, entry.kind.pack(value), f"{value:.7g} for {entry}")

    def upload(self, address: Address, what: str) -> bytes:
        with self._explained(f"to give {what}"):
            return bytes(self._client.upload(*address))

    def download(self, address: Address, data: bytes, what: str) -> None:
        with self._explained(what):
            self._client.download(*address, data)

    @contextmanager
    def patiently(self, seconds: float) -> Iterator[None]:
        """Has requests sent only once, with this long to wait for each reply."""
        self._client.waits, usual = [seconds], self._client.waits
        try:
            yield
        finally:
            self._client.waits = usual

    @contextmanager
    def _explained(self, what: str) -> Iterator[None]:
        try:
            yield
        except _AbortError as abort:
            raise SdoAbortError(
                f"{self._node.name} refuses {what}: {abort_words(abort.args[0])}"
            ) from None
        except SdoCommunicationError as error:
            raise _garbled(self._node, str(error)) from None
        finally:
            self._client.is_in_transfer = False


class _AbortError(Exception):
    pass


class _Client(SdoClient):
    """The canopen library's SDO client, sending and receiving through a `Node`."""

    def __init__(self, node: Node):
        identifiers = SDO_REQUEST + node.number, SDO_REPLY + node.number
        super().__init__(*identifiers, ObjectDictionary())  # type: ignore[no-untyped-call]
        self.waits = [node.timeout / _TRIES] * _TRIES
        self.gave_size = self.is_in_transfer = False
        self._node = node
        self._has_answered = False

    def request_response(self, request: bytes) -> bytes:
        node, kind = self._node, request[0] >> 5
        if kind not in _OPENING and not self.is_in_transfer:
            # The library closes a failed write with one more segment, even when it is collected.
            return bytes(8)
        self.is_in_transfer = False
        node.listener.catch_up()
        node.replies, garbled = [], node.listener.garbled

        def fitting() -> bytes | None:
            return next((reply for reply in node.replies if _fits(request, reply)), None)

        # A repeated segment would break the transfer.
        for wait in self.waits if kind in _OPENING else [sum(self.waits)]:
            node.send(self.rx_cobid, bytes(request))
            if node.listener.wait(fitting, wait):
                break
        if (reply := fitting()) is None:
            if node.replies:
                raise _garbled(node, f"{node.replies[-1].hex(' ')} to {request.hex(' ')}")
            if node.listener.garbled > garbled:
                raise _garbled(node, "the adapter hands over what is no CAN frame")
            raise node.silence(self._has_answered)
        self._has_answered = True
        if reply[0] >> 5 == _ABORT:
            raise _AbortError(int.from_bytes(reply[4:], "little"))
        if kind in _OPENING:
            self.gave_size = bool(reply[0] & _SIZE_GIVEN)
        self.is_in_transfer = True
        return reply

    def abort(self, abort_code: int = 0x08000000) -> None:
        """As the library's, but without a line on the terminal."""
        self.is_in_transfer = False
        self._node.send(self.rx_cobid, b"\x80\0\0\0" + abort_code.to_bytes(4, "little"))


def _fits(request: bytes, reply: bytes) -> bool:
    kind = request[0] >> 5
    if len(reply) != 8 or reply[0] >> 5 not in (_REPLY_TO[kind], _ABORT):
        return False
    is_nameless_abort = reply[:4] == b"\x80\0\0\0"
    return kind not in _OPENING or reply[1:4] == request[1:4] or is_nameless_abort


def _garbled(node: Node, detail: str) -> LinkError:
    return LinkError(
        f"{node.name} gives garbled replies ({detail}); check the adapter and its baud rate, and "
        "that no other node has this number and no other master is using it"
    )
