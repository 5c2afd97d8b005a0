"""Reads and writes entries by SDO.

The transfers are the canopen library's. Requests and replies are paired here, because it takes any
reply for the right one.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from canopen import ObjectDictionary
from canopen.sdo.client import SdoClient
from canopen.sdo.exceptions import SdoCommunicationError

from hil.devices.canopen.codes import abort_words
from hil.devices.canopen.entries import Address, Entry
from hil.devices.canopen.identifiers import SDO_REPLY, SDO_REQUEST
from hil.devices.canopen.node import Node
from hil.errors import InputError, LinkError, RigError

_ABORT = 4
_REPLY_TO = {0: 1, 1: 3, 2: 2, 3: 0}
"""The top three bits of a reply, by those of its request."""
_OPENING = (1, 2)
_SIZE_GIVEN = 0x01
_TRIES = 4


class RefusedError(RigError):
    """The device has aborted a transfer."""


class Sdo:
    def __init__(self, node: Node):
        self._client = _Client(node)
        self._node = node

    def read(self, entry: Entry) -> float:
        return entry.kind.unpack(self.read_bytes(entry))

    def read_if_there(self, entry: Entry) -> int | None:
        try:
            return int(self.read(entry))
        except RefusedError:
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
        """For what will be put back later: an adapter's serial line has no checksum."""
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
        """For a request that takes long, and must not be repeated meanwhile."""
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
            raise RefusedError(
                f"{self._node.name} refuses {what}: {abort_words(abort.args[0])}"
            ) from None
        except SdoCommunicationError as error:
            raise _garbled(self._node, str(error)) from None
        finally:
            self._client.is_in_transfer = False


class _AbortError(Exception):
    pass


class _Client(SdoClient):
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
