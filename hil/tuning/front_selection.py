"""The end of a search for a front: a screening picks its members, and fresh passes measure them."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from statistics import fmean

import numpy as np

from fuzzy_quality.rules import FAILED
from fuzzy_quality.trace import Floats
from hil.core.records import Purpose
from hil.core.statistics import is_better
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.tuning.budget import PASSES_PER_MEMBER, FinalBudget
from hil.tuning.drift import DriftMonitor
from hil.tuning.final_selection import RISK_OF_FALSE_GAIN, FinalSelection, FreshPasses, Selection
from strategies import fronts
from strategies.checks import Indices

# Even if enough candidates meet the requirements, one place in this many is open to the others.
OPEN_PLACE = 3
# Of two that gain about as much, the one that gives less away elsewhere is taken.
COST_WEIGHT = 0.05
# The default lies within this many grades of the best member.
TOLERATED_GRADES = 2.0


class FrontFinalSelection:
    """Picks the members of a front and measures them.

    `earlier` is the front of the last finish. It stands where nothing new beats it.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        drift: DriftMonitor,
        plan: FinalBudget,
        earlier: Sequence[FreshPasses],
    ):
        self._evaluator, self._drift, self._start = evaluator, drift, evaluator.start
        self._plan, self._earlier = plan, earlier

    def choose(self, finalists: Sequence[Candidate]) -> list[Candidate]:
        """The candidates to verify, after one more pass each, which exposes the lucky ones."""
        places = max(self._plan.verify // self._plan.baseline, 1)
        entrants = list(finalists[: max(self._plan.race, places)])
        with suppress(OutOfSteps):
            for entrant in _best_first(entrants[: self._plan.race])[::-1]:
                self._evaluator.evaluate(entrant, Purpose.RACE)
        sound = [entrant for entrant in entrants if entrant.is_sound]
        leading = [sound[row] for row in fronts.nondominated(table_of(sound))] if sound else []
        return portfolio_of(leading, places)

    def verify(self, choices: Sequence[Candidate]) -> Selection | None:
        fresh = self._measure(choices)
        known = {found.candidate: found for found in self._earlier} | fresh
        members = [found for found in known.values() if self._is_safe(found.candidate)]
        if not members:
            return FinalSelection(self._evaluator, self._drift, self._plan).verify([])
        before = fresh.get(self._start) or self._evidence(self._start, self._start.passes)
        front = [members[row] for row in fronts.nondominated(_means(members))]
        front.sort(key=lambda member: member.objectives)
        pool = [
            m for m in front if m.candidate is self._start or self._gains(m, before, len(members))
        ]
        if not pool and self._start in known:
            # No member is surely better in anything, so noise alone can have put one ahead.
            pool = front = [known[self._start]]
        pool = pool or front
        winner = pool[compromise(_means(pool), [member.grade for member in pool])]
        if winner.candidate is self._start:
            before = winner
        return Selection(
            winner.candidate, before.passes, winner.passes, True, before.last_step, tuple(front)
        )

    def _measure(self, choices: Sequence[Candidate]) -> dict[Candidate, FreshPasses]:
        """Half of the passes in one order and half in the other, so that drift hits all alike."""
        entrants = _best_first([*choices, self._start] if self._start.trip is None else choices)
        room = self._plan.verify + self._plan.baseline
        each = min(room // max(len(entrants), 1), PASSES_PER_MEMBER[1])
        found: dict[Candidate, FreshPasses] = {}
        with suppress(OutOfSteps):
            for order, count in ((entrants, each - each // 2), (entrants[::-1], each // 2)):
                for entrant in order:
                    self._add_passes(entrant, count, found)
        return found

    def _add_passes(
        self, entrant: Candidate, count: int, found: dict[Candidate, FreshPasses]
    ) -> None:
        # It homes itself if it is known to settle, as other parameters would leave their state.
        if entrant.is_sound and entrant.count > 1 and entrant.value < FAILED:
            self._evaluator.homing.trust(entrant)
        self._evaluator.start_afresh()
        for _ in range(count):
            if entrant.trip is not None:
                return
            if entrant is self._start:
                played = self._drift.measure(Purpose.BASELINE)
            else:
                played = self._evaluator.evaluate(entrant, Purpose.VERIFY)
            if played.is_complete:
                earlier = found[entrant].passes if entrant in found else ()
                found[entrant] = self._evidence(entrant, [*earlier, played])

    def _evidence(self, candidate: Candidate, passes: Sequence[Pass]) -> FreshPasses:
        return FreshPasses(candidate, tuple(passes), self._evaluator.cursor.steps)

    def _is_safe(self, candidate: Candidate) -> bool:
        return candidate.trip is None and candidate.values not in self._evaluator.tripped

    def _gains(self, member: FreshPasses, start: FreshPasses, count: int) -> bool:
        """Whether it is beyond doubt better than the start in some objective.

        Each of the `count` members has a chance of luck, so they share the risk.
        """
        if self._start.trip or not start.passes:
            return True
        risk = RISK_OF_FALSE_GAIN / (len(member.objectives) * max(count - 1, 1))
        for own, former in zip(member.columns, start.columns, strict=True):
            # The test ignores differences that are tiny as grades, but objectives have any unit.
            size = abs(fmean(former)) or 1.0
            if is_better([v / size for v in own], [v / size for v in former], risk):
                return True
        return False


def _best_first(entrants: Sequence[Candidate]) -> list[Candidate]:
    """Sorted by grade, so that a good candidate inherits no integrator state from a poor one."""
    return sorted(entrants, key=lambda entrant: entrant.value)


def _means(members: Sequence[FreshPasses]) -> Floats:
    return np.array([member.objectives for member in members])


def compromise(table: Floats, grades: Sequence[float]) -> int:
    """The row nearest the ideal point after scaling to the ranges (Meyer, eq. 5).

    Rows with a failing grade take part only if there are no others: the far end of a front is
    often a controller that hardly moves, and its figures would set the scale. Nor do those that
    grade far behind the best, as they pay with something that no objective sees.
    """
    rows = _passing(np.arange(len(table)), grades)
    rows = rows[np.array(grades)[rows] <= min(grades) + TOLERATED_GRADES]
    return int(rows[fronts.order(table[rows])[0]])


def portfolio(table: Floats, grades: Sequence[float], count: int) -> list[int]:
    """Up to `count` rows that stand for the front, so that any first few of them do too.

    After the compromise and the best grade comes, again and again, the row that gains most in some
    objective over the nearest one taken. One that pays much for next to nothing comes late.
    """
    if not len(table):
        return []
    leading = fronts.nondominated(table)
    passing = _passing(leading, grades)
    taken = [int(leading[compromise(table[leading], [grades[row] for row in leading])])]
    if count > 1 and (best := int(min(leading, key=lambda row: grades[row]))) not in taken:
        taken.append(best)
    scales = [fronts.scaled(table, table[rows]) for rows in (passing, leading)]
    while len(taken) < min(count, len(table)):
        is_open = len(taken) % OPEN_PLACE == OPEN_PLACE - 1 or set(passing) <= set(taken)
        rows = np.setdiff1d(np.arange(len(table)) if is_open else passing, taken)
        shares = scales[is_open]
        gains = (shares[taken][:, None] - shares[rows]).max(axis=2).min(axis=0)
        taken.append(int(rows[(gains - COST_WEIGHT * shares[rows].sum(axis=1)).argmax()]))
    return taken


def table_of(candidates: Sequence[Candidate]) -> Floats:
    return np.array([candidate.objectives for candidate in candidates])


def portfolio_of(
    candidates: Sequence[Candidate], count: int, table: Floats | None = None
) -> list[Candidate]:
    """Of sound candidates. `table` holds better estimates than their own means."""
    table = table_of(candidates) if table is None else table
    return [candidates[row] for row in portfolio(table, [c.value for c in candidates], count)]


def _passing(rows: Indices, grades: Sequence[float]) -> Indices:
    passing = rows[np.array(grades)[rows] < FAILED]
    return passing if len(passing) else rows
