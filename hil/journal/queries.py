"""Passes and mishaps, read without unpacking traces.

Nothing past `journal.step_count` is read, so the answers agree while a run appends.
"""

from __future__ import annotations

import json
import sqlite3
import struct
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from fuzzy_quality import Trace, grade_pass
from hil.core.records import CALLED_OFF, Played, Step, Trip
from hil.errors import InputError
from hil.journal import schema
from hil.journal.packing import unpack
from hil.journal.store import Journal
from hil.rig.cases import combined, deciding

_PASS_STEPS = """
SELECT pass, id, trial, purpose, position, grade, trip IS NOT NULL AS tripped, parameters,
       features IS NOT NULL AS is_read, {case} AS case_name
FROM steps WHERE id > ? AND id <= ? AND trial IS NOT NULL
"""
_PLAIN = {"cases": 1, "rule": "worst", "sines": 0}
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
    """The position of the step whose trip ended the pass. One in the sweep counts as the last."""
    case: str | None = None
    """The one that `step_grades` are from: it tripped, or its grade is nearest `grade`."""
    case_grades: Mapping[str, float] = field(default_factory=dict)
    """Empty unless the pass is complete."""
    graded_steps: int = 0
    """On all cases."""

    @property
    def parameters(self) -> list[float]:
        values: list[float] = unpack(self.packed_parameters).tolist()
        return values


@dataclass(frozen=True, slots=True)
class Mishap:
    """A step that ended early, after `seconds` of rig time. One called off has no trip or fault."""

    step: int
    seconds: float
    trip: Trip | None
    fault: str | None


@contextmanager
def record_errors(path: Path) -> Iterator[None]:
    """SQLite keeps no checksums, so a damaged record shows only when it is put to use."""
    try:
        yield
    except (LookupError, TypeError, ValueError, struct.error) as error:
        raise InputError(
            f"{path}: holds a record that makes no sense ({type(error).__name__}: {error}); "
            "it may be damaged, so try another copy"
        ) from error


def passes_between(journal: Journal, length: int, after: int, until: int) -> Iterator[StoredPass]:
    """`length`, here and below, is the number of steps in the experiment."""
    bounds = (after, min(until, journal.step_count))
    return _passes(journal, length, "ORDER BY id", bounds)


def passes_of(journal: Journal, length: int, trials: tuple[int, ...]) -> Iterator[StoredPass]:
    choice = f"AND trial IN ({', '.join('?' * len(trials))}) ORDER BY id"
    return _passes(journal, length, choice, (0, journal.step_count, *trials))


def passes_by_trial(journal: Journal, length: int) -> Iterator[StoredPass]:
    """SQLite sorts on disk once its cache is full, so memory stays flat."""
    return _passes(journal, length, "ORDER BY trial, id", (0, journal.step_count))


def sampled_passes(journal: Journal, length: int, most_steps: int) -> Iterator[StoredPass]:
    """All of a run of up to `most_steps`; of a longer one, evenly spaced stretches."""
    if journal.step_count <= most_steps:
        yield from passes_between(journal, length, 0, journal.step_count)
        return
    cost = journal.header["pass"]["cost"] if "pass" in journal.header else length
    window = max(_SHORTEST_WINDOW, _PASSES_IN_A_WINDOW * cost)
    count = max(most_steps // window, 2)
    for index in range(count):
        after = index * max(journal.step_count - window, 0) // (count - 1)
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
        fault = None if row["fault"] == CALLED_OFF else row["fault"]
        yield Mishap(row["id"], Played(Trace(time, time)).seconds, trip, fault)


def features_of(journal: Journal, played: StoredPass) -> dict[int, dict[str, float | None]]:
    """Of the pass's whole steps on `played.case`, by position."""
    rows = _rows_of(journal, played, "position, features", "grade")
    return {row["position"]: json.loads(row["features"]) for row in rows}


def steps_of(journal: Journal, played: StoredPass) -> dict[int, Step]:
    """The last attempt at each position on `played.case`, with its trace."""
    rows = _rows_of(journal, played, "*", "position")
    return {row["position"]: schema.step_from(row) for row in rows}


def _rows_of(
    journal: Journal, played: StoredPass, columns: str, filled: str
) -> Iterator[sqlite3.Row]:
    query = f"""
    SELECT {columns} FROM steps
    WHERE id BETWEEN ? AND ? AND {filled} IS NOT NULL AND {_case_column(journal)} IS ? ORDER BY id
    """
    return journal.rows(query, (played.first_step, played.last_step, played.case))


def _case_column(journal: Journal) -> str:
    return "NULL" if journal.format == 1 else "case_name"


def _passes(
    journal: Journal, length: int, choice: str, parameters: Sequence[int]
) -> Iterator[StoredPass]:
    rows = journal.rows(_PASS_STEPS.format(case=_case_column(journal)) + choice, parameters)
    layout = journal.header.get("pass", _PLAIN)
    for _, group in groupby(rows, key=itemgetter("pass")):
        yield _pass(list(group), length, layout)


def _pass(steps: list[sqlite3.Row], length: int, layout: Mapping[str, Any]) -> StoredPass:
    first, last = steps[0], steps[-1]
    by_case: dict[str | None, dict[int, float]] = {}
    for step in steps:
        if step["grade"] is not None:
            by_case.setdefault(step["case_name"], {})[step["position"]] = step["grade"]
    grades = {case: grade_pass(list(found.values())) for case, found in by_case.items()}
    readings = sum(step["is_read"] for step in steps)
    is_complete = readings == layout["cases"] * (length + layout["sines"])
    latest = {step["case_name"]: step for step in steps}
    case, tripped_at = deciding(grades, layout["rule"]) if grades else first["case_name"], None
    if tripped := next((step for step in latest.values() if step["tripped"]), None):
        case = tripped["case_name"]
        tripped_at = length - 1 if tripped["position"] is None else tripped["position"]
    return StoredPass(
        trial=first["trial"],
        purpose=first["purpose"],
        first_step=first["id"],
        last_step=last["id"],
        packed_parameters=first["parameters"],
        step_grades=by_case.get(case, {}),
        grade=combined(grades, layout["rule"]) if is_complete else None,
        tripped_at=tripped_at,
        case=case,
        case_grades={name: grade for name, grade in grades.items() if name and is_complete},
        graded_steps=sum(map(len, by_case.values())),
    )
