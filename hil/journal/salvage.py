"""Saves what is left in a run file that was cut short.

SQLite refuses such a file, and the pages that index a table may be among those lost. So each
surviving page of rows is read by itself, as if it were a whole table.
"""

from __future__ import annotations

import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from hil.journal import schema
from hil.journal.files import JOURNAL_MODE_AT, UNSYNCED, beside
from hil.journal.packing import unpack

# From SQLite's file format.
_HEADER = struct.Struct(">16sH10xI28xI4xI")
_PAGE_COUNT_AT = 28
_TABLE_LEAF = b"\x0d"

_PROBE = f"CREATE TABLE run ({', '.join(f'c{index}' for index in range(schema.STEP_COLUMNS))})"
_TRIM = """
DELETE FROM steps WHERE id > (SELECT min(id) FROM (SELECT 0 AS id UNION ALL SELECT id FROM steps)
                              WHERE id NOT IN (SELECT id - coalesce(cost, 1) FROM steps));
DELETE FROM steps WHERE round_end > (SELECT max(id) FROM steps);
INSERT OR IGNORE INTO writes
SELECT write, min(id - coalesce(cost, 1)), as_json(parameters), case_name FROM steps GROUP BY 1;
DELETE FROM events WHERE after_step > (SELECT coalesce(max(id), 0) FROM steps);
DELETE FROM writes WHERE after_step > (SELECT coalesce(max(id), 0) FROM steps);
"""


def is_cut_short(path: Path) -> bool:
    """Whether this is one of our files, with fewer pages than its header says."""
    # The log holds the missing pages. And closing a file in use would drop this process's locks.
    if beside(path, "-wal").exists():
        return False
    with path.open("rb") as file:
        header = file.read(_HEADER.size)
    if len(header) < _HEADER.size:
        return False
    _, page_size, pages, version, application = _HEADER.unpack(header)
    is_ours = application == schema.APPLICATION_ID and 1 <= version <= schema.FORMAT
    return bool(is_ours and path.stat().st_size < pages * page_size)


def salvage(path: Path, scratch: Path) -> Path:
    """A sound journal in the folder `scratch`, with every step up to the first that is lost."""
    remains, saved = scratch / "remains", scratch / "saved"
    shutil.copyfile(path, remains)
    with closing(sqlite3.connect(saved)) as journal, journal:
        journal.executescript(UNSYNCED + schema.TABLES)
        for number, *row in _rows(remains, _leaves(remains)):
            table, values = _place(number, row)
            marks = ", ".join("?" * len(values))
            journal.execute(f"INSERT OR IGNORE INTO {table} VALUES ({marks})", values)
        journal.create_function("as_json", 1, lambda blob: schema.encode(unpack(blob).tolist()))
        journal.executescript(_TRIM)
    return saved


def _leaves(remains: Path) -> list[int]:
    """Also trims the copy to whole pages, and makes its header agree."""
    with remains.open("r+b") as file:
        page_size = _HEADER.unpack(file.read(_HEADER.size))[1]
        pages = remains.stat().st_size // page_size
        if pages < 2:
            raise ValueError("it is cut short before its first record")
        file.truncate(pages * page_size)
        file.seek(JOURNAL_MODE_AT)
        file.write(b"\1\1")
        file.seek(_PAGE_COUNT_AT)
        file.write(pages.to_bytes(4))
        leaves = []
        for page in range(2, pages + 1):
            file.seek((page - 1) * page_size)
            if file.read(1) == _TABLE_LEAF:
                leaves.append(page)
    return leaves


def _rows(remains: Path, leaves: list[int]) -> Iterator[Any]:
    with closing(sqlite3.connect(remains, isolation_level=None)) as database:
        for pragma in ("writable_schema = ON", "journal_mode = OFF", "synchronous = OFF"):
            database.execute(f"PRAGMA {pragma}")
        database.execute("DELETE FROM sqlite_master WHERE name != 'run'")
        for leaf in leaves:
            database.execute("UPDATE sqlite_master SET rootpage = ?, sql = ?", (leaf, _PROBE))
            database.executescript("PRAGMA writable_schema = RESET; PRAGMA writable_schema = ON")
            for (number,) in database.execute("SELECT rowid FROM run").fetchall():
                # A long row goes on in further pages, which may be lost.
                with suppress(sqlite3.DatabaseError):
                    query = "SELECT rowid, * FROM run WHERE rowid = ?"
                    yield from database.execute(query, (number,)).fetchall()


def _place(number: int, row: list[Any]) -> tuple[str, list[Any]]:
    """A row's table shows in the columns that it fills, and a write's values are a JSON list."""
    if row[0] is not None:
        return "run", row[:2]
    if row[4] is not None:
        return "steps", [number, *row[1 : schema.STEP_COLUMNS]]
    if str(row[2]).startswith("["):
        return "writes", [number, *row[1 : schema.WRITE_COLUMNS]]
    return "events", [number, *row[1:4]]
