"""Numbers, dates and times of day, as people and spreadsheets spell them."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.table import Kind

_CELL = re.compile(
    r"(?:(?P<label>>?[^\W\d][\w .\[\]/%°()]{0,40}?) ?[:=] *)?"
    r"(?P<open>\()?(?P<sign>[-+]?) ?"
    r"(?P<digits>\d{1,3}(?P<mark>[,. '’])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d*)?"  # noqa: RUF001
    r"|\d+(?:[.,]\d*)?|[.,]\d+)"
    r"(?P<exponent>[eEdD][-+]?\d+)?(?(open)\))(?P<minus>-)?"
    r" ?(?P<unit>(?![eE]$)(?:[^\W\d]|[%°])(?:[^\W\d]|[%°/]){0,7})?"
)
# In capitals only, the words that also serve as names of columns.
_ON, _OFF = "(?i:on|true)|HIGH|EIN|WAHR", "(?i:off|false)|LOW|AUS|FALSCH"
SWITCH = f"{_ON}|{_OFF}"
_SWITCH = re.compile(rf"[\s\"']*(?:(?P<on>{_ON})|{_OFF})[\s\"']*")
_MISSING = re.compile(r"|[-+]?(?:nan|inf\w*)|n/?a|null|none|-+|\?|#[\w/]+[!?]?|ovf", re.IGNORECASE)
# 1,234 and 1.234 are a little over one, or over a thousand.
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
DAY = 86400.0
LONGEST = 48
# The sample lines' cells are looked at again for each separator, and for each column.
CACHED_CELLS = 1 << 14
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATES = (
    r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
    r"(?P<first>\d\d?)(?P<mark>[-/.])(?P<second>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)",
    r"(?P<day>\d\d?)[- ](?P<name>[a-z]{3,9})[- ,]+(?P<year>\d{4}|\d\d)",
    r"(?:[a-z]{3,9},? )?(?P<name>[a-z]{3,9})\.? +(?P<day>\d\d?)[,.]? (?P<year>\d{4})",
)
_CLOCK = (
    r"(?:(?P<hours>\d{1,4}):)?(?P<minutes>\d\d?):(?P<seconds>\d\d?)(?:[.,:](?P<fraction>\d{1,9}))?"
    r"\s?(?P<half>[ap]m)? ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<east>\d\d):?(?P<east_minutes>\d\d)?)?"
)
_PATTERNS = [
    re.compile(rf"\s*\[?{pattern}\]?\s*", re.IGNORECASE)
    for pattern in (_CLOCK, *(rf"{date}(?:(?:[t_]|[,.]? +){_CLOCK})?" for date in _DATES))
]


@lru_cache(maxsize=CACHED_CELLS)
def match_number(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
        cell = cell.replace("\N{EN DASH}", "-")
    # Printed lists, tuples and dictionaries leave their brackets on the outer cells.
    cell = cell.strip().strip("[]{};").replace('"', "").removeprefix("'").replace("':", ":")
    if cell.count("(") != cell.count(")"):
        cell = cell.strip("()")
    return _CELL.fullmatch(cell) if len(cell) < 400 else None


def is_number(cell: str) -> bool:
    return bool(match_number(cell) or _SWITCH.fullmatch(cell))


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
        known = {cell: self.read_cell(cell) for cell in set(cells)}
        return np.array([known[cell] for cell in cells])

    def _without_affixes(self, cell: str) -> str:
        return cell.strip().removeprefix(self.label).lstrip(" :=").removesuffix(self.unit)

    def read_cell(self, cell: str) -> float:
        """NaN for anything else, and for a number with another label or unit than the column's."""
        if not self.grouping:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass
        if switch := _SWITCH.fullmatch(cell):
            return float(bool(switch["on"]))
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


def stamp_kind(cell: str) -> Kind | None:
    found = _match(re.sub(r"[0-9]", "0", cell)) if len(cell) < LONGEST else None
    if found is None:
        return None
    return "clock" if "year" not in found.groupdict() else "stamp" if found["minutes"] else "date"


def read_stamps(cells: Sequence[str] | NDArray[np.str_]) -> Floats:
    """Seconds in two columns: if 01/02 puts the day first, and if it puts the month first.

    Stamps that differ only in their digits share a shape. Each shape is matched once, and its
    digits are read for all rows together, many times faster than `strptime` reads them.
    """
    codes = np.array(cells, dtype=f"U{LONGEST}").view(np.uint32).reshape(-1, LONGEST)
    digits = codes - np.uint32(ord("0"))
    shapes = np.where(digits < 10, np.uint32(ord("0")), codes).view(f"U{LONGEST}").ravel()
    seconds = np.full((len(shapes), 2), np.nan)
    for shape in set(shapes.tolist()):
        if found := _match(shape):
            rows = shapes == shape
            seconds[rows] = _seconds(found, digits[rows, : len(shape)])
    return seconds


def settle_order(readings: Floats) -> tuple[Floats, str | None]:
    """The reading that fits more rows or else spans less time, and a note if that is a guess."""
    valid = np.isfinite(readings).sum(axis=0)
    if valid[0] != valid[1] or not valid[0]:
        return readings[:, valid.argmax()].copy(), None
    spans = np.nanmax(readings, axis=0) - np.nanmin(readings, axis=0)
    order = int(spans.argmin())
    note = f"Dates are read with the {('day', 'month')[order]} first, which gives the shorter log."
    return readings[:, order].copy(), note if abs(spans[0] - spans[1]) > 1 else None


@lru_cache(maxsize=1024)
def _match(shape: str) -> re.Match[str] | None:
    found = next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)
    name = found.groupdict().get("name") if found else None
    return None if name and name[:3].lower() not in _MONTHS else found


def _seconds(found: re.Match[str], digits: NDArray[np.uint32]) -> Floats:
    parts = found.groupdict()

    def number(part: str) -> Floats:
        start, end = found.span(part)
        return digits[:, start:end] @ 10.0 ** np.arange(end - start)[::-1]

    hours = number("hours")
    if parts["half"]:
        hours = hours % 12 + 12 * (parts["half"].lower() == "pm")
    east = (3600 * number("east") + 60 * number("east_minutes")) * (-1) ** (parts["sign"] == "-")
    clock = 3600 * hours + 60 * number("minutes") + number("seconds") - east
    clock += number("fraction") / 10 ** len(parts["fraction"] or "")
    if "year" not in parts:
        return np.column_stack([clock, clock])
    year = number("year") + 2000 * (len(parts["year"]) == 2)
    if "first" in parts:
        first, second = number("first"), number("second")
        dates = [_date(year, second, first), _date(year, first, second)]
    elif "name" in parts:
        month = np.full_like(year, _MONTHS.index(parts["name"][:3].lower()) + 1)
        dates = [_date(year, month, number("day"))] * 2
    else:
        dates = [_date(year, number("month"), number("day"))] * 2
    return np.column_stack([date + clock for date in dates])


def _date(year: Floats, month: Floats, day: Floats) -> Floats:
    months = (12 * (year - 1970) + month - 1).astype(np.int64).astype("datetime64[M]")
    days = months.astype("datetime64[D]").astype(np.int64) + day - 1
    return np.where((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31), days * DAY, np.nan)
