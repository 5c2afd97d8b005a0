"""A run as files: the one that is named, its lock, and those that SQLite keeps beside it."""

from __future__ import annotations

import os
import shutil
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from hil.errors import InputError, StorageError
from hil.journal import schema

NO_RUN_FILE = "not a run file; give the file that `hil tune` wrote"
UNSYNCED = "PRAGMA journal_mode = MEMORY; PRAGMA synchronous = OFF;"
"""For drafts and scratch files, where each statement would otherwise wait for the disk."""
JOURNAL_MODE_AT = 18
_LOGGING = b"\2"


def beside(run: Path, suffix: str) -> Path:
    """The path of one of a run's side files. Links are followed, as SQLite does."""
    return Path(f"{run.resolve()}{suffix}")


def refuse_missing(path: Path) -> None:
    if not os.path.isfile(path):  # noqa: PTH113 (it never raises)
        raise InputError(f"{path}: no such run file; `hil tune` makes one")


def refuse_existing(path: Path) -> None:
    if os.path.lexists(path):
        raise InputError(
            f"{path}: exists already and is never overwritten; choose another --out, "
            "or go on with `hil resume`"
        )


def create(path: Path, header: Mapping[str, Any]) -> None:
    """Creates a run file with only its header. It appears whole or not at all."""
    refuse_existing(path)
    draft = beside(path, "-draft")
    try:
        draft.unlink(missing_ok=True)
        with closing(sqlite3.connect(draft)) as database, database:
            database.executescript(UNSYNCED + schema.TABLES)
            rows = [(key, schema.encode(value)) for key, value in header.items()]
            database.executemany("INSERT INTO run VALUES (?, ?)", rows)
        _sync(draft)
        # SQLite would take the logs of a deleted run of this name for the new one's.
        for suffix in ("-wal", "-shm", "-journal"):
            beside(path, suffix).unlink(missing_ok=True)
        draft.replace(path)
    except (OSError, sqlite3.Error) as error:
        raise InputError(f"{path}: cannot be created ({error}); choose another --out") from None
    finally:
        with suppress(OSError):
            draft.unlink(missing_ok=True)


def replace_damaged(path: Path, sound: Path) -> Path:
    """Puts `sound` in the place of a damaged file, and returns where that has gone."""
    names = (path.with_name(f"{path.name}.damaged{n or ''}") for n in count())
    aside, draft = next(name for name in names if not name.exists()), beside(path, "-draft")
    try:
        for source, target in ((path, aside), (sound, draft)):
            _sync(shutil.copyfile(source, target))
        draft.replace(path.resolve())
    except OSError as error:
        raise StorageError(f"{path}: cannot be mended: {error.strerror}") from None
    return aside


def needs_own_folder(path: Path) -> bool:
    """Whether a run must be copied elsewhere to be read.

    To read a run that was not closed, SQLite makes a log and its index, if they are missing. In a
    read-only folder it cannot, and beside a read-only file it would leave them for good.
    """
    has_log, has_index = (beside(path, suffix).exists() for suffix in ("-wal", "-shm"))
    if (has_log and has_index) or all(map(_is_writable, (path, path.resolve().parent))):
        return False
    with path.open("rb") as file:
        return file.read(JOURNAL_MODE_AT + 1)[JOURNAL_MODE_AT:] == _LOGGING


def copy_with_log(path: Path, folder: Path) -> Path:
    copy = shutil.copyfile(path, folder / "copy")
    with suppress(FileNotFoundError):
        shutil.copyfile(beside(path, "-wal"), beside(copy, "-wal"))
    return copy


def remedy(error: Exception, otherwise: str) -> str:
    """What the user can do about a failure of SQLite or of the system."""
    code = getattr(error, "sqlite_errorcode", 0) & 0xFF
    if code == sqlite3.SQLITE_BUSY:
        return "close the program that holds it open"
    if code in (sqlite3.SQLITE_PROTOCOL, sqlite3.SQLITE_IOERR):
        return "check free space, and keep it on a local disk"
    is_forbidden = code in (sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_PERM)
    return (
        "check its permissions" if is_forbidden or isinstance(error, PermissionError) else otherwise
    )


def _sync(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _is_writable(path: Path) -> bool:
    return os.access(path, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


@contextmanager
def claim(path: Path) -> Iterator[None]:
    """Holds the run's lock, which the system frees if this process is killed.

    SQLite's own locks would shut out readers too.
    """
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
