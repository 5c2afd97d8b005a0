"""Journal format 1: its tables, and records as their rows."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import Any

from fuzzy_quality import Trace
from hil.journal.packing import pack, pack_numbers, pack_time, unpack
from hil.journal.records import Played, Purpose, Step, Trip

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"HILT")
HEADER_KEYS = {"rig", "settings", "allowance", "parameters", "start"}

TABLES = f"""
PRAGMA page_size = 8192;
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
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
STEP_COLUMNS = 17
INSERT_STEP = f"INSERT INTO steps VALUES ({', '.join('?' * STEP_COLUMNS)})"
SELECT_STEPS = """
SELECT * FROM steps WHERE id > :after AND (:trial IS NULL OR trial = :trial)
ORDER BY id LIMIT :count
"""

encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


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
        None if trip is None else encode(asdict(trip)),
        step.played.fault,
        step.snapshot,
        pack_numbers(step.parameters),
        pack_time(trace),
        pack(trace.response),
        None if trace.effort is None else pack(trace.effort),
    )


def step_from(row: Any) -> Step:
    effort = None if row["effort"] is None else unpack(row["effort"])
    trace = Trace(unpack(row["time"]), unpack(row["response"]), effort)
    trip = None if row["trip"] is None else Trip(**json.loads(row["trip"]))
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
    )
