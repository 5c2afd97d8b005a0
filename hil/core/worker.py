"""A thread for one device, so that no device ever waits for another."""

from __future__ import annotations

from collections.abc import Callable
from queue import SimpleQueue
from threading import Lock, Thread
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Job(Generic[T]):
    """Ctrl-C in a wait for a `Future` can leave a lock held that its thread needs. Not so here."""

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


class Hand:
    """Does its jobs in order. Unlike an executor's thread, it never keeps the process alive."""

    def __init__(self, name: str):
        self._jobs: SimpleQueue[Job[Any] | None] = SimpleQueue()
        Thread(target=self._work, name=name, daemon=True).start()

    def submit(self, action: Callable[[], T]) -> Job[T]:
        self._jobs.put(job := Job(action))
        return job

    def dismiss(self) -> None:
        """It ends after the jobs that it has."""
        self._jobs.put(None)

    def _work(self) -> None:
        for job in iter(self._jobs.get, None):
            job.run()
