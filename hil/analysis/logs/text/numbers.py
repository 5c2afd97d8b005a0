"""Numbers as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.trace import Floats

_CELL = re.compile(
    r"(?:(?P<label>>?[^\W\d][\w .\[\]/%°()]{0,40}?) ?[:=] *)?"
    r"(?P<open>\()?(?P<sign>[-+]?) ?"
    r"(?P<digits>\d{1,3}(?P<mark>[,. '’])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d*)?"  # noqa: RUF001
    r"|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?P<exponent>[eEdD][-+]?\d+)?(?(open)\))(?P<minus>-)?"
    r" ?(?P<unit>(?![eE]$)(?:[^\W\d]|[%°])(?:[^\W\d]|[%°/]){0,7})?"
)
_MISSING = re.compile(r"|[-+]?(?:nan|inf\w*)|n/?a|null|none|-+|\?|#[\w/]+[!?]?|ovf", re.IGNORECASE)
# 1,234 and 1.234 are a little over one, or over a thousand.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def match_number(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        cell = cell.replace("\N{EN DASH}", "-")
    # Printed lists, tuples and dictionaries leave their brackets on the outer cells.
    cell = cell.strip().strip("[]{};").replace('"', "").removeprefix("'").replace("':", ":")
    if cell.count("(") != cell.count(")"):
        cell = cell.strip("()")
    return _CELL.fullmatch(cell) if len(cell) < 400 else None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


@dataclass(frozen=True)
class Notation:
    """How a column spells its numbers: "`label`: 1`grouping`234 `unit`"."""

    grouping: str = ""
    label: str = ""
    unit: str = ""

    def read(self, cells: Sequence[str]) -> Floats:
        if not self.grouping:
            bare = map(self._without_affixes, cells) if self.label or self.unit else cells
            with suppress(ValueError):
                return np.array([float(cell.replace(",", ".")) for cell in bare])
        return np.array([self.read_cell(cell) for cell in cells])

    def _without_affixes(self, cell: str) -> str:
        return cell.strip().removeprefix(self.label).lstrip(" :=").removesuffix(self.unit)

    def read_cell(self, cell: str) -> float:
        """NaN for anything else, and for a number with another label or unit than the column's."""
        if not self.grouping:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        found = match_number(cell)
        if not found or found["unit"] not in (None, self.unit):
            return math.nan
        if found["label"] not in (None, self.label):
            return math.nan
        digits, mark = found["digits"], found["mark"]
        if mark and (
            mark == self.grouping if _is_ambiguous(found) else mark != _decimal_mark(found)
        ):
            digits = digits.replace(mark, "")
        exponent = f"e{found['exponent'][1:]}" if found["exponent"] else ""
        value = float(digits.replace(",", ".") + exponent)
        return -value if found["sign"] == "-" or found["open"] or found["minus"] else value


def notations(columns: Sequence[Sequence[str]]) -> list[Notation]:
    """From sample cells. A column that leaves its decimal mark open takes the file's."""
    matches = [[found for cell in cells if (found := match_number(cell))] for cells in columns]
    in_file = {_decimal_mark(found) for column in matches for found in column} - {""}
    if not in_file:
        groupings = {_grouping(column, in_file) for column in matches}
        in_file = {"," if mark == "." else "." for mark in groupings - {""}}
    return [
        Notation(_grouping(column, in_file), _usual(column, "label"), _usual(column, "unit"))
        for column in matches
    ]


def _is_ambiguous(found: re.Match[str]) -> bool:
    return not found["exponent"] and bool(_AMBIGUOUS.fullmatch(found["digits"]))


def _decimal_mark(found: re.Match[str]) -> str:
    """The mark that this number proves to be the decimal one, if any."""
    marks = [c for c in found["digits"] if c in ".,"]
    if not marks or _is_ambiguous(found):
        return ""
    if marks.count(marks[-1]) > 1:
        return "," if marks[-1] == "." else "."
    return marks[-1]


def _grouping(column: Sequence[re.Match[str]], in_file: set[str]) -> str:
    doubtful = [found for found in column if _is_ambiguous(found)]
    if not doubtful:
        return ""
    mark = doubtful[0]["mark"]
    if in_column := {_decimal_mark(found) for found in column} - {""}:
        return "" if mark in in_column else mark
    if in_file:
        return "" if mark in in_file else mark
    # 998, 999, 1,000 goes on smoothly only if the mark groups thousands.
    whole = [int(found["digits"]) for found in column if found["digits"].isdecimal()]
    largest = max(int(found["digits"].partition(found["mark"])[0]) for found in doubtful)
    return mark if whole and 2 * largest < max(whole) < 1000 else ""


def _usual(column: Sequence[re.Match[str]], part: str) -> str:
    counts = Counter(found[part] or "" for found in column)
    return max(counts, key=counts.__getitem__, default="")
