"""Two identifiers on a CAN bus as a transport."""

from __future__ import annotations

import time

import can

from hil.devices.native import framing
from hil.devices.native.framing import FLAG
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.can_port import ADVICE, CanPort, GarbledFrameError, Identifier

_FRAMES_PER_CALL = 1024


class CanBus:
    """A transport for our protocol's messages over a pair of CAN identifiers."""

    advice = f"check identifiers, {ADVICE}"

    def __init__(self, keys: BusKeys, request: Identifier, reply: Identifier, write_timeout: float):
        self._port = CanPort(keys, write_timeout, claimed=(request, reply), wanted=(reply,))
        self._request, self._reply, self._fd = request, reply, keys.fd
        self.address = self._port.address
        size = framing.frame_size(fd=keys.fd)
        seconds = keys.frame_time(size, extended=reply.extended)
        self.bytes_per_second = None if seconds is None else size / seconds

    def send(self, encoded: bytes) -> None:
        for payload in framing.split(encoded, fd=self._fd):
            self._port.send(self._request, payload)

    def receive(self, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        received = bytearray()
        for _ in range(_FRAMES_PER_CALL):
            try:
                frame = self._port.receive(deadline - time.monotonic())
            except GarbledFrameError:
                continue
            if frame is None:
                break
            if self._is_from_device(frame):
                received += frame.data
                # Some interfaces ignore the timeout, so do not ask for more than one message.
                if FLAG in frame.data[1:] or frame.data == FLAG:
                    break
        return bytes(received)

    def close(self) -> None:
        self._port.close()

    def _is_from_device(self, frame: can.Message) -> bool:
        is_data = not (frame.is_error_frame or frame.is_remote_frame)
        return is_data and Identifier.of(frame) == self._reply
