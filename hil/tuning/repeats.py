"""Turns noisy passes into values for any strategy, at the least cost in rig time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

from fuzzy_quality import grade_pass
from fuzzy_quality.rules import BEST, FAILED
from hil.core.statistics import Noise
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator, Forecast
from hil.journal import Purpose
from strategies import Stakes

# Of those that a strategy keeps, this share is graded in full; it ranks the others by forecast.
GRADED_SHARE = 0.25
DROP_MARGIN = 0.5
CLOSE_CALL = 1.0
MOST_PASSES_FOR_A_CALL = 3
# Repeats earned by each candidate. A wrong duel sticks, while wrong ranks in a batch average out.
REPEATS_PER_DUEL = 0.1
REPEATS_PER_RANK = 0.04
PASSES_TO_LEAD = 3
SHORTLIST = 7
LEARNING_RATE = 0.1
# The share of its lag behind the good passes that a candidate is expected to keep in later steps.
# More would save steps, but would let the first steps of a pass steer the whole search.
PERSISTENCE = 0.15
REPEATS_PER_TRIAL = 0.08
# A step is wild if its grade is this much worse than failed, and than any of the start's.
WILD = 3.0


class RepeatPolicy:
    """Decides which candidates are measured again, and keeps the leader and a shortlist.

    With `repeats`, every candidate simply gets that many whole passes.
    """

    def __init__(self, evaluator: Evaluator, repeats: int | None):
        self.noise = Noise()
        self.leader = self._start = evaluator.start
        self.shortlist: list[Candidate] = []
        self._evaluator = evaluator
        self._repeats = repeats
        self._forecaster = Forecaster()
        self._recent: deque[float] = deque()
        self._credit = self._bar = 0.0

    def begin(self) -> None:
        """Learn what the start's passes can teach."""
        grades = self._start.grades
        for index, played in enumerate(self._start.passes):
            self.noise.add(grades[:index], played.value)
            self._forecaster.learn(self._grades_in(played))
        self._make_leader(self._start)

    def forecast_for(self, stakes: Stakes, index: int) -> Forecast | None:
        """Ends the first pass of candidate `index` of a batch if it proves hopeless on the way."""
        if self._repeats is not None:
            return None
        self._bar = min(float(stakes.bars[index]), self._expected_cut(stakes))
        self._bar += DROP_MARGIN * self.noise.deviation
        return self._forecast(self._bar)

    def after_first_pass(
        self, candidate: Candidate, played: Pass, stakes: Stakes, index: int
    ) -> None:
        if self._repeats is not None:
            while candidate.is_sound and candidate.count < self._repeats:
                self._repeat(candidate)
        else:
            if played.is_complete and played.value <= self._bar:
                self._forecaster.learn(self._grades_in(played))
            self._credit += REPEATS_PER_RANK if stakes.bars[index] == math.inf else REPEATS_PER_DUEL
            self._recent.append(candidate.value)
        self._consider(candidate)

    def confirm(self, candidate: Candidate) -> None:
        """Repeat a candidate that seems the best so far, until it leads or proves not to be."""
        self._challenge(candidate)
        self._enlist(candidate)

    def settle_close_calls(self, batch: Sequence[Candidate], stakes: Stakes) -> None:
        """Repeat those that noise may have put on the wrong side of the strategy's decision."""
        while self._credit >= 1:
            ranked = sorted(candidate.value for candidate in batch)
            cut = sum(ranked[stakes.keep - 1 :][:2]) / 2 if stakes.keep < len(batch) else math.inf
            doubts = [
                (abs(candidate.value - min(bar, cut)) * math.sqrt(candidate.count), index)
                for index, (candidate, bar) in enumerate(zip(batch, stakes.bars, strict=True))
                if candidate.is_sound and candidate.count < MOST_PASSES_FOR_A_CALL
            ]
            distance, index = min(doubts, default=(math.inf, 0))
            if not distance < CLOSE_CALL * self.noise.deviation:
                return
            self._credit -= 1
            self._repeat(batch[index])
            self._consider(batch[index])

    def refresh(self, parents: Sequence[Candidate]) -> list[Candidate]:
        """Measure again those that have lived long on few passes. Returns the ones measured."""
        if self._repeats is not None or self.noise.deviation == 0:
            return []
        measured, trials = [], self._evaluator.tally.trials
        lifetime = max(len(parents), MOST_PASSES_FOR_A_CALL)
        for parent in dict.fromkeys([*parents, self.leader]):
            overdue = trials - parent.trial >= lifetime * 2 ** min(parent.count, 40)
            if overdue and parent.trip is None and parent is not self._start:
                self._repeat(parent)
                self._consider(parent)
                measured.append(parent)
        return measured

    def _grades_in(self, played: Pass) -> list[float]:
        tests = self._evaluator.rig.tests
        return [graded.grade for index, graded in played.tests.items() if tests[index].is_graded]

    def _forecast(self, bar: float) -> Forecast | None:
        return partial(self._forecaster.hopeless, bar=bar)

    def _expected_cut(self, stakes: Stakes) -> float:
        size = len(stakes.bars)
        while len(self._recent) > size:
            self._recent.popleft()
        if stakes.keep >= size or len(self._recent) < min(size, 8):
            return math.inf
        share = GRADED_SHARE * stakes.keep / size
        return sorted(self._recent)[math.ceil(share * len(self._recent))]

    def _repeat(self, candidate: Candidate) -> Pass:
        earlier = candidate.grades
        played = self._evaluator.evaluate(candidate, Purpose.REPEAT)
        if played.is_complete:
            self.noise.add(earlier, played.value)
        return played

    def _consider(self, candidate: Candidate) -> None:
        self.confirm(candidate)

    def _challenge(self, candidate: Candidate) -> None:
        """A candidate takes the lead, and is trusted with homing, only on several passes."""
        if not self.leader.is_sound:
            self.leader = self._start
        while candidate.is_sound and candidate.value < self.leader.value:
            needed = PASSES_TO_LEAD if self.noise.deviation else 2
            if candidate.count >= min(needed, self._repeats or needed):
                self._make_leader(candidate)
                break
            self._repeat(candidate)

    def _enlist(self, candidate: Candidate) -> None:
        if candidate.is_sound:
            listed = [c for c in dict.fromkeys([*self.shortlist, candidate]) if c.is_sound]
            self.shortlist = sorted(listed, key=self._cautious_value)[:SHORTLIST]

    def _cautious_value(self, candidate: Candidate) -> float:
        return candidate.value + self.noise.deviation / math.sqrt(candidate.count)

    def _make_leader(self, candidate: Candidate) -> None:
        self.leader = candidate
        self._evaluator.homing.trust(candidate)
        self._evaluator.cursor.record_once(
            "best", {"trial": candidate.trial, "grade": candidate.value}
        )


class Forecaster:
    """Keeps the typical step grades of the recent passes that were good enough to matter."""

    def __init__(self) -> None:
        self._typical: list[float] = []
        self._seen = 0

    def learn(self, grades: Sequence[float]) -> None:
        self._seen += 1
        rate = max(1 / self._seen, LEARNING_RATE)
        former = self._typical or [0.0] * len(grades)
        pairs = zip(former, grades, strict=True)
        self._typical = [typical + rate * (grade - typical) for typical, grade in pairs]

    def hopeless(self, grades: Sequence[float], bar: float) -> float | None:
        """The forecast, if it is above `bar` and ending the pass here saves anything."""
        done = len(grades)
        # Dropping a pass costs a homing step.
        if len(self._typical) - done < 2:
            return None
        lag = PERSISTENCE * (sum(grades) - sum(self._typical[:done])) / done
        if lag <= 0:
            return None
        forecast = grade_pass([*grades, *(max(g + lag, BEST) for g in self._typical[done:])])
        return forecast if forecast > bar else None


class MinimalRepeats(RepeatPolicy):
    """Repeats only to find a leader for homing and for the final race, and rations even that."""

    def settle_close_calls(self, batch: Sequence[Candidate], stakes: Stakes) -> None:
        if self._repeats is not None:
            return
        self._credit = min(self._credit + REPEATS_PER_TRIAL * len(batch), len(batch) + 2)
        challengers = [c for c in self.shortlist if c.is_sound and c.value < self.leader.value]
        if challengers and self._credit >= 2:
            challenger = min(challengers, key=self._cautious_value)
            before = challenger.count
            self.confirm(challenger)
            self._credit -= challenger.count - before

    def _forecast(self, bar: float) -> Forecast | None:
        """Whole passes teach the models more than dropping saves."""
        return None

    def _consider(self, candidate: Candidate) -> None:
        if self._repeats is not None or candidate.count > 1:
            self.confirm(candidate)
        else:
            self._enlist(candidate)


class CautiousRepeats(MinimalRepeats):
    """For cautious search: what answers a small step wildly never meets a large one."""

    def _forecast(self, bar: float) -> Forecast | None:
        known = [grade for played in self._start.passes for grade in self._grades_in(played)]
        wild, last = (
            max([FAILED, *known]) + WILD,
            sum(test.is_graded for test in self._evaluator.rig.tests),
        )
        return lambda grades: grades[-1] if grades[-1] > wild and len(grades) < last else None
