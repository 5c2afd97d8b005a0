"""The byte stream cut into CAN frames, and what those cost on the bus."""

from hil.devices.native.framing import FLAG

REQUEST_ID = 0x680
REPLY_ID = 0x681
_FD_LENGTHS = (*range(9), 12, 16, 20, 24, 32, 48, 64)


def frame_size(*, fd: bool) -> int:
    return 64 if fd else 8


def split(encoded: bytes, *, fd: bool) -> list[bytes]:
    """The payloads that carry one encoded message. Flags pad the last to a length that exists."""
    size = frame_size(fd=fd)
    payloads = [encoded[start : start + size] for start in range(0, len(encoded), size)]
    last = payloads[-1]
    payloads[-1] = last.ljust(next(length for length in _FD_LENGTHS if length >= len(last)), FLAG)
    return payloads


def frame_bits(length: int, *, extended: bool = False, fd: bool = False) -> int:
    """Bit times for a frame and the gap behind it, with the most stuff bits that it can have."""
    stuffed = (54 if extended else 34) + 8 * length + (14 if fd else 0)
    return stuffed + (stuffed - 1) // 4 + 13
