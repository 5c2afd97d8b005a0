"""`choose`."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hil.errors import InputError
from hil.journal import Journal
from hil.journal.queries import record_errors
from hil.loop.front.choice import Wish, as_result, pick


@dataclass(frozen=True)
class Choice:
    """The fields are the keys of `hil choose --json`, and are explained in docs/trade-offs.md."""

    member: int
    parameters: dict[str, float]
    grade: float
    interval: list[float] | None
    qualified: list[int]
    units: dict[str, str]
    objectives: dict[str, dict[str, Any]]
    front: list[dict[str, Any]]
    notices: list[str]


def choose(
    run: str | os.PathLike[str],
    best: str | None = None,
    where: str | Sequence[str] | None = None,
    member: int | None = None,
) -> Choice:
    """Pick from a run's front: the `best` in one figure, among those that meet `where`.

    Without `best` it is the compromise. Nothing is played or stored.
    """
    wish = Wish.of(best, where, member)
    with Journal(run) as journal, record_errors(journal.path):
        result = latest_result(journal)
        picked = pick(result, wish)
        return Choice(
            **{key: picked.member[key] for key in ("member", "parameters", "grade", "interval")},
            qualified=picked.qualified,
            units=result["units"],
            objectives=result["objectives"],
            front=result["front"],
            notices=[*filter(None, [journal.damage]), *picked.notices],
        )


def latest_result(journal: Journal) -> Mapping[str, Any]:
    if results := journal.events("result"):
        return results[-1].data
    cause = f"{journal.damage}, but no" if journal.damage else f"{journal.path}: the run has no"
    raise InputError(f"{cause} result yet; finish it with `hil resume`")


def wished_result(result: Mapping[str, Any], wish: Wish) -> tuple[Mapping[str, Any], list[str]]:
    """For commands that use a result: that of the wished member, and notices about it."""
    if wish == Wish():
        return result, []
    picked = pick(result, wish)
    return as_result(result, picked.member), picked.notices
