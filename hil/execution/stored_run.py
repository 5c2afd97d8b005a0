"""The one reader of stored passes, for replay, warm starts, reports and exports.

A pass is read without its traces, which are unpacked only when asked for. Nothing past
`journal.step_count` is read, so the answers agree while a run appends.
"""

from __future__ import annotations

import math
import sqlite3
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import groupby, takewhile
from operator import attrgetter, itemgetter
from pathlib import Path
from statistics import fmean
from typing import cast

import numpy as np

from fuzzy_quality import Quality, Trace, UngradableError, grade_pass
from fuzzy_quality.trace import Floats
from hil.core.records import CALLED_OFF, Event, Played, Purpose, Step, Trip
from hil.core.results import Member, Result
from hil.errors import InputError
from hil.execution.candidate import REMEMBERED_PASSES, Pass
from hil.execution.scorecard import Assessment, Scorecard
from hil.journal import Journal, schema
from hil.journal.header import stored_rig
from hil.journal.packing import unpack
from hil.rig.cases import combined, deciding

START = 0
"""The trial number of the starting parameters."""

_PASS_STEPS = """
SELECT pass, id, trial, purpose, {test} AS test, grade, trip IS NOT NULL AS tripped, parameters,
       features IS NOT NULL AS is_read, {case} AS case_name
FROM steps WHERE id > ? AND id <= ? AND trial IS NOT NULL
"""
_SHORTEST_WINDOW = 200
_PASSES_IN_A_WINDOW = 8


@dataclass(frozen=True, slots=True)
class StoredPass:
    """A pass as the run graded it."""

    number: int
    trial: int
    purpose: str
    first_step: int
    last_step: int
    packed_parameters: bytes
    test_grades: dict[int, float]
    """By the place of the test, on `case`."""
    grade: float | None
    """None unless the pass is complete."""
    tripped_at: int | None
    """The place of the test whose trip ended the pass."""
    case: str | None
    """The one that tripped, or whose grade is nearest `grade`."""
    case_grades: Mapping[str, float]
    """Empty unless the pass is complete."""
    graded_tests: int
    """On all cases."""

    @property
    def parameters(self) -> tuple[float, ...]:
        return tuple(unpack(self.packed_parameters).tolist())

    @property
    def has_ended(self) -> bool:
        """It is complete or has tripped, and was not dropped or cut off."""
        return self.grade is not None or self.tripped_at is not None


@dataclass(frozen=True, slots=True)
class AbortedStep:
    """A step that ended early. One that was called off has neither trip nor fault."""

    step: int
    trip: Trip | None
    fault: str | None


@dataclass(frozen=True)
class Timeline:
    """The rig time of a run by the end of each step, and its steps that ended early."""

    steps: Floats
    seconds: Floats
    aborted: Sequence[AbortedStep]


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


def result_in(event: Event) -> Result:
    return cast(Result, event.data)


def latest_result(journal: Journal) -> Result:
    if results := journal.events("result"):
        return result_in(results[-1])
    cause = f"{journal.damage}, but no" if journal.damage else f"{journal.path}: the run has no"
    raise InputError(f"{cause} result yet; finish it with `hil resume`")


class StoredRun:
    """The passes of a journal of any format.

    Traces are graded under the run's own requirements, without running any of the user's code, or
    else under `quality`.
    """

    def __init__(self, journal: Journal, quality: Quality | None = None):
        self.journal, self.is_regraded = journal, quality is not None
        rig = stored_rig(journal)
        self.rig = rig.under(quality) if quality else rig
        self._segments_in_a_pass = sum(len(test.segments) for test in rig.tests) * len(rig.units)
        # Formats 1 and 2 name no test. What has no position there is of the sweep.
        self._sweep = len(rig.tables.experiment.steps)
        known = "test, position" if journal.format >= 3 else "position"
        case = "case_name" if journal.format >= 2 else "NULL"
        self._query = _PASS_STEPS.format(test=f"coalesce({known}, {self._sweep})", case=case)

    def steps(self, after: int = 0, until: float = math.inf) -> Iterator[Step]:
        """One for each segment, with its test. Format 2 has cut each sine into several rows."""
        until = min(until, self.journal.step_count)
        rows = takewhile(lambda step: step.number <= until, self.journal.steps(after))
        for _, group in groupby(rows, lambda step: (step.round_end or step.number, step.case)):
            *earlier, step = group
            if earlier:
                trace = Trace.join([piece.played.trace for piece in (*earlier, step)])
                step = replace(
                    step, played=replace(step.played, trace=trace), cost=len(earlier) + 1
                )
            if step.trial is not None and step.test is None:
                step = replace(step, test=self._sweep if step.position is None else step.position)
            yield step

    def passes(self, after: int = 0, until: float = math.inf) -> Iterator[StoredPass]:
        return self._passes("ORDER BY id", (after, int(min(until, self.journal.step_count))))

    def passes_of(self, *trials: int) -> list[StoredPass]:
        choice = f"AND trial IN ({', '.join('?' * len(trials))}) ORDER BY id"
        return list(self._passes(choice, (0, self.journal.step_count, *trials)))

    def passes_by_trial(self) -> Iterator[list[StoredPass]]:
        """SQLite sorts on disk once its cache is full, so memory stays flat."""
        passes = self._passes("ORDER BY trial, id", (0, self.journal.step_count))
        return (list(group) for _, group in groupby(passes, attrgetter("trial")))

    def sampled_passes(self, most_steps: int) -> Iterator[StoredPass]:
        """All of a run of up to `most_steps`; of a longer one, evenly spaced stretches."""
        if (total := self.journal.step_count) <= most_steps:
            yield from self.passes()
            return
        window = max(_SHORTEST_WINDOW, _PASSES_IN_A_WINDOW * self.rig.pass_cost)
        count = max(most_steps // window, 2)
        for index in range(count):
            after = index * max(total - window, 0) // (count - 1)
            # The window may have cut its first and last pass in two.
            yield from list(self.passes(after, after + window))[1:-1]

    def steps_of(self, played: StoredPass) -> list[Step]:
        """With their traces, on all cases, and without homing."""
        steps = self.steps(played.first_step - 1, played.last_step)
        return [step for step in steps if step.trial is not None]

    def graded(
        self, steps: Iterable[Step], hear: Callable[[Step, Assessment], None] | None = None
    ) -> Pass | None:
        """The pass that these steps make, graded anew. None unless it is complete."""
        whole = [step for step in steps if step.played.is_whole]
        if not whole or (len(whole) < self._segments_in_a_pass and hear is None):
            return None
        card = Scorecard(self.rig, whole[0].pass_number or 0)
        for step in whole:
            assert step.test is not None
            stored = None if self.is_regraded else step.features or {}
            try:
                assessment = card.assess(step.case, step.test, step.played.trace, stored)
            except UngradableError as error:
                raise InputError(f"{self.journal.path}: step {step.number}: {error}") from None
            if hear:
                hear(step, assessment)
            card.add(step, assessment)
        return card.finished() if len(whole) == self._segments_in_a_pass else None

    def timeline(self) -> Timeline:
        query = "SELECT id, trip, fault, time FROM steps WHERE id <= ? ORDER BY id"
        numbers, seconds, aborted = [0], [0.0], []
        last_time, length = None, 0.0
        for number, trip, fault, time in self.journal.rows(query, (self.journal.step_count,)):
            if time != last_time:
                last_time, length = time, Played(Trace(unpack(time), unpack(time))).seconds
            numbers.append(number)
            seconds.append(length)
            if trip is not None or fault is not None:
                cause = None if fault == CALLED_OFF else fault
                aborted.append(AbortedStep(number, schema.trip_from(trip), cause))
        return Timeline(np.array(numbers, dtype=np.float64), np.cumsum(seconds), aborted)

    def passes_behind(self, event: Event) -> tuple[list[StoredPass], list[StoredPass]]:
        """The passes that a result's baseline rests on, and those that its grade rests on."""
        result, end = result_in(event), event.after_step
        of_start = [played for played in self.passes_of(START) if played.last_step <= end]
        if default := [member for member in result.get("front", ()) if member["is_default"]]:
            after = self.passes_behind_member(default[0])
        elif not result["improved"]:
            after = _named(of_start, result.get("pass_numbers"), result["passes"])
        else:
            finishes = (e.after_step for e in self.journal.events("finish") if e.after_step < end)
            final = list(self.passes(max(finishes, default=0), end))
            if "pass_numbers" not in result:
                values = tuple(result["parameters"][name] for name in self.rig.space.names)
                final = [p for p in final if p.purpose == Purpose.VERIFY and p.parameters == values]
            after = _named(final, result.get("pass_numbers"), result["passes"])
        if not result["improved"]:
            return after, after
        if (named := result.get("baseline_passes")) is None:
            return recent(of_start, result["baseline"]), after
        earlier = [played for played in of_start if played.last_step <= named["last_step"]]
        complete = [played for played in earlier if played.grade is not None]
        # Without any, the baseline rests on those that tripped.
        before = _named(complete, named.get("pass_numbers"), named["count"]) or recent(earlier)
        return before, after

    def passes_behind_member(self, member: Member) -> list[StoredPass]:
        own = (p for p in self.passes_of(member["trial"]) if p.last_step <= member["last_step"])
        complete = [played for played in own if played.grade is not None]
        return _named(complete, member.get("pass_numbers"), member["passes"])

    def _passes(self, choice: str, parameters: Sequence[int]) -> Iterator[StoredPass]:
        rows = self.journal.rows(self._query + choice, parameters)
        return (self._pass(list(group)) for _, group in groupby(rows, itemgetter("pass")))

    def _pass(self, steps: list[sqlite3.Row]) -> StoredPass:
        first, last = steps[0], steps[-1]
        by_case: dict[str | None, dict[int, float]] = {}
        for step in steps:
            if step["grade"] is not None:
                by_case.setdefault(step["case_name"], {})[step["test"]] = step["grade"]
        grades = {case: grade_pass(list(found.values())) for case, found in by_case.items()}
        is_complete = sum(step["is_read"] for step in steps) == self._segments_in_a_pass
        # A trip that was no candidate's doing is followed by another attempt.
        latest = {step["case_name"]: step for step in steps}
        case = deciding(grades, self.rig.rule) if grades else first["case_name"]
        if tripped := next((step for step in latest.values() if step["tripped"]), None):
            case = tripped["case_name"]
        return StoredPass(
            number=first["pass"],
            trial=first["trial"],
            purpose=first["purpose"],
            first_step=first["id"],
            last_step=last["id"],
            packed_parameters=first["parameters"],
            test_grades=by_case.get(case, {}),
            grade=combined(grades, self.rig.rule) if is_complete else None,
            tripped_at=tripped["test"] if tripped else None,
            case=case,
            case_grades={name: grade for name, grade in grades.items() if name and is_complete},
            graded_tests=sum(map(len, by_case.values())),
        )


def recent(passes: Sequence[StoredPass], mean: float = math.nan) -> list[StoredPass]:
    """The latest complete passes, or for the earliest results those that make their `mean`."""
    complete = [played for played in passes if played.grade is not None]
    for first in range(len(complete)):
        if math.isclose(fmean(played.grade or 0.0 for played in complete[first:]), mean):
            return complete[first:]
    return complete[-REMEMBERED_PASSES:] or [played for played in passes if played.has_ended]


def _named(passes: Sequence[StoredPass], numbers: list[int] | None, count: int) -> list[StoredPass]:
    """Results of formats 1 and 2 give no numbers, and mean the last `count` passes."""
    if numbers is not None:
        return [played for played in passes if played.number in numbers]
    return [played for played in passes if played.has_ended][-count:] if count else []
