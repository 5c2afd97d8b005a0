"""One writer for each journal."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from hil.errors import InputError
from hil.journal.files import beside


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """SQLite's own locks would shut out readers too. The system frees this one if we are killed."""
    lock_file = beside(path, ".lock")
    if not lock_file.parent.is_dir():
        raise InputError(f"{path}: there is no folder {path.parent}; create it first")
    lock = FileLock(lock_file)
    try:
        lock.acquire(timeout=0.2)  # `is_going` holds it for an instant
    except Timeout:
        raise InputError(f"{path}: another run is using this file; wait for it to end") from None
    except (OSError, NotImplementedError) as error:  # the latter where a share has no locks
        cause = getattr(error, "strerror", error)
        raise InputError(
            f"{path}: its folder cannot be written or locked ({cause}); "
            "keep the run in a folder of your own, on a local disk"
        ) from None
    try:
        yield
    finally:
        with suppress(OSError):  # Windows removes it on release instead
            lock_file.unlink()
        lock.release()


def is_going(run: Path) -> bool:
    """Whether a process holds the run's lock. One that was killed leaves the file, but not held."""
    lock_file = beside(run, ".lock")
    if not lock_file.exists():
        return False
    try:
        with FileLock(lock_file, blocking=False):
            return False
    except Timeout:
        return True
    except (OSError, NotImplementedError):
        return False
