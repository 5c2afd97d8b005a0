"""Runs tasks on a Dask cluster, whose scheduler gives a lost worker's run to another."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any, TypeVar

from hil.core.extras import require
from hil.errors import InputError, RigError

T = TypeVar("T")
R = TypeVar("R")

CONNECT_SECONDS = 15
_EVERYWHERE = "the scheduler and every worker need this release of hil-tuner"


def run(
    job: Callable[[T], R],
    tasks: Mapping[int, T],
    deliver: Callable[[int, R], None],
    address: str,
    notify: Callable[[str], None],
) -> None:
    dask = _dask()
    with _without_dasks_tracebacks(), _connect(dask, address) as client:
        if not client.nthreads():
            notify(f"{address} has no workers yet; waiting for `dask worker {address}`")
        try:
            keys = {
                client.submit(_Call(job, task), pure=False, priority=-place): key
                for place, (key, task) in enumerate(tasks.items())
            }
            for future in dask.as_completed(keys, loop=client.loop):
                deliver(keys.pop(future), future.result())
                future.release()
        except dask.KilledWorker:
            raise RigError(
                f"{address}: several workers were lost over the same run; see their logs"
            ) from None
        except (CancelledError, OSError) as error:
            raise RigError(f"{address}: the scheduler was lost; start it again") from error
        except (ImportError, RuntimeError) as error:
            raise RigError(f"{address}: {error!s:.200}; {_EVERYWHERE}") from error


class _Call:
    """Hides a task from Dask, which would take a dataclass apart in search of its own keys."""

    def __init__(self, job: Callable[[T], object], task: T):
        self._job, self._task = job, task

    def __call__(self) -> object:
        return self._job(self._task)


@contextmanager
def _without_dasks_tracebacks() -> Iterator[None]:
    """It logs one when the scheduler is lost, which we report in a line."""
    logger = logging.getLogger("distributed.client")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


def _dask() -> Any:
    return require("distributed", "dask", "--scheduler")


def _connect(dask: Any, address: str) -> Any:
    advice = "give the address that `dask scheduler` prints, such as tcp://127.0.0.1:8786"
    if not address.strip():  # Dask would start a cluster of its own
        raise InputError(f"--scheduler: is empty; {advice}")
    try:
        dask.comm.resolve_address(address)  # a client that fails over this hangs at exit
        return dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"--scheduler {address}: {error}; {advice}") from None
