"""The end of a search for a front: a screening picks its members, and fresh passes measure them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

import numpy as np

from fuzzy_quality.rules import FAILED
from fuzzy_quality.trace import Floats
from hil.core.statistics import is_better
from hil.journal import Purpose
from hil.loop.budget import Finish
from hil.loop.candidate import Candidate, Pass
from hil.loop.drift import DriftWatch
from hil.loop.finish import RISK_OF_FALSE_GAIN, Evidence, Finale, Verdict
from hil.loop.front.selection import compromise, portfolio_of, table_of
from hil.loop.player import OutOfSteps, Player
from strategies import fronts

SCREENING_SHARE = 0.25
FEWEST_PASSES_TO_SCREEN = 12
# A larger finish is spent on more members and on more passes for each alike.
PASSES_PER_ROOT = 0.6
FRESH_PASSES = (2, 20)


def shared_out(passes: int) -> Finish:
    """`baseline` is also what each member can count on."""
    race = round(SCREENING_SHARE * passes) if passes >= FEWEST_PASSES_TO_SCREEN else 0
    each = max(round(PASSES_PER_ROOT * math.sqrt(passes)), FRESH_PASSES[0])
    return Finish(baseline=each, race=race, verify=passes - race - each)


class FrontFinale:
    """`earlier` is the front of the last finish. It stands where nothing new beats it."""

    def __init__(
        self,
        player: Player,
        drift: DriftWatch,
        start: Candidate,
        plan: Finish,
        earlier: Sequence[Evidence],
    ):
        self._player, self._drift, self._start, self._plan = player, drift, start, plan
        self._earlier = earlier

    def choose(self, finalists: Sequence[Candidate]) -> list[Candidate]:
        """One more pass shows up those that were lucky. Returns the most telling first."""
        places = max(self._plan.verify // self._plan.baseline, 1)
        entrants = list(finalists[: max(self._plan.race, places)])
        with suppress(OutOfSteps):
            for entrant in _calmest_first(entrants[: self._plan.race])[::-1]:
                self._player.play(entrant, Purpose.RACE)
        sound = [entrant for entrant in entrants if entrant.is_sound]
        leading = [sound[row] for row in fronts.nondominated(table_of(sound))] if sound else []
        return portfolio_of(leading, places)

    def verify(self, choices: Sequence[Candidate]) -> Verdict | None:
        fresh = self._measure(choices)
        known = {found.candidate: found for found in self._earlier} | fresh
        members = [found for found in known.values() if self._is_safe(found.candidate)]
        if not members:
            return Finale(self._player, self._drift, self._start, self._plan).verify([])
        before = fresh.get(self._start) or self._evidence(self._start, self._start.passes)
        front = [members[row] for row in fronts.nondominated(_means(members))]
        front.sort(key=lambda member: member.objectives)
        pool = [m for m in front if m.candidate is self._start or self._gains(m, before)]
        if not pool and self._start in known:
            # No member is surely better in anything, so noise alone can have put one ahead.
            pool = front = [known[self._start]]
        pool = pool or front
        winner = pool[compromise(_means(pool), [member.grade for member in pool])]
        if winner.candidate is self._start:
            before = winner
        return Verdict(
            winner.candidate, before.passes, winner.passes, True, before.last_step, tuple(front)
        )

    def _measure(self, choices: Sequence[Candidate]) -> dict[Candidate, Evidence]:
        """Half of the passes in one order and half in the other, so that drift hits all alike."""
        entrants = _calmest_first([*choices, self._start] if self._start.trip is None else choices)
        room = self._plan.verify + self._plan.baseline
        each = min(room // max(len(entrants), 1), FRESH_PASSES[1])
        found: dict[Candidate, Evidence] = {}
        with suppress(OutOfSteps):
            for order, count in ((entrants, each - each // 2), (entrants[::-1], each // 2)):
                for entrant in order:
                    self._add_passes(entrant, count, found)
        return found

    def _add_passes(self, entrant: Candidate, count: int, found: dict[Candidate, Evidence]) -> None:
        # Homing with other parameters would leave their state in every pass, but it must settle.
        if entrant.is_sound and entrant.count > 1 and entrant.value < FAILED:
            self._player.rest.trust(entrant)
        self._player.start_afresh()
        for _ in range(count):
            if entrant.trip is not None:
                return
            if entrant is self._start:
                played = self._drift.measure(Purpose.BASELINE)
            else:
                played = self._player.play(entrant, Purpose.VERIFY)
            if played.is_complete:
                earlier = found[entrant].passes if entrant in found else ()
                found[entrant] = self._evidence(entrant, [*earlier, played])

    def _evidence(self, candidate: Candidate, passes: Sequence[Pass]) -> Evidence:
        return Evidence(candidate, tuple(passes), self._player.tape.steps)

    def _is_safe(self, candidate: Candidate) -> bool:
        return candidate.trip is None and candidate.values not in self._player.tripped

    def _gains(self, member: Evidence, start: Evidence) -> bool:
        """Whether it is beyond doubt better than the start in some objective."""
        if self._start.trip or not start.passes:
            return True
        risk = RISK_OF_FALSE_GAIN / len(member.objectives)
        for own, former in zip(member.columns, start.columns, strict=True):
            # The test ignores differences that are tiny as grades, but objectives have any unit.
            size = abs(fmean(former)) or 1.0
            if is_better([v / size for v in own], [v / size for v in former], risk):
                return True
        return False


def _calmest_first(entrants: Sequence[Candidate]) -> list[Candidate]:
    """An integrator remembers the parameters before, so good ones are kept away from wild ones."""
    return sorted(entrants, key=lambda entrant: entrant.value)


def _means(members: Sequence[Evidence]) -> Floats:
    return np.array([member.objectives for member in members])
