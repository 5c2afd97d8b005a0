"""Keeps two runs off the same link, with locks that the system drops when their process dies."""

from __future__ import annotations

import hashlib
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import filelock

from hil.devices.transport.base import one_line
from hil.errors import InputError, RigError


def in_use(address: str) -> InputError:
    return InputError(f"{address} is in use by another run or program; end that one first")


@contextmanager
def claim(resource: str, address: str) -> Iterator[None]:
    """Hold `resource`, which the user knows as `address`."""
    digest = hashlib.sha256(resource.encode()).hexdigest()[:24]
    path = Path(tempfile.gettempdir()) / f"hil-tuner-{digest}.lock"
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
