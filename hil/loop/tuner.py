"""The tuning loop: search, and in the end race and verify."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import numpy as np

from fuzzy_quality.trace import Floats
from hil.errors import InputError
from hil.loop.budget import FINISH_SHARE, Finish, smallest_budget
from hil.loop.candidate import Candidate
from hil.loop.caution import small_steps_first
from hil.loop.drift import DriftWatch
from hil.loop.finish import Evidence, Finale, Verdict
from hil.loop.front.finish import FrontFinale, shared_out
from hil.loop.front.members import summarise_front
from hil.loop.methods import search_class
from hil.loop.outcome import summarise
from hil.loop.player import SAME, OutOfSteps, Player
from hil.loop.settings import Settings
from hil.loop.stage import Stage
from hil.loop.tape import Tape
from hil.rig.file import Rig
from hil.rig.parameters import Values


class Tuner:
    def __init__(self, rig: Rig, settings: Settings, start: Values, tape: Tape, stage: Stage):
        self._rig, self._tape, self._stage = rig, tape, stage
        self._start = Candidate(0, rig.space.point(start), start)
        steps = rig.tables.experiment.steps
        order = small_steps_first(steps) if settings.cautious else range(len(steps))
        self._player = Player(rig, tape, stage, self._start, order)
        self._drift = DriftWatch(self._player, self._start)
        self._search = search_class(settings, rig)(
            rig, settings, self._player, self._start, self._drift, stage.is_hardware
        )
        self._tally = self._player.tally
        self._round_began = tape.steps
        self._may_end_early = settings.may_end_early
        self._has_probation = settings.edition > 1
        self._winners: list[Candidate] = []
        self._front: Sequence[Evidence] = ()

    def run(self) -> Mapping[str, Any]:
        """Searches and finishes, and does so again for each extension of the budget."""
        while True:
            self._player.step_limit = self._search_limit
            with suppress(OutOfSteps):
                self._search.run()
            plan = self._tape.decide("finish", self._plan_finish)
            result = self._finish(plan)
            self._round_began, clock = self._tape.steps, self._stage.clock
            has_room = clock.budget - self._round_began >= smallest_budget(self._rig)
            if self._tape.is_live and not (has_room and plan["allowance"] != clock.allowance):
                break
        if result is None:
            raise InputError("the budget ran out before one pass was complete; raise --budget")
        return result

    def _pass_cost(self) -> float:
        homings = self._tally.homings / max(self._tally.passes, 1)
        return self._player.pass_cost + max(homings, 1.0)

    def _search_limit(self) -> float:
        horizon, cost = self._stage.clock.horizon(self._tape.steps), self._pass_cost()
        return horizon - self._finish_for(horizon, cost).passes * cost

    def _finish_for(self, horizon: int, cost: float) -> Finish:
        finish = Finish.sized(horizon / cost, (horizon - self._round_began) / cost)
        return shared_out(finish.passes) if self._rig.objectives else finish

    def _plan_finish(self) -> Mapping[str, Any]:
        clock, cost = self._stage.clock, self._pass_cost()
        horizon = clock.horizon(self._tape.steps)
        if self._may_end_early:
            horizon = min(horizon, math.ceil(self._tape.steps / (1 - FINISH_SHARE)))
        passes = self._finish_for(horizon, cost)
        race_limit = clock.budget - (passes.verify + passes.baseline) * cost
        return {"passes": asdict(passes), "race_limit": race_limit, "allowance": clock.allowance}

    def _finish(self, plan: Mapping[str, Any]) -> Mapping[str, Any] | None:
        finale = self._finale(Finish(**plan["passes"]))
        self._player.step_limit = lambda: min(plan["race_limit"], self._stage.clock.budget)
        choices = finale.choose(self._finalists())
        # An earlier winner stands even if a short extension had no room to race it again.
        choices += [winner for winner in self._winners if winner.is_sound and winner not in choices]
        self._player.step_limit = lambda: self._stage.clock.budget
        if (verdict := finale.verify(choices)) is None:
            return None
        self._front = verdict.front
        self._winners = [] if verdict.front or verdict.winner is self._start else [verdict.winner]
        summary = self._summary(verdict)
        stored = self._tape.decide("result", lambda: summary)
        for key in ("parameters", "grade", "baseline"):
            was, now = (_numbers(result[key]) for result in (stored, summary))
            if was.shape != now.shape or not np.allclose(was, now, rtol=SAME, atol=0):
                raise self._tape.divergence(
                    f"the result's {key}: {stored[key]}, now {summary[key]}"
                )
        return stored

    def _finale(self, plan: Finish) -> Finale | FrontFinale:
        if self._rig.objectives:
            return FrontFinale(self._player, self._drift, self._start, plan, self._front)
        return Finale(self._player, self._drift, self._start, plan, self._has_probation)

    def _finalists(self) -> list[Candidate]:
        distinct: dict[Values, Candidate] = {}
        for entrant in (*self._winners, *self._search.finalists()):
            has_tripped = entrant.trip or entrant.values in self._player.tripped
            if not has_tripped and entrant.values != self._start.values:
                distinct.setdefault(entrant.values, entrant)
        return list(distinct.values())

    def _summary(self, verdict: Verdict) -> Mapping[str, Any]:
        return {
            **summarise(self._rig, self._start, verdict),
            **(summarise_front(self._rig, self._start, verdict) if self._rig.objectives else {}),
            **self._search.findings(),
            "steps": self._tape.steps,
            "trials": self._tally.trials,
            "trips": self._tally.trips,
            "faults": self._tally.faults,
            "rig_time": self._tally.rig_time,
            "drift": self._drift.change,
        }


def _numbers(entry: float | Mapping[str, float]) -> Floats:
    return np.array(list(entry.values()) if isinstance(entry, Mapping) else [entry])
