"""One writer for each journal."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import InputError


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """SQLite's own locks would shut out readers too. The system frees this one if we are killed."""
    real = path.resolve()
    if not real.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    lock_file = real.with_name(f"{real.name}.lock")
    lock = FileLock(lock_file)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{path}: another run is using this file; wait for it to end") from None
    except OSError as error:
        raise InputError(f"{path}: its folder cannot be written ({error.strerror})") from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            lock_file.unlink()
        lock.release()
