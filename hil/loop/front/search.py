"""The search for a front."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from fuzzy_quality.trace import Floats
from hil.loop.candidate import Candidate
from hil.loop.front.selection import portfolio_of, table_of
from hil.loop.front.strategy import strategy_for
from hil.loop.referee import Referee
from hil.loop.search import Search
from strategies import Stakes, fronts

ARCHIVE = 150
MOST_FINALISTS = 40
# Most of a front is of no use, and its knee is narrow. So `auto` first follows the grade to the
# knee, and then spreads out from there.
SCOUTING_SHARE = 1 / 3
SPREAD_AFTER_SCOUTING = 0.1


class FrontSearch(Search):
    """The best grade still leads: it does the homing, and is what the progress display shows."""

    _archive: list[Candidate]
    """The leading fronts of all that was measured, also in a batch that was never told."""
    _scouting_passes = 0
    _is_scouting = False

    def finalists(self) -> list[Candidate]:
        """In turn from the strategy's front, which may see through noise, and from the archive."""
        sound = [candidate for candidate in self._archive if candidate.is_sound]
        pairs = zip_longest(self._strategys_front(), portfolio_of(sound, MOST_FINALISTS))
        return [candidate for pair in pairs for candidate in pair if candidate]

    def _strategys_front(self) -> list[Candidate]:
        if self._strategy is None:
            return []
        points, table = self._strategy.front()
        known = {c.point.tobytes(): c for c in self._archive} | self._parents
        found = {
            row: candidate
            for row, point in enumerate(points)
            if (candidate := known.get(point.tobytes())) and candidate.is_sound
        }
        return portfolio_of(list(found.values()), MOST_FINALISTS, table[list(found)])

    def _make_referee(self) -> Referee:
        self._archive = []
        name, passes = self._settings.strategy, self._settings.planned_passes(self._rig)
        if name == "auto":
            self._scouting_passes = round(SCOUTING_SHARE * passes)
        self._settings = replace(self._settings, strategy=strategy_for(self._rig, name, passes))
        # With a number of repeats, no pass is dropped: a poor grade may be the end of the front.
        return Referee(self._player, self._start, self._settings.repeats or 1)

    def _measure_seeds(self) -> float | None:
        spread = super()._measure_seeds()
        if spread is not None or not self._scouting_passes:
            return spread
        self._scout()
        return SPREAD_AFTER_SCOUTING

    def _scout(self) -> None:
        steps = round(SCOUTING_SHARE * self._settings.planned_steps)
        settings = replace(self._settings, strategy="auto", options={}, planned_steps=steps)
        scout = settings.make_strategy(
            replace(self._rig, objectives=()), self._referee.leader.point
        )
        self._is_scouting = True
        try:
            while self._tally.passes < self._scouting_passes and not scout.converged:
                self._play_batch(scout)
        finally:
            self._is_scouting = False

    def _told(self, candidates: Sequence[Candidate]) -> Floats:
        if self._is_scouting:
            return super()._told(candidates)
        failure = (math.inf,) * len(self._rig.objectives)
        return np.array([c.objectives if c.is_sound else failure for c in candidates])

    def _try(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        super()._try(candidate, stakes, index)
        self._archive.append(candidate)
        if len(self._archive) >= 2 * ARCHIVE:
            sound = [kept for kept in self._archive if kept.is_sound]
            self._archive = [sound[row] for row in fronts.leading(table_of(sound), ARCHIVE)]
