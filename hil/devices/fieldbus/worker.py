"""A thread that does one job at a time, and chores in between."""

from __future__ import annotations

import threading
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from hil.errors import LinkLostError

T = TypeVar("T")

_LONGEST_WAIT = 0.1
"""On Windows, Ctrl-C does not end a wait."""


class Worker:
    """Signals reach only the main thread, so none can tear an exchange with the device in two.

    `chores` returns the seconds until it is due again.
    """

    def __init__(self, chores: Callable[[], float]):
        self._chores = chores
        self._jobs: SimpleQueue[tuple[Callable[[], Any], SimpleQueue[Any]]] = SimpleQueue()
        self._is_ending = False
        self._thread = threading.Thread(target=self._run, name="hil-wire", daemon=True)
        self._thread.start()

    def call(self, job: Callable[[], T]) -> T:
        answers: SimpleQueue[tuple[T, BaseException | None]] = SimpleQueue()
        self._jobs.put((job, answers))
        result, error = self.wait_for(answers)
        if error is not None:
            raise error
        return result

    def wait_for(self, queue: SimpleQueue[T]) -> T:
        while self._thread.is_alive() or not queue.empty():
            with suppress(Empty):
                return queue.get(timeout=_LONGEST_WAIT)
        raise LinkLostError("the link to the device is closed")

    def end_with(self, job: Callable[[], None]) -> None:
        def last() -> None:
            self._is_ending = True
            job()

        if not self._is_ending:
            self.call(last)

    def _run(self) -> None:
        wait = _LONGEST_WAIT
        while True:
            with suppress(Empty):
                job, answers = self._jobs.get(timeout=min(max(wait, 0.0), _LONGEST_WAIT))
                try:
                    answers.put((job(), None))
                except BaseException as error:
                    answers.put((None, error))
            if self._is_ending:
                return
            wait = self._chores()
