"""A thread for one device, so that no device ever waits for another."""

from __future__ import annotations

import math
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Lock, Thread
from typing import Any, Generic, TypeVar

from hil.errors import LinkLostError

T = TypeVar("T")

LONGEST_WAIT = 0.1
"""Seconds. On Windows, Ctrl-C does not end a wait."""
_QUEUE_TIMER = 0.016 if sys.platform == "win32" else 0.0
"""A wait on a queue may last this much too long. `time.sleep` is exact on every system."""
_LONGEST_SLEEP = 0.001


class Job(Generic[T]):
    """An action for a `DeviceThread`, and later its result.

    It stands in for `Future`, where Ctrl-C in a wait can leave a lock held that the thread needs.
    """

    def __init__(self, action: Callable[[], T]):
        self.is_done = False
        self._action = action
        self._error: BaseException | None = None
        self._unfinished = Lock()
        self._unfinished.acquire()

    def run(self) -> None:
        try:
            self._result = self._action()
        except BaseException as error:  # whoever asks for the result gets it
            self._error = error
        self.is_done = True
        self._unfinished.release()

    def wait(self, seconds: float) -> bool:
        return self.is_done or self._unfinished.acquire(timeout=seconds)

    def result(self) -> T:
        if self._error is not None:
            raise self._error
        return self._result


class DeviceThread:
    """Does its jobs in order. Unlike an executor's thread, it never keeps the process alive.

    Signals reach only the main thread, so none can tear an exchange with the device in two.
    `idle` is called between jobs, and returns the seconds until it is due again.
    """

    def __init__(self, name: str, idle: Callable[[], float] = lambda: math.inf):
        self._idle = idle
        self._jobs: SimpleQueue[Job[Any]] = SimpleQueue()
        self._is_ending = False
        self._thread = Thread(target=self._work, name=name, daemon=True)
        self._thread.start()

    def submit(self, action: Callable[[], T]) -> Job[T]:
        self._jobs.put(job := Job(action))
        return job

    def call(self, action: Callable[[], T]) -> T:
        """Submit `action`, and wait for its result."""
        job = self.submit(action)
        while not job.wait(LONGEST_WAIT):
            if not (self._thread.is_alive() or job.is_done):
                raise _closed()
        return job.result()

    def take(self, queue: SimpleQueue[T]) -> T:
        """Wait for the next item that this thread puts into `queue`."""
        while self._thread.is_alive() or not queue.empty():
            with suppress(Empty):
                return queue.get(timeout=LONGEST_WAIT)
        raise _closed()

    def dismiss(self) -> None:
        """Let the thread end after the jobs that it has, without waiting for that."""
        self.submit(self._end)

    def end_with(self, action: Callable[[], None]) -> None:
        """Call `action` as the last thing that the thread does, unless it has ended already."""

        def last() -> None:
            self._end()
            action()

        if not self._is_ending:
            self.call(last)

    def _end(self) -> None:
        self._is_ending = True

    def _next_job(self, wait: float) -> Job[Any]:
        """It may raise `Empty` before `wait` is over, but does not overstay it."""
        if wait >= _QUEUE_TIMER:
            return self._jobs.get(timeout=wait - _QUEUE_TIMER)
        if self._jobs.empty():
            time.sleep(min(wait, _LONGEST_SLEEP))
        return self._jobs.get_nowait()

    def _work(self) -> None:
        wait = LONGEST_WAIT
        while True:
            with suppress(Empty):
                self._next_job(min(max(wait, 0.0), LONGEST_WAIT)).run()
            if self._is_ending:
                return
            wait = self._idle()


def _closed() -> LinkLostError:
    return LinkLostError("the link to the device is closed")
