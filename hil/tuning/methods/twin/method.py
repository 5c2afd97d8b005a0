"""The rig's part in `twin`: try each plan, judge the model by it, and finish nearby."""

from __future__ import annotations

import math
from collections import deque
from typing import Any

import numpy as np

from hil.core.records import Step
from hil.core.results import Findings, FittedPlant
from hil.execution.candidate import Candidate
from hil.execution.interrupts import raise_if_interrupted
from hil.tuning.methods.model_free import ModelFreeMethod
from hil.tuning.methods.twin.planner import FRESH_SHARES, WIDENING, Plan, Planner
from hil.tuning.search import RunContext
from strategies import Strategy

FITTED_PASSES = 10
MOST_ROUNDS = 8
# A plan is worth trying if the model expects it to beat the leader by this much.
WORTHWHILE = 0.08
# By how much the rig's grade may be worse than the plain model's: for the model to be trusted to
# have found the best, and for it to be of any use.
TRUSTED, USEFUL = 0.7, 2.0
LOCAL_TRIALS, LOCAL_TRIALS_PER_PARAMETER = 10, 2


class TwinMethod:
    """Rounds of fitting a model, searching on it and trying the result; then a model-free search.

    That search is short and local if the model held, and is the whole search if it did not.
    """

    def __init__(self, context: RunContext):
        self._evaluator, self._settings = context.evaluator, context.settings
        self._model_free = ModelFreeMethod(context)
        self._search, self._repeats = self._model_free.search, self._model_free.search.repeats
        rig = self._evaluator.rig
        length = FITTED_PASSES * (len(rig.tests) + 1)
        self._latest = {case: deque[Step](maxlen=length) for case in rig.units}
        self._evaluator.observers.append(lambda step, _: self._latest[step.case].append(step))
        self._plans: list[Plan] = []
        self._last_plan: Plan | None = None
        self._handover: str | None = None

    def run(self) -> None:
        self._last_trial = math.inf  # an extension of the budget is there to be used
        if self._model_free.strategy is None:
            self._search.measure_start()
            self._model_free.strategy = self._after_plans(self._search.measure_seeds())
        tally = self._evaluator.tally
        self._search.follow(self._model_free.strategy, lambda: tally.trials >= self._last_trial)

    def finalists(self) -> list[Candidate]:
        """After a short local search, its guess is less sure than the plan that leads."""
        return [self._repeats.leader, *self._model_free.finalists()]

    def findings(self) -> Findings:
        if (plan := self._last_plan) is None:
            return {}
        plants = [
            FittedPlant(
                case=plant["case"],
                plant=plant["plant"],
                constants=plant["constants"],
                effort_range=plant["effort_range"],
                misfit=plant["misfit"],
            )
            for plant in plan.plants
        ]
        expected = None if plan.problem else min(plan.expected, plan.expected_of_leader)
        return {"model": {"plants": plants, "expected": expected, "handover": self._handover}}

    def _after_plans(self, spread: float | None) -> Strategy:
        """Follows the plans, and returns the strategy that goes on from there."""
        if (problem := self._follow_plans()) is not None:
            self._handover = f"{problem}, so the model-free search took over"
            self._evaluator.cursor.record_once("handover", {"reason": self._handover})
            return self._model_free.make_strategy(spread)
        if self._settings.may_end_early and self._shortfall() <= TRUSTED:
            local = LOCAL_TRIALS + LOCAL_TRIALS_PER_PARAMETER * len(self._repeats.leader.point)
            self._last_trial = self._evaluator.tally.trials + local
        return self._model_free.make_strategy(spread, WIDENING**2 * np.array(self._plans[-1].shape))

    def _follow_plans(self) -> str | None:
        """Returns what is wrong with the model, if anything."""
        while len(self._plans) < MOST_ROUNDS:
            stored = self._evaluator.cursor.decide("plan", self._fit_and_optimise)
            self._last_plan = plan = Plan.from_stored(stored)
            self._evaluator.start_afresh()
            if plan.problem:
                return plan.problem
            self._plans.append(plan)
            if plan.expected < plan.expected_of_leader - WORTHWHILE:
                self._repeats.confirm(self._search.approach(tuple(plan.parameters)))
                self._search.name_favourite(self._repeats.leader.point)
            elif len(self._plans) > len(FRESH_SHARES):
                break
        if (shortfall := self._shortfall()) <= USEFUL:
            return None
        measured = self._repeats.leader.value
        return (
            f"the model expects a grade of {measured - shortfall:.1f} "
            f"where the rig gives {measured:.1f}"
        )

    def _shortfall(self) -> float:
        """Against the last plan of the plain model: later ones are corrected to suit the rig."""
        return self._repeats.leader.value - self._plans[len(FRESH_SHARES) - 1].expected

    def _fit_and_optimise(self) -> dict[str, Any]:
        evaluator = self._evaluator
        evaluator.devices.halt()  # nobody will watch them for a while
        planner = Planner(evaluator.rig, evaluator.start.point, self._settings.seed, self._report)
        return planner.plan(self._latest, self._repeats.leader.point, self._plans).as_stored()

    def _report(self, doing: str) -> None:
        raise_if_interrupted()
        self._evaluator.cursor.notify("thinking", {"about": doing, "round": len(self._plans) + 1})
