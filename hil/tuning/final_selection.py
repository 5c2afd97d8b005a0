"""The end of a run: a race chooses the winner, and fresh passes grade it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from statistics import fmean

from hil.core.records import Purpose
from hil.core.statistics import is_better
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.tuning.budget import FEWEST_PASSES, FinalBudget
from hil.tuning.drift import DriftMonitor

PASSES_PER_FINALIST = 4
RISK_OF_DROPPING = 0.05
RISK_OF_FALSE_GAIN = 0.05
LEAST_RISK = 0.01
DUEL_SHARE = 0.2
# A leader gives way within this share of its fresh passes, if they are this many grades behind.
PROBATION_SHARE = 0.5
LETDOWN = 0.4
RISK_OF_GIVING_WAY = 0.1


@dataclass(frozen=True)
class FreshPasses:
    """The last complete passes that a candidate had played by `last_step`."""

    candidate: Candidate
    passes: Sequence[Pass]
    last_step: int

    @property
    def grades(self) -> list[float]:
        return [played.value for played in self.passes]

    @property
    def grade(self) -> float:
        return fmean(self.grades)

    @property
    def columns(self) -> list[tuple[float, ...]]:
        """For each objective, its value in each pass."""
        return list(zip(*(played.objectives for played in self.passes), strict=True))

    @property
    def objectives(self) -> tuple[float, ...]:
        return tuple(map(fmean, self.columns))


@dataclass(frozen=True)
class Selection:
    """The winner, with the passes that show it and the start."""

    winner: Candidate
    before: Sequence[Pass]
    after: Sequence[Pass]
    is_fresh: bool
    """Whether `after` took no part in choosing the winner."""
    baseline_step: int | None = None
    """`before` holds the last passes that the start had played by this step."""
    front: Sequence[FreshPasses] = ()
    is_before_predicted: bool = False
    is_after_predicted: bool = False
    """Whether that side is a pass on a model, and none that was played."""


class FinalSelection:
    """Races the finalists and verifies the winner.

    Its passes are kept apart from those of the search, which favoured the lucky.
    """

    def __init__(self, evaluator: Evaluator, drift: DriftMonitor, plan: FinalBudget):
        self._evaluator = evaluator
        self._drift = drift
        self._start = evaluator.start
        self._plan = plan
        self._grades: dict[Candidate, list[float]] = {}
        self._last_pass = 0
        self._probation = int(PROBATION_SHARE * plan.verify)
        self._fresh: dict[Candidate, list[Pass]] = {}

    def choose(self, finalists: Sequence[Candidate]) -> list[Candidate]:
        """Those that beat the start, best first."""
        self._last_pass = self._evaluator.tally.passes + self._plan.race
        entrants = list(finalists[: max(self._plan.race // PASSES_PER_FINALIST, 1)])
        self._grades = {entrant: [] for entrant in entrants}
        self._grades[self._start] = self._start.grades
        risk = max(RISK_OF_FALSE_GAIN / max(len(entrants), 1), LEAST_RISK)
        with suppress(OutOfSteps):
            for leader in self._race(entrants):
                self._duel(leader, risk)
        ranked = self._ranked(self._grades.keys() - {self._start})
        return [entrant for entrant in ranked if self._beats_start(self._grades[entrant], risk)]

    def verify(self, choices: Sequence[Candidate]) -> Selection | None:
        """A choice that trips now, or proves no better than the start, gives way to the next."""
        for choice in self._after_probation(choices):
            self._home_with(choice)
            after = self._fresh_passes(choice)
            grades = [played.value for played in after]
            is_ahead = choice.is_sound and self._beats_start(grades, RISK_OF_FALSE_GAIN)
            if after and is_ahead and self._still_beats_start(grades):
                before = list(self._start.passes)
                return Selection(choice, before, after, True, self._evaluator.cursor.steps)
        before = list(self._start.passes)
        fresh = self._fresh_passes(self._start)
        if not (after := fresh or before):
            return None
        return Selection(self._start, after, after, bool(fresh), self._evaluator.cursor.steps)

    def _after_probation(self, choices: Sequence[Candidate]) -> list[Candidate]:
        """Lets the leader run alone for a while, and give way if it then does much worse.

        The finalists were measured in turn, so a slow drift of an integrator can have gone unseen.
        """
        order = list(choices)
        with suppress(OutOfSteps):
            for _ in range(self._probation if order else 0):
                leader = order[0]
                self._home_with(leader)
                fresh = self._fresh.setdefault(leader, [])
                fresh.append(self._evaluator.evaluate(leader, Purpose.VERIFY))
                if fresh[-1].trip:
                    break
                if runner_up := self._runner_up([played.value for played in fresh], order):
                    order.remove(runner_up)
                    order.insert(0, runner_up)
                    self._evaluator.start_afresh()
        return order

    def _runner_up(self, grades: Sequence[float], choices: Sequence[Candidate]) -> Candidate | None:
        """The best other racer, if the leader's fresh grades are clearly behind its race."""
        raced = {c: race for c in choices if c not in self._fresh and (race := self._grades.get(c))}
        if not raced or len(grades) < FEWEST_PASSES:
            return None
        runner_up = min(raced, key=lambda racer: fmean(raced[racer]))
        is_far = fmean(grades) > fmean(raced[runner_up]) + LETDOWN
        is_sure = is_better(raced[runner_up], grades, RISK_OF_GIVING_WAY)
        return runner_up if is_far and is_sure else None

    def _home_with(self, choice: Candidate) -> None:
        """Homing with other parameters would leave their state in every pass."""
        if choice.count > 1:
            self._evaluator.homing.trust(choice)

    def _still_beats_start(self, grades: Sequence[float]) -> bool:
        """The start is measured once more, as drift can make whatever comes later look good."""
        later: list[float] = []
        with suppress(OutOfSteps):
            while len(later) < self._plan.baseline and self._start.trip is None:
                later.append(self._drift.measure(Purpose.BASELINE).value)
        return not later or fmean(grades) < fmean(later)

    def _race(self, alive: list[Candidate]) -> list[Candidate]:
        """Returns the leader, or nobody if all have tripped."""
        entered = len(alive)
        passes = (1 - DUEL_SHARE) * self._plan.race
        end = self._evaluator.tally.passes + passes
        while len(alive) > 1 and self._evaluator.tally.passes + len(alive) <= end:
            for entrant in alive:
                self._run(entrant)
            alive = self._ranked(alive)
            # The field narrows as passes run out, and at once where there is no doubt.
            places = math.ceil(entered * (end - self._evaluator.tally.passes) / passes)
            alive = [e for e in alive[: max(places, 2)] if not self._is_beaten(e, alive[0])]
        return alive[:1]

    def _duel(self, leader: Candidate, risk: float) -> None:
        while leader.trip is None and self._evaluator.tally.passes < self._last_pass:
            count = len(self._grades[leader])
            if count >= 2 and self._beats_start(self._grades[leader], risk):
                return
            start_is_behind = self._start.is_sound and len(self._grades[self._start]) < count
            self._run(self._start if start_is_behind else leader)

    def _run(self, entrant: Candidate) -> None:
        if (played := self._evaluator.evaluate(entrant, Purpose.RACE)).is_complete:
            self._grades[entrant].append(played.value)

    def _ranked(self, entrants: set[Candidate] | Sequence[Candidate]) -> list[Candidate]:
        """Whoever stayed in the race longest comes first."""

        def standing(entrant: Candidate) -> tuple[int, float, int]:
            return -len(self._grades[entrant]), fmean(self._grades[entrant]), entrant.trial

        return sorted((e for e in entrants if self._grades[e] and e.is_sound), key=standing)

    def _is_beaten(self, entrant: Candidate, leader: Candidate) -> bool:
        return is_better(self._grades[leader], self._grades[entrant], RISK_OF_DROPPING)

    def _beats_start(self, grades: Sequence[float], risk: float) -> bool:
        if self._start.trip and not self._start.passes:
            return True
        return is_better(grades, self._grades[self._start], risk)

    def _fresh_passes(self, candidate: Candidate) -> list[Pass]:
        passes = self._fresh.pop(candidate, [])
        count = self._plan.verify - sum(map(len, self._fresh.values()))
        with suppress(OutOfSteps):
            while len(passes) < count and not (passes and passes[-1].trip):
                passes.append(self._evaluator.evaluate(candidate, Purpose.VERIFY))
        return passes
