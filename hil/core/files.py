"""Output files that appear whole or not at all."""

from __future__ import annotations

import secrets
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from hil.errors import InputError

_OPENING_BYTES = 256


def opening_of(path: Path) -> bytes | None:
    """The first bytes of what writing to `path` would replace, or None if nothing is there."""
    try:
        if not path.parent.is_dir():
            raise InputError(f"{path}: there is no folder {path.parent}; create it first")
        if not path.exists():
            return None
        if not path.is_file():
            raise InputError(f"{path}: is a folder or a device; give the name of a file")
        with path.open("rb") as file:
            return file.read(_OPENING_BYTES)
    except OSError as error:
        raise _unwritable(path, error) from None


def write_whole(path: Path, pieces: Iterable[str]) -> None:
    """Whoever reads `path` meanwhile, or after a failure, finds the former file."""
    try:
        real = path.resolve()
    except (OSError, RuntimeError) as error:  # a loop of links
        raise InputError(f"{path}: cannot be written ({error}); choose another name") from None
    draft = real.with_name(f".hil-{secrets.token_hex(6)}.draft")
    try:
        # File names that are not UTF-8 reach us as lone surrogates.
        with draft.open("x", encoding="utf-8", errors="backslashreplace", newline="") as file:
            file.writelines(pieces)
        draft.replace(real)
    except OSError as error:
        raise _unwritable(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(
        f"{path}: cannot be written ({error.strerror}); check free space and permissions, "
        "or choose another name"
    )
