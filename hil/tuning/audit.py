"""Checks a stored run against its own traces. It needs no search, so it works for any release."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import groupby
from statistics import fmean

from hil.core.records import Event, Step
from hil.core.results import TRIPPED, PassSummary
from hil.errors import InputError
from hil.execution.scorecard import SAME, Assessment
from hil.execution.stored_run import StoredPass, StoredRun, result_in
from hil.rig.parameters import Values
from hil.tuning.ranking import graded_passes


def audit(run: StoredRun) -> None:
    """Grades every trace again, and works each result out from the passes that it names.

    Raises `InputError` for the first record that differs.
    """

    def compare(step: Step, assessment: Assessment) -> None:
        assert step.test is not None
        segment = run.rig.tests[step.test].segments[len(assessment.traces) - 1]
        if (step.target, step.frequency) != (segment.target, segment.frequency):
            raise _differs(run, f"{_place(step)}, but its set point is not that test's")
        if difference := assessment.difference(step):
            raise _differs(run, difference)

    results = run.journal.events("result")  # first, as a run that is going may add to them
    for _, steps in groupby(_trial_steps(run), lambda step: step.pass_number):
        run.graded(steps, compare)
    for event in results:
        if event.after_step > run.journal.step_count:
            raise _differs(run, f"step {run.journal.step_count + 1} is missing")
        _audit_result(run, event)


def _trial_steps(run: StoredRun) -> Iterator[Step]:
    """All but homing, once it is sure that none is missing or filed under the wrong candidate."""
    count, candidates = 0, dict[int, Values]()
    for step in run.steps():
        if step.number != count + step.cost:
            raise _differs(run, f"step {count + 1} is missing")
        count = step.number
        if step.trial is None or step.test is None:
            continue
        if candidates.setdefault(step.trial, step.parameters) != step.parameters:
            raise _differs(run, f"step {count} has other parameters than its trial {step.trial}")
        tests = run.rig.tests
        if step.test >= len(tests) or step.position != tests[step.test].position:
            raise _differs(run, f"{_place(step)}, which is not where its test stands")
        yield step


def _audit_result(run: StoredRun, event: Event) -> None:
    result = result_in(event)
    before, after = run.passes_behind(event)
    if result.get("grade_source") != "model":
        _audit_passes(run, "the result's", result, after)
    if result.get("baseline_source") != "model":
        _expect(run, "the result's baseline", result["baseline"], _grade_of(before))
    _expect(run, "the result's steps", result["steps"], event.after_step)
    for member in result.get("front", ()):
        name, passes = f"member {member['member']}'s", run.passes_behind_member(member)
        _audit_passes(run, name, member, passes)
        columns = zip(*(played.objectives for played in graded_passes(run, passes)), strict=True)
        for objective, column in zip(run.rig.objectives, columns, strict=True):
            stored = member["objectives"][objective.name]["value"]
            _expect(run, f"{name} {objective.name}", stored, objective.shown(fmean(column)))


def _audit_passes(
    run: StoredRun, name: str, stored: PassSummary, passes: Sequence[StoredPass]
) -> None:
    _expect(run, f"{name} grade", stored["grade"], _grade_of(passes))
    for played in passes:
        for parameter, value in run.rig.space.named(played.parameters).items():
            _expect(run, f"{name} {parameter}", stored["parameters"][parameter], value)


def _grade_of(passes: Sequence[StoredPass]) -> float | None:
    """None stands for a trip. One during homing leaves no pass at all."""
    grades = [played.grade for played in passes if played.grade is not None]
    return fmean(grades) if passes and len(grades) == len(passes) else None


def _expect(run: StoredRun, what: str, stored: float, found: float | None) -> None:
    if not (stored >= TRIPPED if found is None else math.isclose(stored, found, rel_tol=SAME)):
        now = "a trip" if found is None else found
        raise _differs(run, f"{what} is stored as {stored}, but its passes give {now}")


def _place(step: Step) -> str:
    return f"step {step.number} was {step.purpose} position {step.position}"


def _differs(run: StoredRun, difference: str) -> InputError:
    return InputError(f"{run.journal.path}: the replay differs: {difference}")
