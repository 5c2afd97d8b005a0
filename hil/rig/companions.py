"""Text files that a rig file names and that other tools have written, such as an EDS or a DBC."""

from __future__ import annotations

from pathlib import Path

from hil.core.decoding import decode, normalise
from hil.errors import InputError

MOST_BYTES = 30_000_000


def read_companion(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        raise InputError("no such file; check its name and folder") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}") from None
    if len(content) > MOST_BYTES:
        raise InputError(f"may hold {MOST_BYTES:,} bytes at most")
    try:
        lines = normalise(content).split(b"\n")
    except InputError:
        raise InputError("not a text file; if it is an archive, unpack it") from None
    if not any(map(bytes.strip, lines)):
        raise InputError("the file is empty")
    return "\n".join(map(decode, lines))  # one stray byte must not garble every other name
