"""Decides which candidates are measured again, and keeps the leader and a shortlist."""

from __future__ import annotations

import math

from hil.core.records import Purpose
from hil.core.statistics import Noise
from hil.execution.candidate import Candidate
from hil.execution.evaluator import Evaluator

PASSES_TO_LEAD = 3
SHORTLIST = 7
REPEATS_PER_TRIAL = 0.08


class RepeatPolicy:
    """The rule for measuring candidates again. Only several passes make one the leader.

    With `repeats`, every candidate simply gets that many. `is_rationed` is for a search whose
    models average over neighbours anyway: it confirms a new best only now and then.
    """

    def __init__(self, evaluator: Evaluator, repeats: int | None, is_rationed: bool = False):
        self.noise = Noise()
        self.leader = self._start = evaluator.start
        self.shortlist: list[Candidate] = []
        self._evaluator = evaluator
        self._repeats = repeats
        self._is_rationed = is_rationed and repeats is None
        self._credit = 0.0

    def begin(self) -> None:
        """Learns the noise from the start's passes, and makes the start the leader."""
        grades = self._start.grades
        for index, grade in enumerate(grades):
            self.noise.add(grades[:index], grade)
        self._make_leader(self._start)

    def after_first_pass(self, candidate: Candidate) -> None:
        while candidate.is_sound and candidate.count < (self._repeats or 1):
            self._repeat(candidate)
        if self._is_rationed:
            self._enlist(candidate)
        else:
            self.confirm(candidate)

    def after_batch(self, size: int) -> None:
        """Spends the ration that a batch has earned on the likeliest new leader."""
        if not self._is_rationed:
            return
        self._credit = min(self._credit + REPEATS_PER_TRIAL * size, size + 2)
        challengers = [c for c in self.shortlist if c.is_sound and c.value < self.leader.value]
        if challengers and self._credit >= 2:
            challenger = min(challengers, key=self._cautious_value)
            before = challenger.count
            self.confirm(challenger)
            self._credit -= challenger.count - before

    def confirm(self, candidate: Candidate) -> None:
        """Repeats a candidate that seems the best so far, until it leads or proves not to be."""
        if not self.leader.is_sound:
            self.leader = self._start
        while candidate.is_sound and candidate.value < self.leader.value:
            needed = PASSES_TO_LEAD if self.noise.deviation else 2
            if candidate.count >= min(needed, self._repeats or needed):
                self._make_leader(candidate)
                break
            self._repeat(candidate)
        self._enlist(candidate)

    def recheck_leader(self) -> Candidate | None:
        """Gives the leader another pass each time its age has doubled, and then returns it."""
        leader = self.leader
        if self._repeats is not None or self.noise.deviation == 0 or leader is self._start:
            return None
        age = self._evaluator.tally.trials - leader.trial
        if leader.trip or age < PASSES_TO_LEAD * 2**leader.count:
            return None
        self._repeat(leader)
        self.confirm(leader)
        return leader

    def _repeat(self, candidate: Candidate) -> None:
        earlier = candidate.grades
        played = self._evaluator.evaluate(candidate, Purpose.REPEAT)
        if played.is_complete:
            self.noise.add(earlier, played.value)

    def _enlist(self, candidate: Candidate) -> None:
        if candidate.is_sound:
            listed = [c for c in dict.fromkeys([*self.shortlist, candidate]) if c.is_sound]
            self.shortlist = sorted(listed, key=self._cautious_value)[:SHORTLIST]

    def _cautious_value(self, candidate: Candidate) -> float:
        return candidate.value + self.noise.deviation / math.sqrt(candidate.count)

    def _make_leader(self, candidate: Candidate) -> None:
        self.leader = candidate
        announce_leader(self._evaluator, candidate)


def announce_leader(evaluator: Evaluator, leader: Candidate) -> None:
    """Records a new best candidate, and lets homing use it from now on."""
    evaluator.homing.trust(leader)
    evaluator.cursor.record_once("best", {"trial": leader.trial, "grade": leader.value})
