"""Lets a signal of the operating system end the work, but never the cleanup after it."""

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


class _SignalHandler:
    """Turns the first signal into KeyboardInterrupt. Once closed, it only takes note."""

    def __init__(self) -> None:
        self.is_open = True
        self.was_signalled = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        self.was_signalled = True
        if self.is_open:
            self.is_open = False
            raise KeyboardInterrupt


_handler: ContextVar[_SignalHandler | None] = ContextVar("handler", default=None)


def raise_if_interrupted() -> None:
    """A user's driver may have swallowed the KeyboardInterrupt, so it is raised again."""
    if (handler := _handler.get()) and handler.was_signalled:
        raise KeyboardInterrupt


def run_with_cleanup(
    work: Callable[[], T], cleanup: Callable[[], None], may_pause: bool = True
) -> T:
    """Runs `cleanup` whole, however `work` ends and however many signals come.

    Unless the work `may_pause`, Ctrl-Z ends it too: a frozen host would watch no limits.
    """
    with _handling(_SIGNALS if may_pause else (*_SIGNALS, "SIGTSTP")) as handler:
        try:
            try:
                result = work()
            finally:
                handler.is_open = False
        except BaseException as cause:
            _leave_after(cause, cleanup)
            raise
        cleanup()
    if handler.was_signalled:
        raise KeyboardInterrupt
    return result


def _leave_after(cause: BaseException, cleanup: Callable[[], None]) -> None:
    try:
        cleanup()
    except HilError as error:
        if isinstance(cause, HilError) and str(cause) not in str(error):
            raise RigError(f"{cause}; then {error}") from cause
        raise


@contextmanager
def _handling(names: tuple[str, ...]) -> Iterator[_SignalHandler]:
    handler = _SignalHandler()
    token = _handler.set(handler)
    former = {}
    if threading.current_thread() is threading.main_thread():
        for name in names:
            number = getattr(signal, name, None)
            # Under nohup a hang-up is meant to be ignored.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                former[number] = signal.signal(number, handler)
    try:
        yield handler
    finally:
        _handler.reset(token)
        for number, earlier in former.items():
            signal.signal(number, earlier or signal.SIG_DFL)
