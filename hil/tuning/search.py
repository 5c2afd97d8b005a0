"""The search that all methods share: ask a strategy, evaluate its candidates, and tell it."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from fuzzy_quality.rules import FAILED
from fuzzy_quality.trace import Floats
from hil.core.records import Purpose, Trip
from hil.core.results import Findings
from hil.errors import RigError
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator
from hil.rig.parameters import Values
from hil.tuning.drift import DriftMonitor
from hil.tuning.final_selection import Selection
from hil.tuning.forecast import Forecaster
from hil.tuning.repeats import RepeatPolicy
from hil.tuning.safe_region import SafeRegion, reach_at
from hil.tuning.settings import Settings
from strategies import Strategy

ROOMY_PASSES = 40
MOST_STAGES = 12
# A strategy that proposes nothing but what has tripped plays no step, and would never end.
MOST_IDLE_BATCHES = 200
RETREAT = 0.5
TRIPS_OF_A_BOLD_SEARCH = 2
# A test is wild if its grade is this much worse than failed, and than any of the start's.
WILD = 3.0


class Method(Protocol):
    """A way to find candidates. The loop races and verifies what it finds."""

    def run(self) -> None:
        """Ends with `OutOfSteps`, or when it is done. An extension of the run calls it again."""

    def finalists(self) -> list[Candidate]:
        """The candidates for the race, the most promising first."""

    def findings(self) -> Findings:
        """What it adds to the run's result."""


@runtime_checkable
class Verifying(Protocol):
    """A method that may verify its result by itself."""

    def selection(self) -> Selection | None:
        """None if the loop is to race and verify its finalists as usual."""


@dataclass(frozen=True)
class RunContext:
    """What the methods of one run share. `region` is set if the run is cautious."""

    evaluator: Evaluator
    settings: Settings
    drift: DriftMonitor
    region: SafeRegion | None

    @classmethod
    def of(cls, evaluator: Evaluator, settings: Settings) -> RunContext:
        rig = evaluator.rig
        region = SafeRegion(rig.space, evaluator.start.point, settings.seed, rig.keeps_control)
        return cls(
            evaluator, settings, DriftMonitor(evaluator), region if settings.cautious else None
        )


def tripping_start(trip: Trip) -> RigError:
    """The error that ends a run on hardware whose starting parameters break a limit."""
    return RigError(
        f"the starting parameters trip: {trip}; give calmer start values "
        "or smaller steps, or correct the limits, and tune anew"
    )


class Search:
    """Evaluates proposals within the safe region, and repeats them as its policy says.

    With `retreats`, the rest of a batch is drawn towards the leader after trips. That is for a
    strategy that chooses a batch as a whole. Its models make it leap, so a cautious search also
    shortens its moves as the grade improves. With `objectives`, a strategy is told those in place
    of the grade. With a `forecaster`, hopeless passes are dropped.
    """

    def __init__(
        self,
        context: RunContext,
        repeats: RepeatPolicy,
        retreats: bool = False,
        objectives: bool = False,
        forecaster: Forecaster | None = None,
    ):
        self.repeats = repeats
        self.parents: dict[bytes, Candidate] = {}
        """The strategy's incumbents, by the bytes of their points."""
        self.on_trial: Callable[[Candidate], None] = lambda candidate: None
        self._context, self._evaluator = context, context.evaluator
        self._space, self._region = context.evaluator.rig.space, context.region
        self._retreats, self._objectives = retreats, objectives
        self._forecaster = None if context.settings.repeats else forecaster
        # A pass that is cut short has no objectives, and a poor grade may be the end of a front.
        is_guarded = self._region and not objectives and not context.settings.repeats
        guard = self._if_wild if is_guarded else None
        self._forecast = self._forecaster.if_hopeless if self._forecaster else guard
        self._trips_in_a_row = 0

    def follow(self, strategy: Strategy, is_done: Callable[[], bool]) -> None:
        """Plays the strategy's batches until `is_done`."""
        idle_batches = 0
        while not is_done() and idle_batches < MOST_IDLE_BATCHES:
            steps = self._evaluator.cursor.steps
            batch = []
            for index, point in enumerate(strategy.ask()):
                self._context.drift.check_if_due()
                if self._forecaster:
                    self._forecaster.set_bar(strategy.stakes(), index, self.repeats.noise.deviation)
                reach = reach_at(self.repeats.leader.value, len(point)) if self._retreats else 1.0
                point = self._admit(point, reach)
                point = self._region.hop(point) if self._region else point
                batch.append(self.try_out(self._candidate(point)))
            self._tell(strategy, batch)
            self.name_favourite(strategy.recommend())
            idle_batches = idle_batches + 1 if self._evaluator.cursor.steps == steps else 0

    def try_out(self, candidate: Candidate) -> Candidate:
        """The first pass of a candidate, and any repeats that it calls for."""
        is_new = candidate.values not in self._evaluator.tripped
        played = self._evaluator.evaluate(candidate, Purpose.SEARCH, self._forecast)
        if self._forecaster:
            grades = self._grades_in(played) if played.is_complete else None
            self._forecaster.learn(played.value, grades)
        self.repeats.after_first_pass(candidate)
        if self._region and is_new:
            self._region.learn(candidate)
        self._trips_in_a_row = self._trips_in_a_row + 1 if candidate.trip else 0
        self.on_trial(candidate)
        return candidate

    def measure_start(self) -> None:
        start, planned = self._evaluator.start, self._context.settings.planned_passes
        passes = 3 if planned(self._evaluator.rig) > ROOMY_PASSES else 2
        while start.count < passes and start.trip is None:
            self._context.drift.measure(Purpose.BASELINE)
        if start.trip and self._evaluator.devices.is_hardware:
            raise tripping_start(start.trip)
        self.repeats.begin()

    def measure_seeds(self) -> float | None:
        """Tries the best of earlier measurements. If they hold up, returns how widely to search."""
        restart = self._evaluator.cursor.restart
        warm = restart["warm_start"] if restart else self._context.settings.warm_start
        for values in warm["seeds"] if warm else ():
            self.repeats.confirm(self.approach(tuple(values)))
        return warm["spread"] if warm and self.repeats.leader is not self._evaluator.start else None

    def approach(self, values: Values) -> Candidate:
        """Tries these values. A cautious search goes there in stages, and returns the last one."""
        goal = self._space.point(values)
        for _ in range(MOST_STAGES):
            candidate = self._candidate(self._admit(goal))
            if has_arrived := candidate.point is goal:
                candidate.values = values
            self.try_out(candidate)
            if has_arrived or candidate.trip:
                break
        return candidate

    def guesses(self, strategy: Strategy | None) -> list[Candidate]:
        """The strategy's own recommendation, which may never have been played."""
        return [self._candidate(self._admit(strategy.recommend()))] if strategy else []

    def name_favourite(self, point: Floats) -> None:
        self._evaluator.cursor.notify("favourite", {"parameters": self._space.values(point)})

    def _if_wild(self, grades: Sequence[float]) -> float | None:
        """Ends a cautious pass, so that what answers a small step wildly meets no large one."""
        known = [grade for one in self._evaluator.start.passes for grade in self._grades_in(one)]
        is_last = len(grades) == sum(test.is_graded for test in self._evaluator.rig.tests)
        return grades[-1] if grades[-1] > max([FAILED, *known]) + WILD and not is_last else None

    def _grades_in(self, played: Pass) -> list[float]:
        tests = self._evaluator.rig.tests
        return [graded.grade for index, graded in played.tests.items() if tests[index].is_graded]

    def _tell(self, strategy: Strategy, batch: Sequence[Candidate]) -> None:
        sound = [candidate for candidate in batch if candidate.is_sound]
        self.repeats.after_batch(len(batch))
        strategy.tell(np.array([c.point for c in batch]), self._values_of(batch))

        # A point that comes up again keeps its older record, which has more passes.
        known = {candidate.point.tobytes(): candidate for candidate in batch} | self.parents
        keys = (point.tobytes() for point in strategy.incumbents())
        self.parents = {key: known[key] for key in keys if key in known}
        if leader := self.repeats.recheck_leader():
            strategy.revise(leader.point[None], self._values_of([leader]))
            sound.append(leader)
        if self._region:
            # Any of them may have tripped in a repeat.
            for repeated in dict.fromkeys(sound):
                if repeated.trip:
                    self._region.learn(repeated)

    def _values_of(self, candidates: Sequence[Candidate]) -> Floats:
        if not self._objectives:
            return np.array([candidate.value for candidate in candidates])
        failure = (math.inf,) * len(self._evaluator.rig.objectives)
        return np.array([c.objectives if c.is_sound else failure for c in candidates])

    def _candidate(self, point: Floats) -> Candidate:
        return self._evaluator.candidate(self._space.values(point), point)

    def _admit(self, point: Floats, reach: float = 1.0) -> Floats:
        excess = self._trips_in_a_row - (0 if self._region else TRIPS_OF_A_BOLD_SEARCH)
        if self._retreats and excess > 0 and (leader := self.repeats.leader).is_sound:
            point = leader.point + RETREAT**excess * (point - leader.point)
        return self._region.admit(point, reach) if self._region else point
