"""The tuning loop: a method searches, a race chooses the winner, and fresh passes grade it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import cast

from hil.core.results import Result
from hil.core.wording import as_word
from hil.errors import InputError
from hil.execution.candidate import Candidate
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.rig.parameters import Values
from hil.tuning.budget import Budget, FinishPlan
from hil.tuning.final_selection import FinalSelection, Selection
from hil.tuning.front_selection import FrontFinalSelection
from hil.tuning.methods.choice import make_method
from hil.tuning.methods.verification import verify_start
from hil.tuning.result import result_of
from hil.tuning.search import RunContext, Verifying
from hil.tuning.settings import VERIFY, Settings
from hil.tuning.steadiness import Steadiness


def run_loop(evaluator: Evaluator, settings: Settings) -> Result:
    """Searches and finishes, and does so again for each extension of the budget."""
    if settings.strategy == VERIFY:
        return verify_start(evaluator, settings)
    # A resumed run has found it already, and goes over the same steps again.
    has_found = "fastest" in evaluator.rig.derived.get("quality", {})
    if evaluator.rig.tables.quality.lacks_fastest or (has_found and not evaluator.cursor.restart):
        from hil.tuning.methods.twin.simulated.fastest import find_fastest

        find_fastest(evaluator)
    context = RunContext.of(evaluator, settings)
    method, budget = make_method(context), Budget(evaluator)
    steadiness = Steadiness(evaluator)
    selection: Selection | None = None
    while True:
        evaluator.step_limit = budget.search_limit
        is_untried = False
        try:
            method.run()
        except OutOfSteps:
            is_untried = not evaluator.has_tried
        plan = budget.plan_finish()
        result = None
        chosen = method.selection() if isinstance(method, Verifying) else None
        if not (chosen or is_untried):
            chosen = _finish(context, plan, method.finalists(), selection)
        if chosen:
            selection = chosen
            summary = result_of(evaluator, chosen, context.drift.change, method.findings())
            steadiness.qualify(summary)
            result = cast(Result, evaluator.cursor.decide("result", summary.copy))
        if not budget.is_extended_beyond(plan):
            break
    if result is None:
        journal, allowed = evaluator.cursor.journal, evaluator.clock.budget
        is_late = evaluator.clock.horizon(evaluator.cursor.steps) < allowed
        what, more = ("duration", "--duration TIME") if is_late else ("budget", "--budget STEPS")
        advice = f"; go on with `hil resume {as_word(journal.path)} {more}`" if journal else ""
        raise InputError(f"the {what} ran out before one trial was complete{advice}")
    return result


def _finish(
    context: RunContext, plan: FinishPlan, finalists: Sequence[Candidate], earlier: Selection | None
) -> Selection | None:
    """Races the finalists and verifies the best. `earlier` is what the last finish selected."""
    evaluator = context.evaluator
    final: FinalSelection | FrontFinalSelection
    if evaluator.rig.objectives:
        front = earlier.front if earlier else ()
        final = FrontFinalSelection(evaluator, context.drift, plan.passes, front)
    else:
        final = FinalSelection(evaluator, context.drift, plan.passes)
    has_winner = earlier and not earlier.front and earlier.winner is not evaluator.start
    winners = [earlier.winner] if earlier and has_winner else []

    evaluator.step_limit = lambda: min(plan.race_limit, evaluator.clock.budget)
    choices = final.choose(_eligible(evaluator, [*winners, *finalists]))
    # An earlier winner stands even if a short extension had no room to race it again.
    choices += [winner for winner in winners if winner.is_sound and winner not in choices]
    evaluator.step_limit = lambda: evaluator.clock.budget
    return final.verify(choices)


def _eligible(evaluator: Evaluator, entrants: Sequence[Candidate]) -> list[Candidate]:
    """Each set of values once, without the start and without those that have tripped."""
    distinct: dict[Values, Candidate] = {}
    for entrant in entrants:
        has_tripped = entrant.trip or entrant.values in evaluator.tripped
        if not has_tripped and entrant.values != evaluator.start.values:
            distinct.setdefault(entrant.values, entrant)
    return list(distinct.values())
