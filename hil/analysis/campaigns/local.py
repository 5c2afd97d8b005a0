"""Runs tasks in worker processes on this machine, and replaces a worker that is lost.

Each worker has a pipe of its own, and nothing here takes a lock. `ProcessPoolExecutor` would not
do: it can wait for ever after a Ctrl-C, or after a worker is killed in the middle of an answer.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections import Counter, deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from tempfile import TemporaryDirectory
from types import ModuleType
from typing import Any, NamedTuple, TypeVar

from hil.errors import RigError
from hil.execution.interrupts import raise_if_interrupted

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
    busy: dict[Connection, tuple[int, _Worker]] = {}
    with ExitStack() as stack:
        scratch = stack.enter_context(TemporaryDirectory(prefix="hil-", ignore_cleanup_errors=True))
        idle = [_Worker(scratch) for _ in range(workers)]
        for worker in idle:
            stack.callback(worker.end)
        while waiting or busy:
            raise_if_interrupted()
            while waiting and idle:
                key, worker = waiting.popleft(), idle.pop()
                busy[worker.submit(job, tasks[key])] = key, worker
            ready = wait(busy, POLL)
            answers = [(*busy.pop(pipe), _receive(pipe)) for pipe in list(busy) if pipe in ready]
            # Results first, so that another run's error does not cost them.
            for key, worker, answer in sorted(answers, key=lambda each: bool(each[2].error)):
                idle.append(worker)
                if answer.error is None:
                    deliver(key, answer.result)
                    continue
                if not isinstance(answer.error, _WorkerLostError):
                    raise answer.error from _WorkerTracebackError(answer.traceback)
                worker.end()
                losses[key] += 1
                if losses[key] >= ATTEMPTS:
                    raise RigError(
                        f"{ATTEMPTS} workers were lost over the same run; memory may be short, "
                        "so try fewer --workers"
                    )
                notify("a worker was lost; another one plays its run again")
                waiting.appendleft(key)


class _WorkerLostError(Exception):
    """A worker ended without an answer."""


class _WorkerTracebackError(Exception):
    """Carries the text of a worker's traceback, which cannot be pickled with its error."""


class _Answer(NamedTuple):
    """What a worker sends back for one task."""

    result: Any = None
    error: BaseException | None = None
    traceback: str = ""


def _receive(pipe: Connection) -> _Answer:
    try:
        answer: _Answer = pipe.recv()
    except (EOFError, OSError):
        return _Answer(error=_WorkerLostError())
    return answer


class _Worker:
    """A process that does one task at a time. It is started when it is first needed."""

    def __init__(self, scratch: str):
        self._scratch = scratch
        self._running: tuple[BaseProcess, Connection] | None = None

    def submit(self, job: Callable[[T], R], task: T) -> Connection:
        """Returns the pipe on which the answer will come."""
        if self._running is None or not self._running[0].is_alive():
            self.end()
            spawn = multiprocessing.get_context("spawn")
            ours, theirs = spawn.Pipe()
            with _worker_environment(self._scratch), theirs:
                process = spawn.Process(target=_serve, args=(theirs,))
                process.start()
                self._running = process, ours
        pipe = self._running[1]
        with suppress(ConnectionError):  # the loss shows when the answer is read
            pipe.send((job, task))
        return pipe

    def end(self) -> None:
        """Kills the process. Its run is simulated, so there is nothing to wait for."""
        if self._running is not None:
            (process, pipe), self._running = self._running, None
            process.kill()
            process.join()
            pipe.close()


def _serve(pipe: Connection) -> None:
    """The whole life of a worker."""
    _follow_parent()
    # A run turns a signal that is meant to end its worker into KeyboardInterrupt.
    with suppress(EOFError, ConnectionError, KeyboardInterrupt):
        while pipe.poll(None):
            try:
                job, task = pipe.recv()
                answer = _Answer(job(task))
            except (Exception, SystemExit) as error:
                answer = _Answer(error=error, traceback=traceback.format_exc())
            pipe.send(answer)


@contextmanager
def _worker_environment(scratch: str) -> Iterator[None]:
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
    """Ends this worker when its parent is killed, even in the middle of a run."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
