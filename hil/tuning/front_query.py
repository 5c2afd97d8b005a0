"""Chooses a member of a stored front. Conditions are parsed, and never run as code."""

from __future__ import annotations

import math
import operator
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from hil.core.results import Member, Result
from hil.core.times import SECONDS_IN
from hil.core.wording import significant
from hil.errors import HilError, InputError
from hil.rig.objectives import EXCURSIONS
from hil.rig.requirements import TIMES
from hil.rig.validation import advice
from hil.tuning.front_selection import compromise

_COMPARISONS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}
_CONDITION = re.compile(
    r"(?P<name>.+)(?P<sign>[<>]=?)\s*"
    r"(?P<number>[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)\s*"
    r"(?P<unit>[^\s<>0-9.,][^\s<>]*)?"
)
_MULTIPLES = {"s": SECONDS_IN, "Hz": {"kHz": 1e3}}


class NothingQualifiesError(HilError):
    """No member meets the conditions."""

    exit_status = 1


@dataclass(frozen=True)
class FrontQuery:
    """Which member of a front is wanted. Without any part, it is the default compromise."""

    best: str | None = None
    where: tuple[str, ...] = ()
    member: int | None = None

    @classmethod
    def of(
        cls, best: str | None, where: str | Sequence[str] | None, member: int | None
    ) -> FrontQuery:
        conditions = (where,) if isinstance(where, str) else tuple(where or ())
        if member is not None and (best is not None or conditions):
            raise InputError("--member names one outright; give it without --best and --where")
        return cls(best, conditions, member)


@dataclass(frozen=True)
class Figure:
    """Something that every member has, with a value for each. None means never."""

    name: str
    unit: str
    values: Sequence[float | None]
    intervals: Sequence[Sequence[float] | None] = ()
    is_maximised: bool = False
    is_of_one_case: bool = False

    def at(self, row: int) -> float:
        value = self.values[row]
        return math.inf if value is None else value

    def text(self, row: int) -> str:
        value = self.values[row]
        return "never" if value is None else f"{value:.4g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Condition:
    """One `--where`: a figure, compared with a limit."""

    text: str
    figure: Figure
    sign: str
    limit: float

    def holds(self, row: int) -> bool:
        return bool(_COMPARISONS[self.sign](self.figure.at(row), self.limit))

    def is_in_doubt(self, row: int) -> bool:
        bounds = self.figure.intervals[row] if self.figure.intervals else None
        return not all(_COMPARISONS[self.sign](end, self.limit) for end in bounds or ())

    def nearest(self, rows: Sequence[int]) -> int:
        return (min if "<" in self.sign else max)(rows, key=self.figure.at)


@dataclass(frozen=True)
class FrontSelection:
    """The member that a query has picked."""

    member: Member
    qualified: list[int]
    """The numbers of the members that meet the conditions."""
    notices: list[str]


def pick(result: Result, query: FrontQuery) -> FrontSelection:
    """Raises `NothingQualifiesError`, which says how near the front comes."""
    front: Sequence[Member] = result.get("front", ())
    if not front:
        raise InputError(
            "the result is one parameter set, so there is nothing to choose from; "
            "a rig file with [objectives] gives a front"
        )
    if query.member is not None:
        if query.member not in range(1, len(front) + 1):
            raise InputError(f"--member: there is no {query.member}; choose from 1 to {len(front)}")
        return FrontSelection(front[query.member - 1], [query.member], [])
    figures = _figures(result)
    aim = None if query.best is None else _named("--best", query.best, figures)[0]
    conditions = [_parse(text, figures) for text in query.where]
    rows = _qualified(conditions, len(front))
    row = _compromise(result, rows) if aim is None else _best(aim, rows)
    notices = [
        f"{condition.text} holds on average, but its 95 % interval reaches past the limit"
        for condition in conditions
        if condition.is_in_doubt(row)
    ]
    notices += [
        f"{condition.text} was checked only on the case that decides each pass's grade; "
        f"make {condition.figure.name} an objective to cover them all"
        for condition in conditions
        if condition.figure.is_of_one_case
    ]
    return FrontSelection(front[row], [row + 1 for row in rows], notices)


def as_result(result: Result, member: Member) -> Result:
    """The result as it would be if this member were the default."""
    known: Mapping[str, Any] = member
    own = {key: known[key] for key in member.keys() & result.keys() - {"objectives"}}
    changed = {"improved": not member["is_start"], "member": member["member"]}
    return cast(Result, {**result, **own, **changed})


def queried_result(result: Result, query: FrontQuery) -> tuple[Result, list[str]]:
    """For commands that use a result: that of the wanted member, and notices about it."""
    if query == FrontQuery():
        return result, []
    picked = pick(result, query)
    return as_result(result, picked.member), picked.notices


def _figures(result: Result) -> list[Figure]:
    """Where two have the same name, the earlier is meant."""
    front = result["front"]
    figures = []
    for name, objective in result["objectives"].items():
        estimates = [member["objectives"][name] for member in front]
        values: list[float | None] = [estimate["value"] for estimate in estimates]
        intervals = [estimate["interval"] for estimate in estimates]
        figures.append(Figure(name, objective["unit"], values, intervals, objective["maximised"]))
    figures.append(Figure("grade", "", [m["grade"] for m in front], [m["interval"] for m in front]))
    for name in front[0]["features"]:
        unit = "%" if name in EXCURSIONS else "s" if name in TIMES else ""
        values = [member["features"][name] for member in front]
        figures.append(Figure(name, unit, values, is_of_one_case=len(result["cases"]) > 1))
    for name, unit in result["units"].items():
        figures.append(Figure(name, unit, [member["parameters"][name] for member in front]))
    return figures


def _named(flag: str, name: str, figures: Sequence[Figure]) -> list[Figure]:
    if found := [figure for figure in figures if figure.name == name.strip()]:
        return found
    known = dict.fromkeys(figure.name for figure in figures)
    raise InputError(f"{flag}: the members have no {name.strip()!r:.60}; {advice(name, known)}")


def _parse(text: str, figures: Sequence[Figure]) -> Condition:
    parts = _CONDITION.fullmatch(text := text.strip())
    is_known = parts and any(figure.name == parts["name"].strip() for figure in figures)
    if parts is None or (not is_known and re.search("[<>]", parts["name"])):
        raise InputError(
            f"--where: {text!r:.60} is not one name, then <, <=, > or >=, then a number; "
            'write "overshoot<2%" in quotes, and give each condition its own --where'
        )
    named, unit = _named("--where", parts["name"], figures), parts["unit"] or ""
    for figure in named:
        factors = {"": 1.0, figure.unit: 1.0, **_MULTIPLES.get(figure.unit, {})}
        if unit in factors:
            limit = significant(float(parts["number"]) * factors[unit], 15)
            return Condition(text, figure, parts["sign"], limit)
    proper = f"is in {named[0].unit}" if named[0].unit else "has no unit"
    raise InputError(f"--where: {named[0].name} {proper}, so {unit!r:.20} does not fit; correct it")


def _qualified(conditions: Sequence[Condition], count: int) -> list[int]:
    rows = list(range(count))
    for index, condition in enumerate(conditions):
        if not (left := [row for row in rows if condition.holds(row)]):
            nearest = condition.nearest(rows)
            wanted = " and ".join(earlier.text for earlier in conditions[: index + 1])
            raise NothingQualifiesError(
                f"no member has {wanted}; the nearest is member {nearest + 1}, with "
                f"{condition.figure.name} {condition.figure.text(nearest)}. Loosen the limit, or "
                "search on with `hil resume --budget`"
            )
        rows = left
    return rows


def _best(figure: Figure, rows: Sequence[int]) -> int:
    return (max if figure.is_maximised else min)(rows, key=figure.at)


def _compromise(result: Result, rows: Sequence[int]) -> int:
    members = [result["front"][row] for row in rows]
    if len(members) == len(result["front"]):
        return next(row for row in rows if members[row]["is_default"])
    signs = {name: -1 if aim["maximised"] else 1 for name, aim in result["objectives"].items()}
    table = [
        [sign * m["objectives"][name]["value"] for name, sign in signs.items()] for m in members
    ]
    return rows[compromise(np.array(table), [member["grade"] for member in members])]
