"""The rig's part in `twin`: try each plan, judge the model by it, and finish nearby."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import asdict
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.journal import Step
from hil.loop.candidate import Candidate
from hil.loop.guided.search import GuidedSearch
from hil.loop.interrupts import heed_signals
from hil.twin.planner import FRESH_SHARES, WIDENING, Plan, Planner
from strategies import Strategy

FITTED_PASSES = 10
MOST_ROUNDS = 8
# A plan is worth trying if the model expects it to beat the leader by this much.
WORTHWHILE = 0.08
# By how much the rig's grade may be worse than the plain model's: for the model to be trusted to
# have found the best, and for it to be of any use.
TRUSTED, USEFUL = 0.7, 2.0
LOCAL_TRIALS, LOCAL_TRIALS_PER_PARAMETER = 10, 2
SHOWN = ("case", "plant", "constants", "effort_range", "misfit")


class TwinSearch(GuidedSearch):
    def run(self) -> None:
        self._last_trial = math.inf  # an extension of the budget is there to be used
        super().run()

    def finalists(self) -> list[Candidate]:
        """After a short local search, its guess is less sure than the plan that leads."""
        return [self._referee.leader, *super().finalists()]

    def findings(self) -> dict[str, Any]:
        if (plan := self._last_plan) is None:
            return {}
        plants = [{key: plant[key] for key in SHOWN} for plant in plan.plants]
        expected = None if plan.problem else min(plan.expected, plan.expected_of_leader)
        return {"model": {"plants": plants, "expected": expected, "handover": self._handover}}

    def _prepare(self) -> None:
        super()._prepare()
        length = FITTED_PASSES * (len(self._rig.tables.experiment.steps) + 1)
        self._latest = {case: deque[Step](maxlen=length) for case in self._rig.units}
        self._player.followers.append(lambda step, _: self._latest[step.case].append(step))
        self._plans: list[Plan] = []
        self._last_plan: Plan | None = None
        self._handover: str | None = None

    def _has_converged(self, strategy: Strategy) -> bool:
        return self._tally.trials >= self._last_trial

    def _make_strategy(self, start: Floats, spread: float | None) -> Strategy:
        problem = self._follow_plans()
        leader = self._referee.leader.point
        if problem is not None:
            self._handover = f"{problem}, so auto took over"
            self._tape.announce("handover", {"reason": self._handover})
            return self._make_guide(leader, spread)
        if self._settings.may_end_early and self._shortfall() <= TRUSTED:
            local = LOCAL_TRIALS + LOCAL_TRIALS_PER_PARAMETER * len(leader)
            self._last_trial = self._tally.trials + local
        return self._make_guide(leader, spread, WIDENING**2 * np.array(self._plans[-1].shape))

    def _follow_plans(self) -> str | None:
        """Returns what is wrong with the model, if anything."""
        while len(self._plans) < MOST_ROUNDS:
            self._last_plan = plan = Plan(**self._tape.decide("plan", self._think))
            self._player.start_afresh()
            if plan.problem:
                return plan.problem
            self._plans.append(plan)
            if plan.expected < plan.expected_of_leader - WORTHWHILE:
                self._try_out(plan)
            elif len(self._plans) > len(FRESH_SHARES):
                break
        if (shortfall := self._shortfall()) <= USEFUL:
            return None
        measured = self._referee.leader.value
        return (
            f"the model expects a grade of {measured - shortfall:.1f} "
            f"where the rig gives {measured:.1f}"
        )

    def _shortfall(self) -> float:
        """Against the last plan of the plain model: later ones are corrected to suit the rig."""
        return self._referee.leader.value - self._plans[len(FRESH_SHARES) - 1].expected

    def _try_out(self, plan: Plan) -> None:
        self._referee.confirm(self._approach(tuple(plan.parameters)))
        self._name_favourite(self._referee.leader.point)

    def _think(self) -> dict[str, Any]:
        self._player.stand_down()
        planner = Planner(self._rig, self._start.point, self._settings.seed, self._report)
        return asdict(planner.plan(self._latest, self._referee.leader.point, self._plans))

    def _report(self, doing: str) -> None:
        heed_signals()
        news = {"about": doing, "round": len(self._plans) + 1}
        self._tape.mention("thinking", news)
