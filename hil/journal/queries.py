"""Passes and mishaps, read without unpacking traces.

Nothing past `journal.step_count` is read, so the answers agree while a run appends.
"""

from __future__ import annotations

import json
import sqlite3
import struct
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path

from fuzzy_quality import Trace, grade_pass
from hil.errors import InputError
from hil.journal import schema
from hil.journal.packing import unpack
from hil.journal.records import Played, Step, Trip
from hil.journal.store import Journal

_PASS_STEPS = """
SELECT pass, id, trial, purpose, position, grade, trip IS NOT NULL AS tripped, parameters
FROM steps WHERE id > ? AND id <= ? AND trial IS NOT NULL
"""
_SHORTEST_WINDOW = 200
_PASSES_IN_A_WINDOW = 8


@dataclass(frozen=True, slots=True)
class StoredPass:
    trial: int
    purpose: str
    first_step: int
    last_step: int
    packed_parameters: bytes
    step_grades: dict[int, float]
    """By position. A step that a fault spoilt was played again, and only that one is here."""
    grade: float | None
    """None unless the pass is complete."""
    tripped_at: int | None
    """The position of the step whose trip ended the pass."""

    @property
    def parameters(self) -> list[float]:
        values: list[float] = unpack(self.packed_parameters).tolist()
        return values


@dataclass(frozen=True, slots=True)
class Mishap:
    """A step that ended early, after `seconds` of rig time."""

    step: int
    seconds: float
    trip: Trip | None
    fault: str | None


@contextmanager
def blaming_records(path: Path) -> Iterator[None]:
    """SQLite keeps no checksums, so a damaged record shows only when it is put to use."""
    try:
        yield
    except (LookupError, TypeError, ValueError, struct.error) as error:
        raise InputError(
            f"{path}: holds a record that makes no sense ({type(error).__name__}: {error}); "
            "it may be damaged, so try another copy"
        ) from error


def passes_between(journal: Journal, length: int, after: int, until: int) -> Iterator[StoredPass]:
    """`length`, here and below, is the number of steps in a complete pass."""
    bounds = (after, min(until, journal.step_count))
    return _passes(journal.rows(f"{_PASS_STEPS} ORDER BY id", bounds), length)


def passes_of(journal: Journal, length: int, trials: tuple[int, ...]) -> Iterator[StoredPass]:
    query = f"{_PASS_STEPS} AND trial IN ({', '.join('?' * len(trials))}) ORDER BY id"
    return _passes(journal.rows(query, (0, journal.step_count, *trials)), length)


def passes_by_trial(journal: Journal, length: int) -> Iterator[StoredPass]:
    """SQLite sorts on disk once its cache is full, so memory stays flat."""
    rows = journal.rows(f"{_PASS_STEPS} ORDER BY trial, id", (0, journal.step_count))
    return _passes(rows, length)


def sampled_passes(journal: Journal, length: int, most_steps: int) -> Iterator[StoredPass]:
    """All of a run of up to `most_steps`; of a longer one, evenly spaced stretches."""
    if journal.step_count <= most_steps:
        yield from passes_between(journal, length, 0, journal.step_count)
        return
    window = max(_SHORTEST_WINDOW, _PASSES_IN_A_WINDOW * length)
    count = max(most_steps // window, 2)
    for index in range(count):
        after = index * (journal.step_count - window) // (count - 1)
        # The window may have cut its first and last pass in two.
        yield from list(passes_between(journal, length, after, after + window))[1:-1]


def mishaps(journal: Journal) -> Iterator[Mishap]:
    query = """
    SELECT id, trip, fault, time FROM steps
    WHERE id <= ? AND (trip IS NOT NULL OR fault IS NOT NULL) ORDER BY id
    """
    for row in journal.rows(query, (journal.step_count,)):
        time = unpack(row["time"])
        trip = None if row["trip"] is None else Trip(**json.loads(row["trip"]))
        yield Mishap(row["id"], Played(Trace(time, time)).seconds, trip, row["fault"])


def features_of(journal: Journal, played: StoredPass) -> dict[int, dict[str, float | None]]:
    """Of the pass's whole steps, by position."""
    query = "SELECT position, features FROM steps WHERE id BETWEEN ? AND ? AND grade IS NOT NULL"
    rows = journal.rows(query, (played.first_step, played.last_step))
    return {row["position"]: json.loads(row["features"]) for row in rows}


def steps_of(journal: Journal, played: StoredPass) -> dict[int, Step]:
    """The last attempt at each position, with its trace."""
    query = "SELECT * FROM steps WHERE id BETWEEN ? AND ? AND trial IS NOT NULL ORDER BY id"
    rows = journal.rows(query, (played.first_step, played.last_step))
    return {row["position"]: schema.step_from(row) for row in rows}


def _passes(rows: Iterable[sqlite3.Row], length: int) -> Iterator[StoredPass]:
    for _, group in groupby(rows, key=itemgetter("pass")):
        steps = list(group)
        first, last = steps[0], steps[-1]
        grades = {step["position"]: step["grade"] for step in steps if step["grade"] is not None}
        yield StoredPass(
            trial=first["trial"],
            purpose=first["purpose"],
            first_step=first["id"],
            last_step=last["id"],
            packed_parameters=first["parameters"],
            step_grades=grades,
            grade=grade_pass(list(grades.values())) if len(grades) == length else None,
            tripped_at=last["position"] if last["tripped"] else None,
        )
