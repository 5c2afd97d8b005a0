"""Messages in a byte stream: a flag between them, escapes inside them, a CRC-32 behind them.

Escaping needs no look-ahead, so a device can send the start of a block of samples before it has
measured the end. That keeps the link's tail after a step short and spares a transmit buffer.
"""

from __future__ import annotations

import struct
import zlib
from dataclasses import dataclass

FLAG = b"\x7e"
ESCAPE = b"\x7d"
_ESCAPED_FLAG = b"\x7d\x5e"
_ESCAPED_ESCAPE = b"\x7d\x5d"

_HEADER = struct.Struct("<BI")
_CRC = struct.Struct("<I")

MAX_BODY = 4096
OVERHEAD = _HEADER.size + _CRC.size + 2 * len(FLAG)
SEQUENCES = 2**32
_MAX_MESSAGE = _HEADER.size + MAX_BODY + _CRC.size
REQUEST_ID = 0x680
REPLY_ID = 0x681
FRAME_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)
"""Of a CAN frame's payload, by its data length code."""


@dataclass(frozen=True)
class Message:
    """A request, a reply or an event."""

    kind: int
    sequence: int
    body: bytes = b""


def encode(message: Message) -> bytes:
    """The message as it travels, with a flag at each end."""
    content = _HEADER.pack(message.kind, message.sequence) + message.body
    content += _CRC.pack(zlib.crc32(content))
    return FLAG + content.replace(ESCAPE, _ESCAPED_ESCAPE).replace(FLAG, _ESCAPED_FLAG) + FLAG


def decode(escaped: bytes) -> Message | None:
    """The message in the bytes between two flags, or None if they are damaged."""
    content = escaped.replace(_ESCAPED_FLAG, FLAG).replace(_ESCAPED_ESCAPE, ESCAPE)
    has_stray_escape = len(escaped) - len(content) != escaped.count(ESCAPE)
    if has_stray_escape or not _HEADER.size + _CRC.size <= len(content) <= _MAX_MESSAGE:
        return None
    content, crc = content[: -_CRC.size], content[-_CRC.size :]
    if crc != _CRC.pack(zlib.crc32(content)):
        return None
    kind, sequence = _HEADER.unpack_from(content)
    return Message(kind, sequence, content[_HEADER.size :])


class Decoder:
    """Finds the intact messages in a stream that may be cut anywhere and hold anything."""

    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[Message]:
        *finished, unfinished = (self._unfinished + data).split(FLAG)
        # What is kept of an endless run is still too long to pass for a message.
        self._unfinished = unfinished[: 2 * _MAX_MESSAGE + 1]
        return [message for escaped in finished if escaped and (message := decode(escaped))]


def frame_size(*, fd: bool) -> int:
    return 64 if fd else 8


def split(encoded: bytes, *, fd: bool) -> list[bytes]:
    """The payloads that carry one encoded message. Flags pad the last to a length that exists."""
    size = frame_size(fd=fd)
    payloads = [encoded[start : start + size] for start in range(0, len(encoded), size)]
    last = payloads[-1]
    payloads[-1] = last.ljust(next(length for length in FRAME_LENGTHS if length >= len(last)), FLAG)
    return payloads
