"""What every reader returns: named columns of numbers, with no role yet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from fuzzy_quality.trace import Floats
from hil.errors import InputError

MOST_VALUES = 40_000_000
MOST_COLUMNS = 2_000

# "clock" is a time of day and "stamp" a date with one. They and "date" are held as seconds.
Kind = Literal["number", "clock", "date", "stamp", "text"]


@dataclass(frozen=True, eq=False)
class Column:
    """One series of a log, with NaN for a missing value.

    `time` is set if it has its own time axis. The values of a text column are places in `labels`.
    """

    index: int
    name: str
    unit: str
    values: Floats
    kind: Kind = "number"
    time: Column | None = None
    labels: Sequence[str] = ()

    @property
    def label(self) -> str:
        if self.index < 0:  # it comes from a flag, and not from the file
            return f"--{self.name} {self.values[-1]:g}"
        return f"column {self.index} `{self.name:.60}`" if self.name else f"column {self.index}"


@dataclass(frozen=True)
class Sampling:
    """An even time axis that the file states instead of listing it."""

    start: float
    period: float


@dataclass(frozen=True, eq=False)
class Table:
    """The columns of a log. `dropped` is the share of its rows that could not be read."""

    format: str
    columns: Sequence[Column]
    notes: Sequence[str] = ()
    sampling: Sampling | None = None
    dropped: float = 0.0


def seconds(values: Floats) -> Column:
    """The time axis of a column whose format gives it in seconds."""
    return Column(0, "", "s", values)


def check_size(values: int, columns: int) -> None:
    if values > MOST_VALUES or columns > MOST_COLUMNS:
        raise InputError(
            f"more than the limit of {MOST_VALUES:,} values or {MOST_COLUMNS:,} columns; "
            "export fewer signals or a shorter stretch"
        )


def listing(columns: Sequence[Column], most: int = 8) -> str:
    more = f" and {len(columns) - most} more" if len(columns) > most else ""
    return ", ".join(column.label for column in columns[:most]) + more
