"""Verification: no search, only fresh passes of fixed parameters."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import cast

from hil.core.records import Purpose
from hil.core.results import Findings, Result
from hil.errors import InputError, RigError
from hil.execution.candidate import Pass
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.tuning.final_selection import Selection
from hil.tuning.methods.choice import has_linear_model
from hil.tuning.result import result_of
from hil.tuning.search import RunContext
from hil.tuning.settings import Settings
from hil.tuning.steadiness import Steadiness


def verify_start(evaluator: Evaluator, settings: Settings) -> Result:
    """Plays some passes of the start. There is nothing safer to go on with after a trip."""
    start, cursor = evaluator.start, evaluator.cursor
    evaluator.ends_at_any_trip = True
    evaluator.step_limit = lambda: evaluator.clock.budget
    steadiness = Steadiness(evaluator)
    passes: list[Pass] = []
    appraise: Callable[[], Findings] = Findings
    with suppress(OutOfSteps):
        if has_linear_model(evaluator.rig):
            appraise = _prepare_model(evaluator, settings)
        while len(passes) < (settings.repeats or 1) and start.trip is None:
            passes.append(evaluator.evaluate(start, Purpose.VERIFY))
    if not passes:
        raise RigError("no pass could be completed, as too many steps were lost or spent on homing")
    cursor.decide("finish", lambda: {"allowance": evaluator.clock.allowance})
    selection = Selection(start, passes, passes, True, cursor.steps)
    # A stored result has its margins already.
    result = result_of(evaluator, selection, None, appraise() if cursor.is_live else {})
    steadiness.qualify(result)
    return cast(Result, cursor.decide("result", result.copy))


def _prepare_model(evaluator: Evaluator, settings: Settings) -> Callable[[], Findings]:
    """Finds a hold that is left out. What it returns fits the steps, for their loop's margins."""
    # Only here, as fitting loads much of scipy.
    from hil.tuning.methods.twin.linear.appraisal import margins_of
    from hil.tuning.methods.twin.linear.pacing import Pacing
    from hil.tuning.methods.twin.linear.rounds import LinearTwinMethod
    from hil.tuning.methods.twin.linear.trials import Trials
    from hil.tuning.methods.twin.model_spec import model_spec

    rig, start = evaluator.rig, evaluator.start
    trials = Trials(evaluator, model_spec(rig), None)
    trials.listen()
    if rig.is_hold_open:
        LinearTwinMethod(RunContext.of(evaluator, settings)).complete_rig()
        if not rig.cases:  # the hold that was found is only a ceiling
            pacing = Pacing(evaluator.rig, trials.steps, evaluator.devices.members[None].time)
            evaluator.pacing = lambda _, segment: pacing.settling(segment.target)

    def appraise() -> Findings:
        try:
            return {} if start.trip else margins_of(trials, start.values)
        except (ValueError, InputError) as problem:
            notices = next(iter(evaluator.devices.members.values())).notices
            notices.append(f"the margins are unknown: {problem}")
            return {}

    return appraise
