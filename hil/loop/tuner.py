"""The tuning loop: ask, play, tell, and in the end race and verify."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.errors import InputError, RigError
from hil.journal import Purpose
from hil.loop.budget import Finish, smallest_budget
from hil.loop.candidate import Candidate
from hil.loop.caution import SafeRegion, small_steps_first
from hil.loop.drift import DriftWatch
from hil.loop.finish import Finale, Verdict
from hil.loop.outcome import summarise
from hil.loop.player import SAME, OutOfSteps, Player
from hil.loop.referee import Referee
from hil.loop.settings import Settings
from hil.loop.stage import Stage
from hil.loop.tape import Tape
from hil.rig.file import Rig
from hil.rig.parameters import Values
from strategies import Stakes, Strategy

ROOMY_PASSES = 40
MOST_STAGES = 12
# A strategy that proposes nothing but what has tripped plays no step, and would never end.
MOST_IDLE_BATCHES = 200


class Tuner:
    def __init__(self, rig: Rig, settings: Settings, start: Values, tape: Tape, stage: Stage):
        self._rig, self._tape, self._stage = rig, tape, stage
        self._start = Candidate(0, rig.space.point(start), start)
        steps = rig.tables.experiment.steps
        order = small_steps_first(steps) if settings.cautious else range(len(steps))
        self._player = Player(rig, tape, stage, self._start, order)
        self._referee = Referee(self._player, self._start, settings.repeats)
        self._drift = DriftWatch(self._player, self._start)
        self._region = (
            SafeRegion(rig.space, self._start.point, settings.seed) if settings.cautious else None
        )
        self._settings = settings
        self._strategy: Strategy | None = None
        self._baseline_passes = 3 if settings.planned_passes(rig) > ROOMY_PASSES else 2
        self._parents: dict[bytes, Candidate] = {}
        self._tally = self._player.tally
        self._round_began = tape.steps
        self._winners: list[Candidate] = []

    def run(self) -> Mapping[str, Any]:
        """Searches and finishes, and does so again for each extension of the budget."""
        while True:
            self._player.step_limit = self._search_limit
            with suppress(OutOfSteps):
                self._search()
            plan = self._tape.decide("finish", self._plan_finish)
            result = self._finish(plan)
            self._round_began, clock = self._tape.steps, self._stage.clock
            has_room = clock.budget - self._round_began >= smallest_budget(self._rig)
            if self._tape.is_live and not (has_room and plan["allowance"] != clock.allowance):
                break
        if result is None:
            raise InputError("the budget ran out before one pass was complete; raise --budget")
        return result

    def _search(self) -> None:
        if self._strategy is None:
            self._measure_start()
            spread = self._measure_seeds()
            leader = self._referee.leader
            self._strategy = self._settings.make_strategy(self._rig, leader.point, spread)
        idle_batches = 0
        while not self._strategy.converged and idle_batches < MOST_IDLE_BATCHES:
            steps = self._tape.steps
            self._play_batch(self._strategy)
            idle_batches = idle_batches + 1 if self._tape.steps == steps else 0

    def _measure_start(self) -> None:
        while self._start.count < self._baseline_passes and self._start.trip is None:
            self._drift.measure(Purpose.BASELINE)
        if self._start.trip and self._stage.is_hardware:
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
            self._approach(tuple(values))
        return warm["spread"] if warm and self._referee.leader is not self._start else None

    def _approach(self, values: Values) -> None:
        """A cautious search goes there in stages: they may have been found on another rig."""
        goal = self._rig.space.point(values)
        for _ in range(MOST_STAGES):
            candidate = self._candidate(self._admit(goal))
            if has_arrived := candidate.point is goal:
                candidate.values = values
            self._try(candidate, Stakes(1, np.array([np.inf])), 0)
            if has_arrived or candidate.trip:
                return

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
            admitted = self._region.hop(self._admit(point)) if self._region else point
            batch.append(candidate := self._candidate(admitted))
            self._try(candidate, stakes, index)
        sound = [candidate for candidate in batch if candidate.is_sound]
        self._referee.settle_close_calls(batch, stakes)
        strategy.tell(np.array([c.point for c in batch]), [c.value for c in batch])

        # A point that comes up again keeps its older record, which has more passes.
        known = {candidate.point.tobytes(): candidate for candidate in batch} | self._parents
        keys = (point.tobytes() for point in strategy.incumbents())
        self._parents = {key: known[key] for key in keys if key in known}
        if parents := self._referee.refresh(list(self._parents.values()), self._tally.trials):
            strategy.revise(np.array([p.point for p in parents]), [p.value for p in parents])
        if self._region:
            for repeated in dict.fromkeys((*sound, *parents)):
                if repeated.trip:
                    self._region.learn(repeated)

    def _candidate(self, point: Floats) -> Candidate:
        self._tally.trials += 1
        return Candidate(self._tally.trials, point, self._rig.space.values(point))

    def _admit(self, point: Floats) -> Floats:
        return self._region.admit(point) if self._region else point

    def _pass_cost(self) -> float:
        homings = self._tally.homings / max(self._tally.passes, 1)
        return len(self._player.order) + max(homings, 1.0)

    def _search_limit(self) -> float:
        horizon, cost = self._stage.clock.horizon(self._tape.steps), self._pass_cost()
        return horizon - self._finish_for(horizon, cost).passes * cost

    def _finish_for(self, horizon: int, cost: float) -> Finish:
        return Finish.sized(horizon / cost, (horizon - self._round_began) / cost)

    def _plan_finish(self) -> Mapping[str, Any]:
        clock, cost = self._stage.clock, self._pass_cost()
        horizon = clock.horizon(self._tape.steps)
        passes = self._finish_for(horizon, cost)
        race_limit = clock.budget - (passes.verify + passes.baseline) * cost
        return {"passes": asdict(passes), "race_limit": race_limit, "allowance": clock.allowance}

    def _finish(self, plan: Mapping[str, Any]) -> Mapping[str, Any] | None:
        finale = Finale(self._player, self._drift, self._start, Finish(**plan["passes"]))
        self._player.step_limit = lambda: min(plan["race_limit"], self._stage.clock.budget)
        choices = finale.choose(self._finalists())
        # An earlier winner stands even if a short extension had no room to race it again.
        choices += [winner for winner in self._winners if winner.is_sound and winner not in choices]
        self._player.step_limit = lambda: self._stage.clock.budget
        if (verdict := finale.verify(choices)) is None:
            return None
        self._winners = [] if verdict.winner is self._start else [verdict.winner]
        summary = self._summary(verdict)
        stored = self._tape.decide("result", lambda: summary)
        for key in ("parameters", "grade", "baseline"):
            was, now = (_numbers(result[key]) for result in (stored, summary))
            if was.shape != now.shape or not np.allclose(was, now, rtol=SAME, atol=0):
                raise self._tape.divergence(
                    f"the result's {key}: {stored[key]}, now {summary[key]}"
                )
        return stored

    def _finalists(self) -> list[Candidate]:
        """The best measured, and the strategy's own guess, which may never have been played."""
        guess = [self._candidate(self._admit(self._strategy.recommend()))] if self._strategy else []
        shortlist = self._referee.shortlist
        entrants = [*self._winners, self._referee.leader, *shortlist[:1], *guess, *shortlist[1:]]
        distinct: dict[Values, Candidate] = {}
        for entrant in entrants:
            has_tripped = entrant.trip or entrant.values in self._player.tripped
            if not has_tripped and entrant.values != self._start.values:
                distinct.setdefault(entrant.values, entrant)
        return list(distinct.values())

    def _summary(self, verdict: Verdict) -> Mapping[str, Any]:
        return {
            **summarise(self._rig, self._start, verdict),
            "steps": self._tape.steps,
            "trials": self._tally.trials,
            "trips": self._tally.trips,
            "faults": self._tally.faults,
            "rig_time": self._tally.rig_time,
            "drift": self._drift.change,
        }


def _numbers(entry: float | Mapping[str, float]) -> Floats:
    return np.array(list(entry.values()) if isinstance(entry, Mapping) else [entry])
