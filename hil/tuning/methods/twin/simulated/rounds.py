"""The rounds of `twin` for any law: try each plan, judge the model by it, and finish nearby."""

from __future__ import annotations

from collections import deque
from typing import Any, cast

import numpy as np

from hil.core.records import Step
from hil.core.results import Findings, FittedPlant
from hil.execution.candidate import Candidate
from hil.execution.interrupts import raise_if_interrupted
from hil.tuning.methods.model_free import ModelFreeMethod
from hil.tuning.methods.twin.handover import record_handover, shortfall
from hil.tuning.methods.twin.simulated.planner import FRESH_SHARES, GOOD, Plan, SimulationPlanner
from hil.tuning.search import RunContext

FITTED_PASSES = 10
MOST_ROUNDS = 8
# A plan is worth trying if the model expects it to beat the leader by this much.
WORTHWHILE = 0.08
# The model is trusted to have found the best if the rig's grade is at most this much worse.
TRUSTED = 0.3
# A leader that beats the latest model's expectation by this much may have been lucky.
DOUBTED = 1.0
# Where the model is off, the rig's best lies outside the region that the model finds nearly as
# good as its own. So the search on the rig begins this many times wider.
RIG_WIDENING = 3.0


class SimulatedTwinMethod:
    """Rounds of fitting a model, searching on it and trying the result; then a model-free search.

    That search is left out if the rig does what the model expects, is local if it does nearly so,
    and is the whole search if the model is wrong.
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
        if (strategy := self._model_free.strategy) is not None:  # the run has been extended
            self._model_free.follow(strategy)
            return
        self._search.measure_start()
        spread = self._search.measure_seeds()
        if (problem := self._follow_plans()) is not None:
            self._handover = record_handover(self._evaluator.cursor, problem)
            strategy, attainable = self._model_free.make_strategy(spread), None
        else:
            shape = RIG_WIDENING**2 * np.array(self._plans[-1].shape)
            strategy, attainable = self._model_free.make_strategy(spread, shape), self._expected()
        self._model_free.strategy = strategy
        if problem or not self._is_confirmed(GOOD + TRUSTED) or self._seems_lucky():
            self._model_free.follow(strategy, attainable)

    def finalists(self) -> list[Candidate]:
        return [self._repeats.leader, *self._model_free.finalists()]

    def findings(self) -> Findings:
        if (plan := self._last_plan) is None:
            return {}
        keys = FittedPlant.__annotations__  # a plan also holds what the next fit begins with
        plants = [cast(FittedPlant, {k: p[k] for k in keys if k in p}) for p in plan.plants]
        expected = None if plan.problem else min(plan.expected, plan.expected_of_leader)
        return {"model": {"plants": plants, "expected": expected, "handover": self._handover}}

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
            # A poor grade may only be where a search from the start ended, even if the rig agrees.
            is_fresh = len(self._plans) <= len(FRESH_SHARES)
            is_gaining = plan.expected < plan.expected_of_leader - TRUSTED
            if (is_fresh or is_gaining) and self._repeats.leader.value > GOOD + TRUSTED:
                continue
            if len(self._plans) >= len(FRESH_SHARES) and self._is_confirmed():
                break
        return shortfall(self._expected(), self._repeats.leader.value)

    def _is_confirmed(self, enough: float = GOOD) -> bool:
        return self._repeats.leader.value <= max(self._expected() + TRUSTED, enough)

    def _seems_lucky(self) -> bool:
        """Whether the latest model, which knows the rig best, doubts the leader's few passes."""
        plan = self._plans[-1]
        return min(plan.expected, plan.expected_of_leader) > self._repeats.leader.value + DOUBTED

    def _expected(self) -> float:
        """By the last plan of the plain model: later ones are corrected to suit the rig."""
        return self._plans[len(FRESH_SHARES) - 1].expected

    def _fit_and_optimise(self) -> dict[str, Any]:
        evaluator = self._evaluator
        evaluator.devices.halt()  # nobody will watch them for a while
        planner = SimulationPlanner(
            evaluator.rig, evaluator.start.point, self._settings, self._report
        )
        return planner.plan(self._latest, self._repeats.leader.point, self._plans).as_stored()

    def _report(self, doing: str) -> None:
        raise_if_interrupted()
        self._evaluator.cursor.notify("thinking", {"about": doing, "round": len(self._plans) + 1})
