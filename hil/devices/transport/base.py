"""What all links have in common: a byte stream, and a lock that keeps other runs off it."""

from __future__ import annotations

import errno
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol, TypeVar

import filelock

from hil.errors import InputError, RigError

T = TypeVar("T")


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


class Closable(Protocol):
    def close(self) -> None: ...


@contextmanager
def closed_on_failure(link: Closable) -> Iterator[None]:
    """Closes a newly opened link if the block fails."""
    try:
        yield
    except BaseException:
        link.close()
        raise


def polled(look: Callable[[], T | None], timeout: float, pause: float = 0.0005) -> T | None:
    """The first thing that `look` finds within `timeout` seconds.

    It waits with `time.sleep`. On Windows, most other waits last a multiple of 16 ms.
    """
    deadline = time.perf_counter() + timeout
    while (found := look()) is None and (left := deadline - time.perf_counter()) > 0:
        time.sleep(min(left, pause))
    return found


def one_line(error: BaseException) -> str:
    """A library's error, fit to be quoted in one of ours."""
    if isinstance(error, OSError) and error.errno == errno.ENOENT:
        return os.strerror(errno.ENOENT)  # pyserial's text gives the port's name twice more
    cause = error.__cause__
    if isinstance(cause, OSError) and str(cause) == str(error):
        return one_line(cause)
    return " ".join(str(error).split()) or type(error).__name__


def in_use(address: str) -> InputError:
    return InputError(f"{address} is in use by another run or program; end that one first")


@contextmanager
def claim(resource: str, address: str, folder: Path | None = None) -> Iterator[None]:
    """Lock `resource`, which the user knows as `address`. The lock dies with its process."""
    digest = hashlib.sha256(resource.encode()).hexdigest()[:24]
    path = (folder or Path(tempfile.gettempdir())) / f"hil-tuner-{digest}.lock"
    lock = filelock.FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise in_use(address) from None
    except OSError as error:
        raise RigError(
            f"cannot lock {address} ({one_line(error)}); remove {path} if no other run is using it"
        ) from error
    try:
        yield
    finally:
        lock.release()


def port_resource(port: str) -> str:
    """The same text for every name of one serial port."""
    path = Path(port)
    return f"port {path.resolve() if path.is_absolute() or path.is_symlink() else port.lower()}"
