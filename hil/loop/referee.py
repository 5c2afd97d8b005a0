"""Turns noisy passes into values for any strategy, at the least cost in rig time."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Sequence
from functools import partial

from hil.core.statistics import Noise
from hil.journal import Purpose
from hil.loop.candidate import Candidate, Pass
from hil.loop.forecast import Forecaster
from hil.loop.player import Forecast, Player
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


class Referee:
    """With `repeats`, every candidate simply gets that many whole passes."""

    def __init__(self, player: Player, start: Candidate, repeats: int | None):
        self.noise = Noise()
        self.leader = start
        self.shortlist: list[Candidate] = []
        self._player = player
        self._start = start
        self._repeats = repeats
        self._forecaster = Forecaster()
        self._recent: deque[float] = deque()
        self._credit = 0.0

    def begin(self) -> None:
        """Learn what the start's passes can teach."""
        grades = self._start.grades
        for index, played in enumerate(self._start.passes):
            self.noise.add(grades[:index], played.value)
            self._forecaster.learn(played)
        self._crown(self._start)

    def first_look(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        """Grade candidate `index` of a batch, unless it proves hopeless on the way."""
        if self._repeats is not None:
            self._player.play(candidate, Purpose.SEARCH)
            while candidate.is_sound and candidate.count < self._repeats:
                self._repeat(candidate)
        else:
            bar = min(float(stakes.bars[index]), self._expected_cut(stakes))
            bar += DROP_MARGIN * self.noise.deviation
            played = self._player.play(candidate, Purpose.SEARCH, self._forecast(bar))
            if played.is_complete and played.value <= bar:
                self._forecaster.learn(played)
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

    def refresh(self, parents: Sequence[Candidate], trials: int) -> list[Candidate]:
        """Measure again those that have lived long on few passes. Returns the ones measured."""
        if self._repeats is not None or self.noise.deviation == 0:
            return []
        measured = []
        lifetime = max(len(parents), MOST_PASSES_FOR_A_CALL)
        for parent in dict.fromkeys([*parents, self.leader]):
            overdue = trials - parent.trial >= lifetime * 2 ** min(parent.count, 40)
            if overdue and parent.trip is None and parent is not self._start:
                self._repeat(parent)
                self._consider(parent)
                measured.append(parent)
        return measured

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
        played = self._player.play(candidate, Purpose.REPEAT)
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
                self._crown(candidate)
                break
            self._repeat(candidate)

    def _enlist(self, candidate: Candidate) -> None:
        if candidate.is_sound:
            listed = [c for c in dict.fromkeys([*self.shortlist, candidate]) if c.is_sound]
            self.shortlist = sorted(listed, key=self._cautious_value)[:SHORTLIST]

    def _cautious_value(self, candidate: Candidate) -> float:
        return candidate.value + self.noise.deviation / math.sqrt(candidate.count)

    def _crown(self, candidate: Candidate) -> None:
        self.leader = candidate
        self._player.rest.trust(candidate)
        self._player.tape.announce("best", {"trial": candidate.trial, "grade": candidate.value})
