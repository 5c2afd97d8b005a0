"""The journal's tables, and records as their rows.

Each format only adds columns to the one before. A run of an earlier format is read as it is, and
gets the new columns when more is appended to it.
"""

from __future__ import annotations

import json
from typing import Any

from fuzzy_quality import Trace
from hil.core.records import Played, Purpose, Step, Trip
from hil.core.segments import Segment
from hil.journal.packing import pack, pack_numbers, pack_signals, pack_time, unpack, unpack_signals

FORMAT = 3
APPLICATION_ID = int.from_bytes(b"HILT")
HEADER_KEYS = {"rig", "settings", "allowance", "parameters", "start"}

_TABLES = f"""
PRAGMA page_size = 8192;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = 1;
CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE writes (id INTEGER PRIMARY KEY, after_step INTEGER NOT NULL, parameters TEXT NOT NULL);
CREATE TABLE events (
    id INTEGER PRIMARY KEY, after_step INTEGER NOT NULL, kind TEXT NOT NULL, data TEXT NOT NULL
);
CREATE TABLE steps (
    id INTEGER PRIMARY KEY,
    write INTEGER NOT NULL REFERENCES writes,
    purpose TEXT NOT NULL,
    target REAL NOT NULL,
    elapsed REAL NOT NULL,
    trial INTEGER,
    pass INTEGER,
    position INTEGER,
    grade REAL,
    features TEXT,
    trip TEXT,
    fault TEXT,
    snapshot BLOB,
    parameters BLOB NOT NULL,  -- again, so that a step outlives the loss of other pages
    time BLOB NOT NULL,
    response BLOB NOT NULL,
    effort BLOB
);
"""
# By format: the columns that it adds, each with its table and type.
_ADDED = {
    2: (
        ("writes", "case_name", "TEXT"),
        ("steps", "case_name", "TEXT"),
        ("steps", "frequency", "REAL"),
        ("steps", "round_end", "INTEGER"),
    ),
    3: (
        ("steps", "test", "INTEGER"),
        ("steps", "segment", "TEXT"),
        ("steps", "cost", "INTEGER"),
        ("steps", "signals", "BLOB"),
    ),
}
FIRST_STEP_COLUMNS, STEP_COLUMNS, WRITE_COLUMNS = 17, 24, 4
INSERT_STEP = f"INSERT INTO steps VALUES ({', '.join('?' * STEP_COLUMNS)})"
INSERT_WRITE = f"INSERT INTO writes VALUES ({', '.join('?' * WRITE_COLUMNS)})"
SELECT_STEPS = """
SELECT * FROM steps WHERE id > :after AND (:trial IS NULL OR trial = :trial)
ORDER BY id LIMIT :count
"""

encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def migration(version: int) -> list[str]:
    """The statements that take a run of this format to the newest."""
    added = (column for later in range(version + 1, FORMAT + 1) for column in _ADDED[later])
    statements = [f"ALTER TABLE {table} ADD COLUMN {name} {kind}" for table, name, kind in added]
    return [*statements, f"PRAGMA user_version = {FORMAT}"]


TABLES = _TABLES + "".join(f"{statement};" for statement in migration(1))


def step_row(step: Step, write: int) -> tuple[Any, ...]:
    trace, trip = step.played.trace, step.played.trip
    return (
        step.number,
        write,
        step.purpose.value,
        step.target,
        step.elapsed,
        step.trial,
        step.pass_number,
        step.position,
        step.grade,
        None if step.features is None else encode(step.features),
        None if trip is None else encode(trip.as_stored()),
        step.played.fault,
        step.snapshot,
        pack_numbers(step.parameters),
        pack_time(trace),
        pack(trace.response),
        None if trace.effort is None else pack(trace.effort),
        step.case,
        step.frequency,
        step.round_end,
        step.test,
        None if step.segment is None else step.segment.as_json,
        step.cost,
        pack_signals(trace.signals) if trace.signals else None,
    )


def step_from(row: Any) -> Step:
    later = (*row[FIRST_STEP_COLUMNS:], *[None] * (STEP_COLUMNS - len(row)))
    case, frequency, round_end, test, segment, cost, signals = later
    effort = None if row["effort"] is None else unpack(row["effort"])
    further = None if signals is None else unpack_signals(signals)
    trace = Trace(unpack(row["time"]), unpack(row["response"]), effort, further)
    return Step(
        number=row["id"],
        parameters=tuple(unpack(row["parameters"]).tolist()),
        purpose=Purpose(row["purpose"]),
        target=row["target"],
        played=Played(trace, trip_from(row["trip"]), row["fault"]),
        elapsed=row["elapsed"],
        trial=row["trial"],
        pass_number=row["pass"],
        position=row["position"],
        grade=row["grade"],
        features=None if row["features"] is None else json.loads(row["features"]),
        snapshot=row["snapshot"],
        case=case,
        frequency=frequency,
        round_end=round_end,
        test=test,
        segment=None if segment is None else Segment.from_json(segment),
        cost=cost or 1,
    )


def trip_from(text: str | None) -> Trip | None:
    return None if text is None else Trip.from_stored(json.loads(text))
