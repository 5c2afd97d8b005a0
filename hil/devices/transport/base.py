"""What a session needs from a serial line or a CAN bus."""

import errno
import os
from typing import Protocol


class Transport(Protocol):
    """A byte stream that may lose, repeat or damage bytes. A dead one raises `LinkLostError`."""

    address: str
    """Names the link in messages."""
    advice: str
    """What to check when the device does not answer."""
    bytes_per_second: float | None

    def send(self, encoded: bytes) -> None:
        """Send one encoded message."""

    def receive(self, timeout: float) -> bytes:
        """What has arrived, after waiting at most about `timeout` seconds for it."""

    def close(self) -> None:
        """Let go of the link. Repeatable, and never raises."""


def one_line(error: BaseException) -> str:
    """A library's error, fit to be quoted in one of ours."""
    if isinstance(error, OSError) and error.errno == errno.ENOENT:
        return os.strerror(errno.ENOENT)  # pyserial's text gives the port's name twice more
    cause = error.__cause__
    if isinstance(cause, OSError) and str(cause) == str(error):
        return one_line(cause)
    return " ".join(str(error).split()) or type(error).__name__
