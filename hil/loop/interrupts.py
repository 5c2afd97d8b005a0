"""Lets a signal end the work, but never the way out."""

from __future__ import annotations

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import TypeVar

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


def with_way_out(work: Callable[[], T], way_out: Callable[[], None]) -> T:
    """Runs `way_out` whole, however `work` ends and however many signals come."""
    with _handling() as gate:
        try:
            try:
                result = work()
            finally:
                gate.is_open = False
        finally:
            way_out()
    if gate.knocked:
        raise KeyboardInterrupt
    return result


@contextmanager
def _handling() -> Iterator[_Gate]:
    gate = _Gate()
    former = {}
    if threading.current_thread() is threading.main_thread():
        for name in _SIGNALS:
            number = getattr(signal, name, None)
            # Under nohup a hang-up is meant to be ignored.
            if number and not (name == "SIGHUP" and signal.getsignal(number) == signal.SIG_IGN):
                former[number] = signal.signal(number, gate)
    try:
        yield gate
    finally:
        for number, handler in former.items():
            signal.signal(number, handler or signal.SIG_DFL)
