"""The search for a front."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np

from fuzzy_quality.trace import Floats
from hil.loop.candidate import Candidate
from hil.loop.front.scouting import Scout, scouting_for
from hil.loop.front.selection import portfolio_of, table_of
from hil.loop.front.strategy import strategy_for
from hil.loop.referee import Referee
from hil.loop.search import Search
from strategies import Stakes, fronts

ARCHIVE = 150
MOST_FINALISTS = 40
SPREAD_AFTER_SCOUTING = 0.1


class FrontSearch(Search):
    """The best grade still leads: it does the homing, and is what the progress display shows."""

    _archive: list[Candidate]
    """The leading fronts of all that was measured, also in a batch that was never told."""
    _scout: Scout | None = None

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

    def _prepare(self) -> None:
        self._archive = []
        if self._settings.strategy == "auto":
            kind, rig, settings = scouting_for(self._rig, self._settings)
            self._scout = kind(
                rig, settings, self._player, self._start, self._drift, self._is_hardware
            )
        passes = self._settings.planned_passes(self._rig)
        name = strategy_for(self._rig, self._settings.strategy, passes)
        self._settings = replace(self._settings, strategy=name)

    def _make_referee(self) -> Referee:
        # With a number of repeats, no pass is dropped: a poor grade may be the end of the front.
        return Referee(self._player, self._start, self._settings.repeats or 1)

    def _measure_seeds(self) -> float | None:
        spread = super()._measure_seeds()
        # A scout keeps near the start, and near one that trips it would only find more trips.
        if spread is not None or self._scout is None or self._start.trip:
            return spread
        self._referee.confirm(self._scout.explore(self._region, self._keep))
        return SPREAD_AFTER_SCOUTING

    def _told(self, candidates: Sequence[Candidate]) -> Floats:
        failure = (math.inf,) * len(self._rig.objectives)
        return np.array([c.objectives if c.is_sound else failure for c in candidates])

    def _try(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        super()._try(candidate, stakes, index)
        self._keep(candidate)

    def _keep(self, candidate: Candidate) -> None:
        self._archive.append(candidate)
        if len(self._archive) >= 2 * ARCHIVE:
            sound = [kept for kept in self._archive if kept.is_sound]
            self._archive = [sound[row] for row in fronts.leading(table_of(sound), ARCHIVE)]
