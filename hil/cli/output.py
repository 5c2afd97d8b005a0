"""Writing to the terminal. Text from users' files and from devices stays text."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

from hil.core.wording import plain
from hil.errors import InputError


def fill_closed_streams() -> None:
    """Points closed standard streams at the null device.

    After `>&-`, the next port to be opened would otherwise get the stream's number, and our text.
    """
    for number, name in enumerate(("stdin", "stdout", "stderr")):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_RDWR), number)
            setattr(sys, name, os.fdopen(number, "w" if number else "r", closefd=False))


def say(text: object = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    with printing():
        print(plain(text).encode(encoding, "backslashreplace").decode(encoding))


def complain(text: object) -> None:
    with suppress(OSError):  # the terminal may be gone, and the exit status must still be right
        print(f"hil: {plain(text)}", file=sys.stderr)


def print_json(document: object) -> None:
    with printing():
        print(json.dumps(document, indent=2, allow_nan=False))


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]], left: int = 1) -> None:
    """Prints a table that is never cut off or wrapped. The first `left` columns align left."""
    from rich.cells import cell_len

    cells = [[plain(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(cell_len(row[column]) for row in cells) for column in range(len(headings))]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        gaps = [" " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        padded = [c + gaps[i] if i < left else gaps[i] + c for i, c in enumerate(row)]
        say("  ".join(padded).rstrip())


@contextmanager
def printing() -> Iterator[None]:
    """Guards writes to standard output. A reader that leaves, as `| head` does, is no error."""
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        # Or Python would flush it once more at exit, and print a traceback.
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            raise InputError(
                f"standard output cannot be written ({error.strerror}); check free space"
            ) from None


@contextmanager
def stdout_reserved() -> Iterator[None]:
    """Sends whatever a user's driver prints, from Python or from C, to standard error."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
