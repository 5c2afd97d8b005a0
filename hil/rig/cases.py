"""The `[cases]` table: several units or load cases that one controller must serve."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal, TypeVar, get_args

import numpy as np

from hil.errors import InputError
from hil.rig.section import merged
from hil.rig.validation import advice, refuse_other_case

K = TypeVar("K")

Rule = Literal["worst", "mean", "each"]
RULE_KEY = "grade"
MOST_CASES = 100


@dataclass(frozen=True)
class Case:
    """One unit or load case, with its whole `[device]` table."""

    name: str
    device: dict[str, Any]
    copy: int | None = None
    """Which of the `copies` of its table it is, from 1."""

    def seed(self, of_run: int) -> int:
        """Copies of the same number are the same unit, so that it can meet several loads."""
        if self.copy is None:
            return of_run
        return int(np.random.SeedSequence([of_run, self.copy]).generate_state(1, np.uint64)[0])


def rule_of(table: Mapping[str, Any] | None) -> Rule:
    given, rules = (table or {}).get(RULE_KEY, "worst"), get_args(Rule)
    if given not in rules:
        raise InputError(
            f"cases.{RULE_KEY}: says how the cases' grades become one, and {given!r:.60} does not; "
            f"{advice(str(given), rules)}"
        )
    rule: Rule = given
    return rule


def cases_of(table: Mapping[str, Any] | None, device: Mapping[str, Any]) -> list[Case]:
    if table is None:
        return []
    cases: dict[str, Case] = {}
    for name in table:
        for case in _copies(name, table[name], device) if name != RULE_KEY else ():
            if cases.setdefault(case.name, case) is not case:
                raise InputError(f"cases: two are called {case.name!r}; rename one")
            if len(cases) > MOST_CASES:
                raise InputError(f"cases: there may be {MOST_CASES} at most; remove some")
    if not cases:
        raise InputError("cases: lists none; add a table [cases.NAME] for each, or remove [cases]")
    return list(cases.values())


def combined(figures: Mapping[K, float], rule: Rule) -> float:
    return fmean(figures.values()) if rule == "mean" else max(figures.values())


def deciding(grades: Mapping[K, float], rule: Rule) -> K:
    """The case that stands for all: the nearest to their combined grade, or the worse of two."""
    grade = combined(grades, rule)
    return min(grades, key=lambda case: (round(abs(grades[case] - grade), 9), -grades[case]))


def _copies(name: str, changes: Any, device: Mapping[str, Any]) -> Iterator[Case]:
    if not isinstance(changes, dict):
        refuse_other_case({name: changes}, RULE_KEY, "cases")
        raise InputError(
            f"cases.{name}: must be a table of the keys that differ from [device]; "
            f"the only other key of [cases] is {RULE_KEY}"
        )
    if not name.strip() or not name.isprintable():
        raise InputError(f"cases: {name!r} is no usable name; rename it")
    for key in ("copies", "driver"):
        refuse_other_case(changes, key, f"cases.{name}")
    own = {key: value for key, value in changes.items() if key != "copies"}
    # Another driver has other keys, so it inherits none.
    is_alike = own.get("driver", device.get("driver")) == device.get("driver")
    table = merged(device, own) if is_alike or "driver" not in device else own
    if "copies" not in changes:
        yield Case(name, table)
        return
    if type(copies := changes["copies"]) is not int or copies < 1:
        raise InputError(
            f"cases.{name}.copies: must be a whole number of at least 1, not {copies!r:.60}"
        )
    for copy in range(1, copies + 1):
        yield Case(f"{name}-{copy}", table, copy)
