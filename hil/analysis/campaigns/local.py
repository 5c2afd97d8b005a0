"""Runs tasks in worker processes on this machine, and replaces a worker that is lost."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from multiprocessing.process import BaseProcess
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import TypeVar

from hil.errors import RigError

T = TypeVar("T")
R = TypeVar("R")

ATTEMPTS = 3
# Windows delivers no Ctrl-C into a wait, so waits are short.
POLL = 0.2
THREAD_LIMITS = (
    "OPENBLAS_NUM_THREADS",
    "OMP_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)


def run(
    job: Callable[[T], R],
    tasks: Mapping[int, T],
    deliver: Callable[[int, R], None],
    workers: int,
    notify: Callable[[str], None],
) -> None:
    waiting = deque(tasks)
    losses: Counter[int] = Counter()
    busy: dict[Future[R], tuple[int, _Worker]] = {}
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True))
        idle = [_Worker(scratch) for _ in range(workers)]
        for worker in idle:
            stack.callback(worker.end)
        while waiting or busy:
            while waiting and idle:
                key, worker = waiting.popleft(), idle.pop()
                busy[worker.submit(job, tasks[key])] = key, worker
            finished = wait(busy, POLL, FIRST_COMPLETED).done
            # Results first, so that another run's error does not cost them.
            for future in sorted(finished, key=lambda future: future.exception() is not None):
                key, worker = busy.pop(future)
                idle.append(worker)
                # A run turns the signal that was meant to end its worker into KeyboardInterrupt.
                if not isinstance(future.exception(), BrokenExecutor | KeyboardInterrupt):
                    deliver(key, future.result())
                    continue
                worker.end()
                losses[key] += 1
                if losses[key] >= ATTEMPTS:
                    raise RigError(
                        f"{ATTEMPTS} workers were lost over the same run; memory may be short, "
                        "so try fewer --workers"
                    )
                notify("a worker was lost; another one plays its run again")
                waiting.appendleft(key)


class _Worker:
    """An executor of its own, because the loss of one process breaks a shared one for all."""

    def __init__(self, scratch: str):
        self._scratch = scratch
        self._executor: ProcessPoolExecutor | None = None
        self._processes: set[BaseProcess] = set()

    def submit(self, job: Callable[[T], R], task: T) -> Future[R]:
        if self._executor is not None:
            try:
                return self._executor.submit(job, task)
            except BrokenExecutor:
                self.end()
        others = set(multiprocessing.active_children())
        with _inheritance(self._scratch):
            spawn = multiprocessing.get_context("spawn")
            self._executor = ProcessPoolExecutor(1, spawn, _follow_parent)
            future = self._executor.submit(job, task)
            self._processes = set(multiprocessing.active_children()) - others
        return future

    def end(self) -> None:
        """A run that is under way is simulated, so there is nothing to wait for."""
        while self._processes:
            self._processes.pop().kill()
        if self._executor is not None:
            self._executor.shutdown()
            self._executor = None


@contextmanager
def _inheritance(scratch: str) -> Iterator[None]:
    """Arranges what a new process takes over: one thread, our scratch folder, and no Ctrl-C."""
    with ExitStack() as undo:
        for name, value in {**dict.fromkeys(THREAD_LIMITS, "1"), "TMPDIR": scratch}.items():
            if name in os.environ:
                undo.callback(os.environ.__setitem__, name, os.environ[name])
            else:
                undo.callback(os.environ.pop, name)
            os.environ[name] = value
        # A spawned process would run the user's script again, and that may drive a real rig.
        undo.callback(sys.modules.__setitem__, "__main__", sys.modules["__main__"])
        sys.modules["__main__"] = ModuleType("__main__")
        if threading.current_thread() is threading.main_thread():
            former = signal.signal(signal.SIGINT, signal.SIG_IGN)
            undo.callback(signal.signal, signal.SIGINT, former or signal.SIG_DFL)
        yield


def _follow_parent() -> None:
    """A worker whose parent was killed would wait for work for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
