"""Who competes: the description of a subpopulation, and the published line-ups (§5.5.2)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from strategies import checks

# Recombination and mutation of the breeder's kinds (Specs. 9 to 12).
BREEDERS = {
    "bm": ("none", "standard"),
    "fr": ("fuzzy", "standard"),
    "blr": ("line", "standard"),
    "pca": ("none", "pca"),
}
KINDS = (*BREEDERS, "es1", "es2")
MINIMUM = 4


@dataclass(frozen=True)
class Entrant:
    """A subpopulation as it enters. `reach` is a share of the longest step that is allowed."""

    kind: str = "fr"
    size: int = 16
    minimum: int | None = None
    consumption: float = 1.0
    parent_factor: float = 1.0
    parents: int | None = None
    survival: str = "elite"
    recombination: str | None = None
    precision: float | None = None
    reach: float | None = None

    def __post_init__(self) -> None:
        checks.one_of("kind", self.kind, KINDS)
        checks.whole_number("minimum", self.least_size, 1)
        checks.positive("minimum", self.least_size, most=self.size)
        checks.positive("consumption", self.consumption)
        checks.positive("parent_factor", self.parent_factor)
        if self.parents is not None:
            checks.point_count("parents", self.parents, 1)
        if self.reach is not None:
            checks.positive("reach", self.reach, most=1)
        if self.kind not in BREEDERS and (self.precision, self.reach) != (None, None):
            raise ValueError(
                f"precision and reach belong to {', '.join(BREEDERS)}, not {self.kind}"
            )

    @property
    def least_size(self) -> int:
        size = checks.point_count("size", self.size, 1)
        return min(MINIMUM, size) if self.minimum is None else self.minimum

    def parents_at(self, size: int) -> int:
        """(5.28) to (5.30), unless the number is fixed."""
        return min(int(self.parents or max(self.parent_factor * math.sqrt(size), 1)), size)


@dataclass(frozen=True)
class Setup:
    """The entrants, and every how many generations they are compared and exchange their best."""

    entrants: tuple[Entrant, ...]
    interval: int = 4
    period: int = 16
    shift: float = 1.0


def ladder(count: int, size: int, precision: float) -> tuple[Entrant, ...]:
    """Breeders whose steps cover ever finer scales, and overlap by one halving (5.31 to 5.33)."""
    reaches = (2.0 ** (rung * (1 - precision)) for rung in range(count))
    return tuple(Entrant(size=size, precision=precision, reach=reach) for reach in reaches)


PUBLISHED = {
    "cbga1": Setup(ladder(4, 16, 9)),
    "cbga2": Setup(
        (
            Entrant("fr", 960, minimum=16, consumption=1 / 16, parent_factor=4, precision=32),
            Entrant("blr", 4, precision=32),
        )
    ),
    "cbga3": Setup(tuple(Entrant(precision=8, reach=8.0**-rung) for rung in range(4)), shift=8),
    "ces": Setup((Entrant("es1", 50), Entrant("es2", 50))),
}


def fitted(budget: int | None, dimension: int, precision: int) -> Setup:
    """cbga1 if the budget allows it; else a coarse and a fine breeder that are compared often."""
    total = math.inf if budget is None else budget // (10 * dimension + 20)
    if total >= 64 and precision >= 32:
        return PUBLISHED["cbga1"]
    size = int(min(max(total // 2, 9), 32))
    return Setup(ladder(2, size, (precision + 1) / 2), interval=2, period=4)


def entrants(described: Sequence[Mapping[str, Any]]) -> tuple[Entrant, ...]:
    """From the caller's tables, one for each subpopulation."""
    if not (
        isinstance(described, Sequence)
        and len(described)
        and all(isinstance(table, Mapping) for table in described)
    ):
        raise ValueError(
            "subpopulations must be a list of tables, such as "
            f"[{{'kind': 'fr', 'size': 8}}, {{'kind': 'es1'}}], not {described!r}"
        )
    for table in described:
        for key in table:
            checks.one_of("key of a subpopulation", key, (field.name for field in fields(Entrant)))
    return tuple(Entrant(**table) for table in described)
