"""Appends records to a journal and reads them back. It knows nothing about tuning."""

from __future__ import annotations

import json
import math
import os
import sqlite3
import struct
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import RLock
from typing import Any, Self

from hil.core.records import Event, Step, Write
from hil.errors import InputError, StorageError
from hil.journal import files, schema
from hil.journal.salvage import is_cut_short, salvage

STEPS_PER_READ = 64
SECONDS_PER_SYNC = 1.0
SECONDS_PER_BATCH = 0.1
PAGES_PER_SYNC = 4000
BUSY_SECONDS = 30.0
SECONDS_PER_CHECKPOINT = 10.0


class Journal:
    """An open run file. A writer must hold `hil.journal.files.claim` on it; readers need not."""

    def __init__(self, path: str | os.PathLike[str]):
        self.path = Path(path)
        files.refuse_missing(self.path)
        self.damage: str | None = None
        """Set if the file was cut short. The records are then those that could be saved."""
        self.is_appending = self._durable = self._is_batched = False
        self._last_writes: dict[str | None, int] = {}
        self._round: list[Sequence[Any]] = []
        # Real devices that run at the same time record their writes from their own threads.
        self._writing = RLock()
        self._usual_syncing = "FULL"
        self._synced = self._checkpointed = self._batch_began = -math.inf
        with ExitStack() as resources, self._reading():
            self._source = self.path.resolve()  # a relative name could pass for a URI
            is_cut = is_cut_short(self.path)
            self._is_copy = is_cut or files.needs_own_folder(self.path)
            if self._is_copy:
                scratch = Path(resources.enter_context(TemporaryDirectory(prefix="hil-")))
                self._source = (salvage if is_cut else files.copy_with_log)(self.path, scratch)
            self._database = sqlite3.connect(
                self._source, BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            resources.callback(self._database.close)
            self._database.row_factory = sqlite3.Row
            self.format = self._check_format()
            rows = self._database.execute("SELECT key, value FROM run")
            self.header: Mapping[str, Any] = {key: json.loads(value) for key, value in rows}
            if missing := schema.HEADER_KEYS - self.header.keys():
                raise ValueError(f"its {min(missing)} is lost")
            self.step_count: int = self._one("SELECT coalesce(max(id), 0) FROM steps")
            if is_cut:
                self.damage = (
                    f"{self.path} is cut short; its first {self.step_count} steps are kept"
                )
            self._resources = resources.pop_all()

    @classmethod
    def create(cls, path: Path, header: Mapping[str, Any]) -> Self:
        files.create(path, header)
        return cls(path)

    def begin_appending(self, durable: bool, batched: bool = False) -> None:
        """Opens the file for writing. Every record then survives a kill.

        If `durable`, a power cut loses at most the last second. `batched` is for steps that can
        be repeated exactly: a kill may then lose the last few.
        """
        if self.damage:
            raise InputError(f"{self.damage}; mend it with `hil resume` first")
        if self._is_copy:
            raise StorageError(f"{self.path}: cannot be written; check its permissions")
        self._execute("PRAGMA journal_mode = WAL")
        self.is_appending = True
        self._durable, self._is_batched = durable, batched
        # Where it cannot keep a log, SQLite silently stays in a mode that needs every sync.
        with self._reading():
            self._usual_syncing = "NORMAL" if self._one("PRAGMA journal_mode") == "wal" else "FULL"
        self._execute(f"PRAGMA synchronous = {self._usual_syncing}")
        if durable:
            self._execute("PRAGMA fullfsync = ON")  # macOS otherwise leaves it in the drive's cache
        else:
            self._execute(f"PRAGMA wal_autocheckpoint = {PAGES_PER_SYNC}")
        if self.format < schema.FORMAT:
            with self._transaction():
                for statement in schema.migration(self.format):
                    self._execute(statement)
            self.format = schema.FORMAT

    def add_write(self, parameters: Sequence[float], case: str | None = None) -> None:
        row = (None, self.step_count, schema.encode(parameters), case)
        self._last_writes[case] = self._execute(schema.INSERT_WRITE, row)

    def add_step(self, step: Step) -> None:
        """The steps of a round are held back until its last, and stored all or none."""
        self._round.append(schema.step_row(step, self._last_writes.get(step.case, 0)))
        if step.round_end in (None, step.number):
            rows, self._round = self._round, []
            if self._is_batched:
                self._add_to_batch(rows)
            else:
                # A sync after every short step would idle the rig for a twentieth of the time.
                is_due = time.monotonic() - self._synced >= SECONDS_PER_SYNC
                self._append(schema.INSERT_STEP, rows, sync=is_due)
            self.step_count = step.number

    def add_event(self, kind: str, data: Mapping[str, Any]) -> Event:
        """Returns the event as it will be read back, so that a resumed run sees the same."""
        self._end_batch()
        text = schema.encode(data)
        row = (self.step_count, kind, text)
        self._append("INSERT INTO events VALUES (NULL, ?, ?, ?)", [row], sync=True)
        return Event(self.step_count, kind, json.loads(text))

    def steps(self, after: int = 0, trial: int | None = None) -> Iterator[Step]:
        while True:
            with self._reading():
                wanted = {"after": after, "trial": trial, "count": STEPS_PER_READ}
                rows = self._database.execute(schema.SELECT_STEPS, wanted)
                steps = [schema.step_from(row) for row in rows]
            if not steps:
                return
            yield from steps
            after = steps[-1].number

    def last_step(self) -> Step | None:
        return next(self.steps(after=self.step_count - 1), None)

    def last_step_on(self, case: str) -> Step | None:
        query = "SELECT * FROM steps WHERE case_name = ? ORDER BY id DESC LIMIT 1"
        with self._reading():
            return next(map(schema.step_from, self._database.execute(query, (case,))), None)

    def writes(self) -> Iterator[Write]:
        with self._reading():
            for _, after, text, *case in self._database.execute("SELECT * FROM writes ORDER BY id"):
                yield Write(after, tuple(json.loads(text)), *case)

    def events(self, *kinds: str) -> list[Event]:
        """Of the given kinds, or all."""
        with self._reading():
            rows = self._database.execute("SELECT * FROM events ORDER BY id")
            wanted = (row for row in rows if not kinds or row["kind"] in kinds)
            return [
                Event(row["after_step"], row["kind"], json.loads(row["data"])) for row in wanted
            ]

    def rows(self, query: str, parameters: Sequence[Any] = ()) -> Iterator[sqlite3.Row]:
        with self._reading():
            # `yield from` would close the cursor of an abandoned read after its database.
            for row in self._database.execute(query, parameters):  # noqa: UP028
                yield row

    def close(self) -> None:
        if self.is_appending:
            with suppress(StorageError):
                self._end_batch()
            self._checkpoint()  # which a reader does not prevent, unlike the rest
            # Back to a single file, which can be copied and opens in a read-only folder.
            with suppress(sqlite3.Error):
                self._database.execute("PRAGMA busy_timeout = 0")
                self._database.execute("PRAGMA journal_mode = DELETE")
        self._resources.close()

    def set_aside_damage(self) -> Path:
        """Put what was saved in the file's place. Returns where the damaged file has gone."""
        return files.replace_damaged(self.path, self._source)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _add_to_batch(self, rows: Sequence[Sequence[Any]]) -> None:
        """A commit for each step would take a fifth of a simulation's time."""
        if not self._database.in_transaction:
            self._execute("BEGIN")
            self._batch_began = time.monotonic()
        try:
            for row in rows:
                self._execute(schema.INSERT_STEP, row)
        except BaseException:  # half a round must not be committed later
            self._database.rollback()
            self.step_count = self._one("SELECT coalesce(max(id), 0) FROM steps")
            raise
        if time.monotonic() - self._batch_began >= SECONDS_PER_BATCH:
            self._end_batch()

    def _end_batch(self) -> None:
        if self._is_batched and self._database.in_transaction:
            self._execute("COMMIT")

    def _append(self, statement: str, rows: Sequence[Sequence[Any]], sync: bool) -> None:
        if len(rows) == 1 and not (sync and self._durable):
            self._execute(statement, rows[0])
            return
        with self._writing:
            if sync := sync and self._durable:
                self._execute("PRAGMA synchronous = FULL")
            with self._transaction():
                for row in rows:
                    self._execute(statement, row)
            if sync:
                self._execute(f"PRAGMA synchronous = {self._usual_syncing}")
                self._synced = time.monotonic()
                if self._synced - self._checkpointed >= SECONDS_PER_CHECKPOINT:
                    self._checkpoint()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            self._execute("BEGIN")
            yield
            self._execute("COMMIT")
        finally:
            if self._database.in_transaction:
                self._execute("ROLLBACK")

    def _checkpoint(self) -> None:
        """A copy without the log needs the first record, which holds the device's own values."""
        with suppress(sqlite3.Error):  # the records are safe in the log all the same
            self._database.execute("PRAGMA wal_checkpoint")
            self._checkpointed = time.monotonic()

    def _execute(self, statement: str, row: Sequence[Any] = ()) -> int:
        try:
            with self._writing:
                return self._database.execute(statement, row).lastrowid or 0
        except sqlite3.Error as error:
            remedy = files.remedy(error, "check free space and permissions")
            raise StorageError(f"{self.path}: cannot be written ({error}); {remedy}") from None

    def _one(self, query: str) -> Any:
        return self._database.execute(query).fetchone()[0]

    def _check_format(self) -> int:
        if self._one("PRAGMA application_id") != schema.APPLICATION_ID:
            raise InputError(f"{self.path}: {files.NO_RUN_FILE}")
        if (version := self._one("PRAGMA user_version")) > schema.FORMAT:
            raise InputError(
                f"{self.path}: written in journal format {version}, and this release reads up to "
                f"{schema.FORMAT}; upgrade hil-tuner"
            )
        return max(int(version), 1)

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, OSError, ValueError, TypeError, struct.error) as error:
            if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_NOTADB:
                raise InputError(f"{self.path}: {files.NO_RUN_FILE}") from None
            remedy = files.remedy(error, "it may be damaged or an incomplete copy")
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{self.path}: cannot be read ({cause}); {remedy}") from None
