"""Does many runs, and keeps the finished ones in a file until all are done."""

from __future__ import annotations

import json
from collections.abc import Callable, Sequence
from contextlib import suppress
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

from hil.analysis.campaigns.executor import Executor
from hil.errors import HilError
from hil.execution.interrupts import run_with_cleanup

T = TypeVar("T")

RunRecord = dict[str, Any]
"""What came of one run, as JSON would hold it."""

OnProgress = Callable[[int, int], None]
"""Hears how many runs are finished, and how many there are."""


def campaign(
    name: str,
    job: Callable[[T], RunRecord],
    tasks: Sequence[T],
    executor: Executor,
    on_progress: OnProgress | None,
) -> list[RunRecord]:
    """Runs `job` on every task, and gives the records in the order of the tasks.

    After an interruption, the same call does only the rest. A task is identified by its `repr`.
    """
    identity = sha256(ascii((version("hil-tuner"), tasks)).encode()).hexdigest()[:8]
    checkpoint = _Checkpoint(Path(f"{name}-{identity}.unfinished"), len(tasks), executor.notify)
    records = checkpoint.records
    if records:
        executor.notify(f"{len(records)} of {len(tasks)} runs are taken from {checkpoint.path}")

    def tell() -> None:
        if on_progress:
            on_progress(len(records), len(tasks))

    def deliver(index: int, record: RunRecord) -> None:
        checkpoint.add(index, record)
        tell()

    tell()
    left = {index: task for index, task in enumerate(tasks) if index not in records}
    try:
        run_with_cleanup(lambda: executor.run(job, left, deliver), lambda: None)
    except (KeyboardInterrupt, HilError) as error:
        if records and checkpoint.is_kept:
            error.add_note(
                f"{len(records)} of {len(tasks)} runs are kept in {checkpoint.path}, "
                "and the same command goes on from there"
            )
        raise
    with suppress(OSError):
        checkpoint.path.unlink()
    return [records[index] for index in range(len(tasks))]


class _Checkpoint:
    """The file of finished runs, with a line for each.

    A line begins with its line break, so that one which is cut short spoils no other.
    """

    def __init__(self, path: Path, size: int, notify: Callable[[str], None]):
        self.path = path
        self.is_kept = True
        self.records: dict[int, RunRecord] = {}
        self._notify = notify
        with suppress(OSError):
            for line in path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    index, record = json.loads(line)
                    if index in range(size) and isinstance(record, dict):
                        self.records[index] = record

    def add(self, index: int, record: RunRecord) -> None:
        line = json.dumps([index, record])
        try:
            with self.path.open("a", encoding="ascii") as file:
                file.write(f"\n{line}")
        except OSError as error:
            if self.is_kept:
                self._notify(
                    f"{self.path} cannot be written ({error.strerror}), "
                    "so an interruption would lose the finished runs"
                )
            self.is_kept = False
        self.records[index] = json.loads(line)[1]
