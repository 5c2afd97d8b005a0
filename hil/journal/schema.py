"""The journal's tables, and records as their rows.

Format 2 only adds columns, for cases and sweeps. A run without either is written in format 1, and
no run ever changes its format.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

from fuzzy_quality import Trace
from hil.core.records import Played, Purpose, Step, Trip
from hil.journal.packing import pack, pack_numbers, pack_time, unpack

FORMAT = 2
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
_FORMAT_2 = """
PRAGMA user_version = 2;
ALTER TABLE writes ADD COLUMN case_name TEXT;
ALTER TABLE steps ADD COLUMN case_name TEXT;
ALTER TABLE steps ADD COLUMN frequency REAL;
ALTER TABLE steps ADD COLUMN round_end INTEGER;
"""
TABLES = {1: _TABLES, 2: _TABLES + _FORMAT_2}
STEP_COLUMNS = {1: 17, 2: 20}
WRITE_COLUMNS = {1: 3, 2: 4}
INSERT_STEP = {
    version: f"INSERT INTO steps VALUES ({', '.join('?' * count)})"
    for version, count in STEP_COLUMNS.items()
}
INSERT_WRITE = {
    version: f"INSERT INTO writes VALUES ({', '.join('?' * count)})"
    for version, count in WRITE_COLUMNS.items()
}
SELECT_STEPS = """
SELECT * FROM steps WHERE id > :after AND (:trial IS NULL OR trial = :trial)
ORDER BY id LIMIT :count
"""

encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def format_for(header: Mapping[str, Any]) -> int:
    return 2 if "pass" in header else 1


def step_row(step: Step, write: int, version: int) -> tuple[Any, ...]:
    trace, trip = step.played.trace, step.played.trip
    row = (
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
        None if trip is None else encode(trip_fields(trip)),
        step.played.fault,
        step.snapshot,
        pack_numbers(step.parameters),
        pack_time(trace),
        pack(trace.response),
        None if trace.effort is None else pack(trace.effort),
    )
    return row if version == 1 else (*row, step.case, step.frequency, step.round_end)


def trip_fields(trip: Trip) -> dict[str, Any]:
    """Format 1 knows no case."""
    return {key: value for key, value in asdict(trip).items() if key != "case" or value}


def step_from(row: Any) -> Step:
    effort = None if row["effort"] is None else unpack(row["effort"])
    trace = Trace(unpack(row["time"]), unpack(row["response"]), effort)
    trip = None if row["trip"] is None else Trip(**json.loads(row["trip"]))
    case, frequency, round_end = row[STEP_COLUMNS[1] :] or (None, None, None)
    return Step(
        number=row["id"],
        parameters=tuple(unpack(row["parameters"]).tolist()),
        purpose=Purpose(row["purpose"]),
        target=row["target"],
        played=Played(trace, trip, row["fault"]),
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
    )
