"""Shows every step to the guided strategy."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

from fuzzy_quality.trace import Floats
from hil.journal import Step
from hil.loop.candidate import Candidate
from hil.loop.guided.anatomy import PassAnatomy
from hil.loop.guided.referee import ThriftyReferee
from hil.loop.history import grade_stored
from hil.loop.referee import Referee
from hil.loop.search import Search
from strategies import Strategy
from strategies.guided import Guided
from strategies.guided.models import REMEMBERED


class GuidedSearch(Search):
    def _prepare(self) -> None:
        self._anatomy = PassAnatomy(self._rig)
        self._guide: Guided | None = None
        self._early: deque[Step] = deque(maxlen=REMEMBERED * self._anatomy.parts)
        self._point_of = lru_cache(maxsize=2)(self._rig.space.point)
        self._tape.followers.append(self._hear)

    def finalists(self) -> list[Candidate]:
        """The models' guess leads: it rests on all passes, and the leader on a few."""
        return [*self._guesses(), self._referee.leader, *self._referee.shortlist]

    def _make_referee(self) -> Referee:
        return ThriftyReferee(self._player, self._start, self._settings.repeats)

    def _make_strategy(self, start: Floats, spread: float | None) -> Strategy:
        return self._make_guide(start, spread)

    def _make_guide(
        self, start: Floats, spread: float | None, shape: Floats | None = None
    ) -> Guided:
        options = self._settings.strategy_options(self._rig, start, spread)
        # Caution need not narrow the cloud, which could not widen again: it shortens each move.
        options["spread"] = self._settings.options.get("spread", spread)
        count = len(start)
        self._guide = Guided(
            [0] * count,
            [1] * count,
            self._settings.seed,
            anatomy=self._anatomy,
            shape=shape,
            **options,
        )
        for step in self._early:
            self._show(self._guide, step)
        return self._guide

    def _hear(self, step: Step) -> None:
        if step.position is None or step.played.fault:
            return
        if self._guide is None:
            self._early.append(step)
        else:
            self._show(self._guide, step)

    def _show(self, guide: Guided, step: Step) -> None:
        assert step.position is not None
        readings = None
        if step.played.is_whole:
            start = self._rig.tables.experiment.levels[step.position]
            graded = grade_stored(self._rig.quality, step, start)
            readings = self._anatomy.readings(step.played.trace, graded)
        part = self._anatomy.part_of(step.case, step.position)
        guide.observe(self._point_of(step.parameters), part, readings)
