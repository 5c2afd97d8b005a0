"""How many steps a run may play, when its search ends, and what is kept for its finish."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from fuzzy_quality.rules import BEST, FAILED
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator
from hil.rig.file import Rig

FEWEST_PASSES = 3
FINISH_SHARE = 0.25
FINISH_PASSES = (4, 120)
FINISH_PASSES_PER_PARAMETER = 0.75
VERIFY_SHARE = 0.4
VERIFY_PASSES = (2, 40)
MOST_BASELINE_PASSES = 8
SCREENING_SHARE = 0.25
FEWEST_PASSES_TO_SCREEN = 12
# For a front, a larger finish is spent on more members and on more passes for each alike.
PASSES_PER_ROOT = 0.6
PASSES_PER_MEMBER = (2, 20)
# A search has gained if its grade has fallen by this much.
LEAST_GAIN = 0.15
# The passes for which it goes on without a gain, if it is one grade above the best conceivable.
PATIENCE, PATIENCE_PER_PARAMETER = 10, 10
# However good the grade is, at least this much is taken to be left to gain.
LEAST_LEFT = 0.7


def default_budget(rig: Rig) -> int:
    """Learning how n parameters interact takes in the order of n² passes."""
    n = len(rig.space.names)
    return (150 + 15 * n + 6 * n * n) * rig.pass_cost


def smallest_budget(rig: Rig) -> int:
    """The least by which a run can be extended."""
    return steps_for(rig, FEWEST_PASSES)


def steps_for(rig: Rig, passes: int) -> int:
    """With homing before the steps and before each other test."""
    homings = sum(not test.position for test in rig.tests) * len(rig.units)
    return passes * (rig.pass_cost + homings)


def seconds_per_step(rig: Rig) -> float:
    seconds = sum(segment.duration for test in rig.tests for segment in test.segments)
    return seconds / sum(test.cost for test in rig.tests)


def steps_in(devices: DeviceGroup, duration: float) -> int:
    """The steps that fit into this time. Real devices play at once."""
    return math.ceil(duration / seconds_per_step(devices.rig)) * max(len(devices.real), 1)


@dataclass(frozen=True)
class FinalBudget:
    """Passes for the start's final measurement, for the race and for the winner's verification."""

    baseline: int
    race: int
    verify: int

    @classmethod
    def for_winner(cls, passes: int) -> FinalBudget:
        verify = _clamp(VERIFY_SHARE * passes, VERIFY_PASSES)
        baseline = min((passes + 7) // 12, MOST_BASELINE_PASSES)
        return cls(baseline, passes - verify - baseline, verify)

    @classmethod
    def for_front(cls, passes: int) -> FinalBudget:
        """`baseline` is also what each member can count on."""
        race = round(SCREENING_SHARE * passes) if passes >= FEWEST_PASSES_TO_SCREEN else 0
        each = max(round(PASSES_PER_ROOT * math.sqrt(passes)), PASSES_PER_MEMBER[0])
        return cls(each, race, passes - race - each)

    @property
    def total(self) -> int:
        return self.baseline + self.race + self.verify


@dataclass(frozen=True)
class FinishPlan:
    """The `finish` event. It is stored, because it depends on the clock."""

    passes: FinalBudget
    race_limit: float
    """The step count at which the race must end."""
    allowance: Mapping[str, float | None]
    """The budget and the deadline that it was made for."""

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> FinishPlan:
        passes = FinalBudget(*(stored["passes"][key] for key in ("baseline", "race", "verify")))
        return cls(passes, stored["race_limit"], stored["allowance"])

    def as_stored(self) -> dict[str, Any]:
        passes = self.passes
        shares = {"baseline": passes.baseline, "race": passes.race, "verify": passes.verify}
        return {"passes": shares, "race_limit": self.race_limit, "allowance": self.allowance}


class StoppingRule:
    """Ends a search that has stopped gaining. It waits the longer, the more is left to gain.

    `attainable` is the best grade that a model of the plant expects, and `slowness` how many times
    more passes the search needs than the default one.
    """

    def __init__(
        self, evaluator: Evaluator, attainable: float | None = None, slowness: float = 1.0
    ):
        self._tally = evaluator.tally
        self._attainable = BEST if attainable is None else attainable
        count = len(evaluator.rig.space.names)
        self._patience = slowness * (PATIENCE + PATIENCE_PER_PARAMETER * count)
        self._mark, self._marked_at = math.inf, self._tally.passes

    def is_met(self, grade: float) -> bool:
        """`grade` is what the search now takes its best candidate to have."""
        if grade < self._mark - LEAST_GAIN:
            self._mark, self._marked_at = grade, self._tally.passes
        left = max(min(grade, FAILED) - self._attainable, LEAST_LEFT)
        return bool(self._tally.passes - self._marked_at > self._patience * left**1.5)


class Budget:
    """Shares the steps of a run between its search and its finish."""

    def __init__(self, evaluator: Evaluator):
        self._evaluator, self._rig, self._tally = evaluator, evaluator.rig, evaluator.tally
        self._cursor, self._clock = evaluator.cursor, evaluator.clock
        self._last_finish = self._cursor.steps
        self._limit: tuple[tuple[int, float], float] = (0, 0.0), 0.0

    def search_limit(self) -> float:
        """The step count at which the search must end. The first trial outranks the finish."""
        if not self._evaluator.has_tried:
            return self._clock.horizon(self._cursor.steps)
        given = horizon, cost = self._clock.horizon(self._cursor.steps), self._pass_cost()
        if given != self._limit[0]:  # it is asked before every step, and seldom changes
            self._limit = given, horizon - self._final_budget(horizon, cost).total * cost
        return self._limit[1]

    def plan_finish(self) -> FinishPlan:
        return FinishPlan.from_stored(self._cursor.decide("finish", self._new_plan))

    def is_extended_beyond(self, plan: FinishPlan) -> bool:
        """Whether the run goes on after this finish. If so, the next search begins here."""
        self._last_finish, self._limit = self._cursor.steps, ((0, 0.0), 0.0)
        has_room = self._clock.budget - self._last_finish >= smallest_budget(self._rig)
        return not self._cursor.is_live or (has_room and plan.allowance != self._clock.allowance)

    def _new_plan(self) -> dict[str, Any]:
        steps, cost = self._cursor.steps, self._pass_cost()
        fewest = FINISH_PASSES_PER_PARAMETER * len(self._rig.space.names) * cost / FINISH_SHARE
        # A search that has ended by itself gets the finish of a run that is just long enough.
        enough = math.ceil(max(steps / (1 - FINISH_SHARE), fewest))
        horizon = min(self._clock.horizon(steps), enough)
        passes = self._final_budget(horizon, cost)
        race_limit = self._clock.budget - (passes.verify + passes.baseline) * cost
        return FinishPlan(passes, race_limit, self._clock.allowance).as_stored()

    def _pass_cost(self) -> float:
        return self._rig.pass_cost + max(self._tally.homings / max(self._tally.passes, 1), 1.0)

    def _final_budget(self, horizon: int, cost: float) -> FinalBudget:
        """An extension spends at most half of its own steps on its finish."""
        share = min(FINISH_SHARE * (horizon / cost), (horizon - self._last_finish) / cost / 2)
        split = FinalBudget.for_front if self._rig.objectives else FinalBudget.for_winner
        return split(_clamp(share, FINISH_PASSES))


def _clamp(value: float, bounds: tuple[int, int]) -> int:
    return min(max(round(value), bounds[0]), bounds[1])
