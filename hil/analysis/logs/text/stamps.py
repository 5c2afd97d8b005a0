"""Dates and times of day, a column at a time.

Stamps that differ only in their digits share a shape. Each shape is matched once, and its digits
are then read for all rows together, many times faster than `strptime` reads them one by one.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.table import Kind

DAY = 86400.0
LONGEST = 48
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


def stamp_kind(cell: str) -> Kind | None:
    found = _match(re.sub(r"[0-9]", "0", cell)) if len(cell) < LONGEST else None
    if found is None:
        return None
    return "clock" if "year" not in found.groupdict() else "stamp" if found["minutes"] else "date"


def read_stamps(cells: Sequence[str] | NDArray[np.str_]) -> Floats:
    """Seconds in two columns: if 01/02 puts the day first, and if it puts the month first."""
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
