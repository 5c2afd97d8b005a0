"""Waits for the person at the rig."""

from __future__ import annotations

import sys
from contextlib import suppress

from hil.core.wording import plain
from hil.errors import RigError


def await_operator(problem: str) -> None:
    """Returns once Enter is pressed. Raises `RigError` if there is nobody to ask."""
    answer = ""
    with suppress(OSError, ValueError, AttributeError):  # a stream may be closed, or None
        request = "put the rig right, then press Enter to go on, or Ctrl-C to end"
        print(f"hil: {plain(problem)}; {request}", file=sys.stderr, flush=True)
        answer = sys.stdin.readline()
    if not answer:
        raise RigError(f"{problem}; limits.after_trip asks for an operator, but none answers")
