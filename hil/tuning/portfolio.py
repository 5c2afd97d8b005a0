"""Picks among points with several objectives. A table has a row for each, and is minimised."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fuzzy_quality.rules import FAILED
from fuzzy_quality.trace import Floats
from hil.execution.candidate import Candidate
from strategies import fronts

# One place in this many is open to points that fail the requirements, while others meet them.
OPEN_PLACE = 3
# Of two that gain about as much, the one that gives less away elsewhere is taken.
THRIFT = 0.05
# The default lies within this many grades of the best member.
TOLERATED_GRADES = 2.0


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
        taken.append(int(rows[(gains - THRIFT * shares[rows].sum(axis=1)).argmax()]))
    return taken


def table_of(candidates: Sequence[Candidate]) -> Floats:
    return np.array([candidate.objectives for candidate in candidates])


def portfolio_of(
    candidates: Sequence[Candidate], count: int, table: Floats | None = None
) -> list[Candidate]:
    """Of sound candidates. `table` holds better estimates than their own means."""
    table = table_of(candidates) if table is None else table
    return [candidates[row] for row in portfolio(table, [c.value for c in candidates], count)]


def _passing(rows: fronts.Indices, grades: Sequence[float]) -> fronts.Indices:
    passing = rows[np.array(grades)[rows] < FAILED]
    return passing if len(passing) else rows
