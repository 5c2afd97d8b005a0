"""The person at the rig, who is spoken to on standard error and answers on standard input."""

from __future__ import annotations

import sys
from collections.abc import Iterable
from contextlib import suppress
from typing import Protocol

from hil.core.device import Device, Settling
from hil.core.limits import ActiveLimits
from hil.core.records import Step
from hil.core.wording import plain
from hil.errors import RigError

# What a stream raises if it is closed, or None.
_GONE = (OSError, ValueError, AttributeError)


class Operated(Device, Settling, Protocol):
    """The device of a driver that `is_operated`.

    `settle` names the level from which the next step begins. A step comes whole, and may end
    before its hold does.
    """

    def watch(self, limits: ActiveLimits) -> None:
        """These are the limits that the operator must keep."""

    def recall(self, steps: Iterable[Step]) -> None:
        """These are the steps that the run holds already."""


def tell(*lines: str) -> None:
    with suppress(*_GONE):
        print(*map(plain, lines), sep="\n", file=sys.stderr, flush=True)


def ask(question: str) -> str | None:
    """One line, or None if there is nobody to ask. A script gets the question as a whole line."""
    with suppress(*_GONE):
        end = "" if sys.stderr.isatty() else "\n"
        print(plain(question), end=end, file=sys.stderr, flush=True)
        if answer := sys.stdin.readline():
            return answer.strip()
    return None


def await_operator(problem: str) -> None:
    """Returns once Enter is pressed. Raises `RigError` if there is nobody to ask."""
    request = "put the rig right, then press Enter to go on, or Ctrl-C to end"
    if ask(f"hil: {problem}; {request}") is None:
        raise RigError(f"{problem}; limits.after_trip asks for an operator, but none answers")
