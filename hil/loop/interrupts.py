"""Lets a signal end the work, but never the way out."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import TypeVar

from hil.errors import HilError, RigError

T = TypeVar("T")

_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK", "SIGQUIT")


class _Gate:
    """Turns the first signal into KeyboardInterrupt. Once shut, it only takes note."""

    def __init__(self) -> None:
        self.is_open = True
        self.knocked = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.knocked = True
        if self.is_open:
            self.is_open = False
            raise KeyboardInterrupt


_gate: ContextVar[_Gate | None] = ContextVar("gate", default=None)


def heed_signals() -> None:
    """A user's driver may have swallowed the KeyboardInterrupt, so it is raised again."""
    if (gate := _gate.get()) and gate.knocked:
        raise KeyboardInterrupt


def with_way_out(work: Callable[[], T], way_out: Callable[[], None], may_pause: bool = True) -> T:
    """Runs `way_out` whole, however `work` ends and however many signals come.

    Unless the work `may_pause`, Ctrl-Z ends it too: a frozen host would watch no limits.
    """
    with _handling(_SIGNALS if may_pause else (*_SIGNALS, "SIGTSTP")) as gate:
        try:
            try:
                result = work()
            finally:
                gate.is_open = False
        except BaseException as cause:
            _leave_after(cause, way_out)
            raise
        way_out()
    if gate.knocked:
        raise KeyboardInterrupt
    return result


def _leave_after(cause: BaseException, way_out: Callable[[], None]) -> None:
    try:
        way_out()
    except HilError as error:
        if isinstance(cause, HilError) and str(cause) not in str(error):
            raise RigError(f"{cause}; then {error}") from cause
        raise


@contextmanager
def _handling(names: tuple[str, ...]) -> Iterator[_Gate]:
    gate = _Gate()
    token = _gate.set(gate)
    former = {}
    if threading.current_thread() is threading.main_thread():
        for name in names:
            number = getattr(signal, name, None)
            # Under nohup a hang-up is meant to be ignored.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                former[number] = signal.signal(number, gate)
    try:
        yield gate
    finally:
        _gate.reset(token)
        for number, handler in former.items():
            signal.signal(number, handler or signal.SIG_DFL)
