"""Finds the time of a table and its unit, and puts the columns on that axis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.clock import Axis, mend
from hil.analysis.logs.names import SECONDS_PER, Hint, hint, look_up, time_unit_of
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import Column, Sampling, Table, listing
from hil.errors import InputError

# Instruments write 9.9e37 for a value beyond their range.
OVERFLOW = 1e37
# Unix time from 2001 to 2096, in seconds.
EPOCH = (1e9, 4e9)
_SPREADSHEET_DAYS = (36526, 73051)


@dataclass(frozen=True, eq=False)
class Timeline:
    """`source` says in words where time comes from. `origin` was subtracted from it."""

    signals: Sequence[Signal]
    source: str
    column: Column | None
    origin: float
    restarts: Sequence[float]
    notes: Sequence[str]


def place_in_time(
    table: Table, time: str | int | None = None, dt: float | None = None, unit: str | None = None
) -> Timeline:
    columns = table.columns
    if any(column.time is not None for column in columns):
        if time is not None or dt is not None or unit is not None:
            raise InputError("its signals carry their own time; drop --time, --dt and --time-unit")
        own = [(c, mend(c.time, 1.0)) for c in columns if c.time is not None]
        return _assemble(own, "each signal's own time stamps", None, [])
    if dt is not None:
        return _evenly(columns, Sampling(0.0, dt), "--dt")
    if time is not None:
        return _by_column(columns, look_up(columns, time, "--time"), unit, is_guess=False)
    if named := find_time(columns):
        return _by_column(columns, named, unit, is_guess=False)
    if table.sampling:
        return _evenly(columns, table.sampling, "stated in the file")
    if guessed := guess_time(columns):
        return _by_column(columns, guessed, unit, is_guess=True)
    raise InputError(
        f"no time among {listing(columns)}; give the sampling period with --dt SECONDS, "
        "or name the column with --time COL"
    )


def _evenly(columns: Sequence[Column], sampling: Sampling, why: str) -> Timeline:
    rows = np.arange(len(columns[0].values))
    axis = Axis(sampling.start + sampling.period * rows, rows)
    source = f"{sampling.period:g} s a row ({why})"
    return _assemble([(column, axis) for column in columns], source, None, [])


def _by_column(
    columns: Sequence[Column], clock: Column, unit: str | None, is_guess: bool
) -> Timeline:
    clock, note = with_date(clock, columns), None
    if unit is None:
        unit, note = unit_of(clock, must_know=is_guess)
    elif clock.kind != "number":
        raise InputError(f"{clock.label} holds clock times, which need no --time-unit")

    def axis_of(column: Column) -> Axis:
        axis = mend(column.values, SECONDS_PER[unit], column.kind != "number")
        is_mostly_lost = 4 * len(axis.time) < np.isfinite(column.values).sum()
        if is_mostly_lost or not advances(column):
            raise InputError(f"{column.label} does not advance as time does; give --time or --dt")
        return axis

    if _has_paired_times(columns):
        pairs = [(c, axis_of(t)) for t, c in zip(columns[::2], columns[1::2], strict=True)]
        source = f"the column before each signal, in {unit}"
    else:
        axis = axis_of(clock)
        pairs = [(column, axis) for column in columns if column.index != clock.index]
        source = f"{clock.label}, {f'in {unit}' if clock.kind == 'number' else 'as clock times'}"
    return _assemble(pairs, source, clock, [note] if note else [], from_first=unit == "d")


def _has_paired_times(columns: Sequence[Column]) -> bool:
    is_time = [hint(c.name) is Hint.TIME and is_even(c.values) for c in columns]
    return len(columns) >= 4 and is_time == [True, False] * (len(columns) // 2)


def _assemble(
    pairs: Sequence[tuple[Column, Axis]],
    source: str,
    clock: Column | None,
    notes: list[str],
    from_first: bool = False,
) -> Timeline:
    axes = [axis for axis in dict.fromkeys(axis for _, axis in pairs) if len(axis.time)]
    first = min((float(axis.time[0]) for axis in axes), default=0.0)
    is_absolute = from_first or first > 1e8 or (clock is not None and clock.kind != "number")
    origin = first if is_absolute else 0.0
    for axis in axes if is_absolute else ():
        # Beyond the microsecond, the difference of two dates is rounding noise.
        axis.time = (axis.time - origin).round(6)
        axis.keep(np.diff(axis.time, append=np.inf) > 0)
    signals = [signal for column, axis in pairs if (signal := _signal(column, axis))]
    if not signals:
        raise InputError("holds no signal beside time")
    longest = max(axes, key=lambda axis: len(axis.time))
    return Timeline(
        signals,
        f"{source}, from the first row" if is_absolute else source,
        clock,
        origin,
        [round(restart - origin, 6) if is_absolute else restart for restart in longest.restarts],
        [*notes, *longest.notes],
    )


def _signal(column: Column, axis: Axis) -> Signal | None:
    is_untouched = len(axis.rows) == len(column.values) and (np.diff(axis.rows) == 1).all()
    values = column.values if is_untouched else column.values[axis.rows]
    present = np.abs(values) < OVERFLOW
    if column.kind != "number" or not present.any():
        return None
    if present.all():
        return Signal(column, axis.time, values)
    return Signal(column, axis.time[present], values[present], int((~present).sum()))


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
