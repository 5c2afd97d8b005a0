"""`hil choose`: picks a member of a run's front."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass

from hil.core.results import Member, ObjectiveSummary
from hil.execution.stored_run import latest_result, record_errors
from hil.journal import Journal
from hil.tuning.front_query import FrontQuery, pick


@dataclass(frozen=True)
class Choice:
    """The result of `hil choose`. Its JSON keys are explained in docs/guides/trade-offs.md."""

    member: int
    parameters: dict[str, float]
    grade: float
    interval: list[float] | None
    qualified: list[int]
    units: dict[str, str]
    objectives: dict[str, ObjectiveSummary]
    front: list[Member]
    notices: list[str]


def choose(
    run: str | os.PathLike[str],
    best: str | None = None,
    where: str | Sequence[str] | None = None,
    member: int | None = None,
) -> Choice:
    """Pick from a run's front the member that is `best` in one figure, and meets `where`.

    Without `best` it is the compromise. Nothing is played or stored.
    """
    query = FrontQuery.of(best, where, member)
    with Journal(run) as journal, record_errors(journal.path):
        result = latest_result(journal)
        picked = pick(result, query)
        chosen = picked.member
        return Choice(
            member=chosen["member"],
            parameters=chosen["parameters"],
            grade=chosen["grade"],
            interval=chosen["interval"],
            qualified=picked.qualified,
            units=result["units"],
            objectives=result["objectives"],
            front=result["front"],
            notices=[*filter(None, [journal.damage]), *picked.notices],
        )
