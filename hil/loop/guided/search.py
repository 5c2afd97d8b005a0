"""Shows every step to the guided strategy."""

from __future__ import annotations

from collections import deque
from functools import lru_cache

from fuzzy_quality import StepGrade
from fuzzy_quality.trace import Floats
from hil.journal import Purpose, Step
from hil.loop.candidate import Candidate
from hil.loop.guided.anatomy import PassAnatomy
from hil.loop.guided.referee import ThriftyReferee, WaryReferee
from hil.loop.referee import Referee
from hil.loop.scorecard import Reading
from hil.loop.search import Search
from strategies import Stakes, Strategy
from strategies.guided import SurrogateAssistedCma
from strategies.guided.models import WINDOW

RETREAT = 0.5
TRIPS_OF_A_BOLD_SEARCH = 2
# The models steer clear of trips, so a cautious search may begin wider than a blind one.
BOLDER = 4 / 3
# The many passes of a race would crowd all others out of the models.
TEACHING = (Purpose.BASELINE, Purpose.SEARCH, Purpose.REPEAT)


class GuidedSearch(Search):
    def _prepare(self) -> None:
        self._anatomy = PassAnatomy(self._rig)
        self._guide: SurrogateAssistedCma | None = None
        self._trips_in_a_row = 0
        self._early: deque[tuple[Floats, int, Floats | None]] = deque(
            maxlen=WINDOW * self._anatomy.parts
        )
        self._point_of = lru_cache(maxsize=2)(self._rig.space.point)
        self._player.followers.append(self._hear)

    def finalists(self) -> list[Candidate]:
        """The models' guess leads: it rests on all passes, and the leader on a few."""
        return [*self._guesses(), self._referee.leader, *self._referee.shortlist]

    def _make_referee(self) -> Referee:
        kind = WaryReferee if self._settings.cautious else ThriftyReferee
        return kind(self._player, self._start, self._settings.repeats)

    def _make_strategy(self, start: Floats, spread: float | None) -> Strategy:
        return self._make_guide(start, spread)

    def _make_guide(
        self, start: Floats, spread: float | None, shape: Floats | None = None
    ) -> SurrogateAssistedCma:
        options = self._settings.strategy_options(self._rig, start, spread)
        if self._settings.cautious and spread is None and shape is None:
            options["growing"] = True
            options["spread"] = self._settings.options.get("spread", BOLDER * options["spread"])
        count = len(start)
        self._guide = SurrogateAssistedCma(
            [0] * count,
            [1] * count,
            self._settings.seed,
            objective=self._anatomy,
            shape=shape,
            **options,
        )
        while self._early:
            self._guide.observe(*self._early.popleft())
        return self._guide

    def _try(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        super()._try(candidate, stakes, index)
        self._trips_in_a_row = self._trips_in_a_row + 1 if candidate.trip else 0

    def _admit(self, point: Floats) -> Floats:
        """A batch is chosen as a whole, and the rest of one that trips must not do so too."""
        leader, excess = self._referee.leader, self._trips_in_a_row
        if self._region is None:
            excess -= TRIPS_OF_A_BOLD_SEARCH
        if excess > 0 and leader.is_sound:
            point = leader.point + RETREAT**excess * (point - leader.point)
        return super()._admit(point)

    def _hear(self, step: Step, reading: Reading | None) -> None:
        if step.purpose not in TEACHING or step.position is None or step.played.fault:
            return
        readings = None
        if isinstance(reading, StepGrade):
            readings = self._anatomy.readings(step.played.trace, reading)
        seen = (
            self._point_of(step.parameters),
            self._anatomy.part_of(step.case, step.position),
            readings,
        )
        if self._guide is None:
            self._early.append(seen)
        else:
            self._guide.observe(*seen)
