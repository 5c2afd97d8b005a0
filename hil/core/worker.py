"""A thread for one device, so that no device ever waits for another."""

from __future__ import annotations

import math
import sys
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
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


class TimedQueue(Generic[T]):
    """A queue with one reader, whose waits always end.

    `SimpleQueue.get` waits for ever if its timeout runs out just as it begins, and Ctrl-C can
    leave a `Queue` locked.
    """

    def __init__(self) -> None:
        self._items: deque[T] = deque()
        self._signal = Lock()

    def put(self, item: T) -> None:
        self._items.append(item)
        with suppress(RuntimeError):  # the reader has yet to take the last signal
            self._signal.release()

    def wait(self, seconds: float) -> bool:
        """Whether there is an item to `pop`. It may give up before `seconds` are over."""
        if not self._items:
            self._signal.acquire(timeout=seconds)
        return bool(self._items)

    def pop(self) -> T:
        return self._items.popleft()


class DeviceThread:
    """Does its jobs in order. Unlike an executor's thread, it never keeps the process alive.

    Signals reach only the main thread, so none can tear an exchange with the device in two.
    `idle` is called between jobs, and returns the seconds until it is due again.
    """

    def __init__(self, name: str, idle: Callable[[], float] = lambda: math.inf):
        self._idle = idle
        self._jobs: TimedQueue[Job[Any]] = TimedQueue()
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

    def take(self, queue: TimedQueue[T]) -> T:
        """Wait for the next item that this thread puts into `queue`."""
        while not queue.wait(LONGEST_WAIT):
            if not (self._thread.is_alive() or queue.wait(0.0)):
                raise _closed()
        return queue.pop()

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

    def _await_job(self, wait: float) -> bool:
        """Whether there is a job. It may give up before `wait` is over, but not much later."""
        if wait >= _QUEUE_TIMER:
            return self._jobs.wait(wait - _QUEUE_TIMER)
        if not self._jobs.wait(0.0):
            time.sleep(min(wait, _LONGEST_SLEEP))
        return self._jobs.wait(0.0)

    def _work(self) -> None:
        wait = LONGEST_WAIT
        while True:
            if self._await_job(min(max(wait, 0.0), LONGEST_WAIT)):
                self._jobs.pop().run()
            if self._is_ending:
                return
            wait = self._idle()


def _closed() -> LinkLostError:
    return LinkLostError("the link to the device is closed")
