"""The search: ask a strategy, play its candidates, and tell it how they did."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.errors import RigError
from hil.journal import Purpose
from hil.loop.candidate import Candidate
from hil.loop.caution import SafeRegion
from hil.loop.drift import DriftWatch
from hil.loop.player import Player
from hil.loop.referee import Referee
from hil.loop.settings import Settings
from hil.rig.file import Rig
from hil.rig.parameters import Values
from strategies import Stakes, Strategy

ROOMY_PASSES = 40
MOST_STAGES = 12
# A strategy that proposes nothing but what has tripped plays no step, and would never end.
MOST_IDLE_BATCHES = 200


class Search:
    """`run` ends with `OutOfSteps` or once the strategy has converged, and may be called again."""

    def __init__(
        self,
        rig: Rig,
        settings: Settings,
        player: Player,
        start: Candidate,
        drift: DriftWatch,
        is_hardware: bool,
    ):
        self._rig, self._settings, self._is_hardware = rig, settings, is_hardware
        self._player, self._tape, self._tally = player, player.tape, player.tally
        self._start, self._drift = start, drift
        self._referee = self._make_referee()
        self._region = (
            SafeRegion(rig.space, start.point, settings.seed) if settings.cautious else None
        )
        self._strategy: Strategy | None = None
        self._baseline_passes = 3 if settings.planned_passes(rig) > ROOMY_PASSES else 2
        self._parents: dict[bytes, Candidate] = {}
        self._prepare()

    def finalists(self) -> list[Candidate]:
        """The best measured, and the strategy's own guess, which may never have been played."""
        shortlist = self._referee.shortlist
        return [self._referee.leader, *shortlist[:1], *self._guesses(), *shortlist[1:]]

    def run(self) -> None:
        if self._strategy is None:
            self._measure_start()
            spread = self._measure_seeds()
            self._strategy = self._make_strategy(self._referee.leader.point, spread)
        idle_batches = 0
        while not self._has_converged(self._strategy) and idle_batches < MOST_IDLE_BATCHES:
            steps = self._tape.steps
            self._play_batch(self._strategy)
            self._name_favourite(self._strategy.recommend())
            idle_batches = idle_batches + 1 if self._tape.steps == steps else 0

    def findings(self) -> dict[str, Any]:
        """What this kind of search adds to the run's outcome."""
        return {}

    def _guesses(self) -> list[Candidate]:
        return [self._candidate(self._admit(self._strategy.recommend()))] if self._strategy else []

    def _has_converged(self, strategy: Strategy) -> bool:
        return strategy.converged

    def _prepare(self) -> None:
        """For a subclass to set itself up."""

    def _make_referee(self) -> Referee:
        return Referee(self._player, self._start, self._settings.repeats)

    def _make_strategy(self, start: Floats, spread: float | None) -> Strategy:
        return self._settings.make_strategy(self._rig, start, spread)

    def _told(self, candidates: Sequence[Candidate]) -> Floats:
        """What the strategy hears of these candidates."""
        return np.array([candidate.value for candidate in candidates])

    def _name_favourite(self, point: Floats) -> None:
        self._tape.mention("favourite", {"parameters": self._rig.space.values(point)})

    def _measure_start(self) -> None:
        while self._start.count < self._baseline_passes and self._start.trip is None:
            self._drift.measure(Purpose.BASELINE)
        if self._start.trip and self._is_hardware:
            raise RigError(
                f"the starting parameters trip: {self._start.trip}; give calmer start values "
                "or smaller steps, or correct the limits, and tune anew"
            )
        self._referee.begin()

    def _measure_seeds(self) -> float | None:
        """Try the best of earlier measurements. If they hold up, returns how widely to search."""
        restart = self._tape.restart
        warm = restart["warm_start"] if restart else self._settings.warm_start
        for values in warm["seeds"] if warm else ():
            self._referee.confirm(self._approach(tuple(values)))
        return warm["spread"] if warm and self._referee.leader is not self._start else None

    def _approach(self, values: Values) -> Candidate:
        """A cautious search goes there in stages. Returns the last one played."""
        goal = self._rig.space.point(values)
        for _ in range(MOST_STAGES):
            candidate = self._candidate(self._admit(goal))
            if has_arrived := candidate.point is goal:
                candidate.values = values
            self._try(candidate, Stakes(1, np.array([np.inf])), 0)
            if has_arrived or candidate.trip:
                break
        return candidate

    def _try(self, candidate: Candidate, stakes: Stakes, index: int) -> None:
        is_new = candidate.values not in self._player.tripped
        self._referee.first_look(candidate, stakes, index)
        if self._region and is_new:
            self._region.learn(candidate)

    def _play_batch(self, strategy: Strategy) -> None:
        asked, stakes = strategy.ask(), strategy.stakes()
        batch = []
        for index, point in enumerate(asked):
            self._drift.check_if_due()
            admitted = self._region.hop(self._admit(point)) if self._region else self._admit(point)
            batch.append(candidate := self._candidate(admitted))
            self._try(candidate, stakes, index)
        sound = [candidate for candidate in batch if candidate.is_sound]
        self._referee.settle_close_calls(batch, stakes)
        strategy.tell(np.array([c.point for c in batch]), self._told(batch))

        # A point that comes up again keeps its older record, which has more passes.
        known = {candidate.point.tobytes(): candidate for candidate in batch} | self._parents
        keys = (point.tobytes() for point in strategy.incumbents())
        self._parents = {key: known[key] for key in keys if key in known}
        if parents := self._referee.refresh(list(self._parents.values()), self._tally.trials):
            strategy.revise(np.array([p.point for p in parents]), self._told(parents))
        if self._region:
            for repeated in dict.fromkeys((*sound, *parents)):
                if repeated.trip:
                    self._region.learn(repeated)

    def _candidate(self, point: Floats) -> Candidate:
        self._tally.trials += 1
        return Candidate(self._tally.trials, point, self._rig.space.values(point))

    def _admit(self, point: Floats) -> Floats:
        return self._region.admit(point) if self._region else point
