"""Verification: no search, only fresh passes of fixed parameters."""

from __future__ import annotations

from contextlib import suppress
from typing import cast

from hil.core.records import Purpose
from hil.core.results import Result
from hil.errors import RigError
from hil.execution.candidate import Pass
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.tuning.final_selection import Selection
from hil.tuning.result import result_of
from hil.tuning.steadiness import Steadiness


def verify_start(evaluator: Evaluator, count: int) -> Result:
    """Plays `count` passes of the start. There is nothing safer to go on with after a trip."""
    start, cursor = evaluator.start, evaluator.cursor
    evaluator.ends_at_any_trip = True
    evaluator.step_limit = lambda: evaluator.clock.budget
    steadiness = Steadiness(evaluator)
    passes: list[Pass] = []
    with suppress(OutOfSteps):
        while len(passes) < count and start.trip is None:
            passes.append(evaluator.evaluate(start, Purpose.VERIFY))
    if not passes:
        raise RigError("no pass could be completed, as too many steps were lost or spent on homing")
    cursor.decide("finish", lambda: {"allowance": evaluator.clock.allowance})
    result = result_of(evaluator, Selection(start, passes, passes, True, cursor.steps), None, {})
    steadiness.qualify(result)
    return cast(Result, cursor.decide("result", result.copy))
