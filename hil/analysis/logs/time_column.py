"""Finds the column that holds time, and its unit."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, hint, time_unit_of
from hil.analysis.logs.table import Column
from hil.errors import InputError

# Unix time from 2001 to 2096, in seconds.
EPOCH = (1e9, 4e9)
_SPREADSHEET_DAYS = (36526, 73051)


def find_time(columns: Sequence[Column]) -> Column | None:
    """A column that its name or its stamps mark as time. The finest one wins."""
    found = [c for c in columns if c.kind != "number" or hint(c.name) is Hint.TIME]
    found = [with_date(column, columns) for column in found if advances(column)]
    # By habit a small t is time, even where a solver varies its step.
    found = [column for column in found if column.name == "t" or _trust(column)[0]]
    return max(found, key=_trust, default=None)


def guess_time(columns: Sequence[Column]) -> Column | None:
    """A column that its even pace alone marks as time."""
    unnamed = [c for c in columns if hint(c.name) in (Hint.NONE, Hint.INDEX)]
    even = [c for c in unnamed if is_even(c.values) and not _counts_rows(c.values)]
    return next((c for c in even if hint(c.name) is Hint.NONE or not _is_whole(c.values)), None)


def with_date(column: Column, columns: Sequence[Column]) -> Column:
    dates = [other for other in columns if other.kind == "date"]
    if column.kind == "clock" and dates:
        return replace(column, values=column.values + dates[0].values, kind="stamp")
    return column


def is_even(values: Floats) -> bool:
    steps = _steps(values)
    if len(steps) < 2:
        return False
    low, high = np.percentile(steps * np.sign(np.median(steps)), [10, 90])
    return bool(0 < high <= 3 * low)


def is_bookkeeping(column: Column) -> bool:
    """Whether it is a further clock or a row counter, and so no signal."""
    if column.kind != "number":
        return True
    named = hint(column.name)
    if named is Hint.TIME and advances(column) and _trust(column)[0]:
        return True
    if named is Hint.INDEX:
        return is_even(column.values)
    return named is Hint.NONE and _counts_rows(column.values)


def unit_of(column: Column, must_know: bool) -> tuple[str, str | None]:
    """A key of `SECONDS_PER`, and a note if it is assumed."""
    if column.kind != "number":
        return "s", None
    if stated := time_unit_of(column.unit) or time_unit_of(column.name):
        return stated, None
    values = column.values[np.isfinite(column.values)]
    middle = float(np.median(values)) if len(values) else 0.0
    step = float(np.median(np.abs(np.diff(values)))) if len(values) > 1 else 0.0
    advice = "If it is another, give --time-unit."
    for unit, per_second in (("s", 1.0), ("ms", 1e3), ("us", 1e6), ("ns", 1e9)):
        # Whole numbers of this size, far apart, are rather a counter of microseconds.
        if EPOCH[0] < middle / per_second < EPOCH[1] and (unit != "s" or step < 100):
            return unit, f"Time has no unit; it looks like Unix time in {unit}. {advice}"
    is_dated = "dat" in column.name.lower() or 0 < step < 5e-5
    if is_dated and _SPREADSHEET_DAYS[0] < middle < _SPREADSHEET_DAYS[1]:
        return "d", f"Time has no unit; it looks like a spreadsheet's days. {advice}"
    if re.search("sample|tick|count|cycle", f"{column.name} {column.unit}".lower()) and step == 1:
        raise InputError(f"{column.label} counts rows; give their period with --dt SECONDS")
    if _is_whole(values) and step > 1:
        if must_know:
            raise InputError(
                f"{column.label} looks like time, but rises by {step:g} a row in an unknown unit; "
                "give --time-unit (s, ms, us) or --dt SECONDS"
            )
        advice = f"It rises by {step:g} a row: if those are ms, give --time-unit ms."
    return "s", f"Time has no unit; seconds are assumed. {advice}"


def _steps(values: Floats) -> Floats:
    return np.diff(values[np.abs(values) < 1e30][:200_000])


def _is_whole(values: Floats) -> bool:
    steps = _steps(values)
    return bool((steps == steps.round()).all())


def _counts_rows(values: Floats) -> bool:
    steps = _steps(values)
    return len(steps) > 1 and bool(max((steps == 1).mean(), (steps == -1).mean()) > 0.9)


def advances(column: Column) -> bool:
    steps = _steps(column.values)
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    if column.kind == "number" and down > up:
        return is_even(column.values)
    return max(up, down) > 0 and min(up, down) <= 0.1 * max(up, down) + (up > 3)


def _trust(column: Column) -> tuple[bool, float, bool]:
    """A "T" may be a temperature that only rises: unlike time, it does so at no even pace."""
    steps = _steps(column.values)
    has_unit = column.kind != "number" or bool(time_unit_of(f"{column.name} {column.unit}"))
    is_terse = len(column.name.partition(" ")[0].rstrip("0123456789_")) <= 2
    is_sure = has_unit or not is_terse or is_even(column.values)
    return is_sure, round(float((steps != 0).mean()), 1), has_unit
