"""Who does a campaign's runs: this process, local workers, or a Dask cluster."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeVar

from hil.analysis.campaigns import cluster, local
from hil.core.arguments import whole_number
from hil.errors import InputError

T = TypeVar("T")
R = TypeVar("R")


@dataclass(frozen=True)
class Executor:
    """Runs tasks in parallel. Without `workers` or a `scheduler`, it uses every core."""

    workers: int | None = None
    scheduler: str | None = None
    notify: Callable[[str], None] = lambda notice: None

    def __post_init__(self) -> None:
        if self.workers is not None:
            whole_number("workers", self.workers, 1)
            if self.scheduler is not None:
                raise InputError(
                    "a Dask cluster has its own workers; give --workers or --scheduler, not both"
                )

    def run(
        self,
        job: Callable[[T], R],
        tasks: Mapping[int, T],
        deliver: Callable[[int, R], None],
    ) -> None:
        """Delivers each result as it comes. Workers must be able to import `job`."""
        if not tasks:
            return
        if self.scheduler is not None:
            cluster.run(job, tasks, deliver, self.scheduler, self.notify)
        elif (workers := min(self.workers or usable_cores(), len(tasks))) > 1:
            local.run(job, tasks, deliver, workers, self.notify)
        else:
            for key, task in tasks.items():
                deliver(key, job(task))


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1
