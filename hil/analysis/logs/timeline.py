"""Puts the columns of a table on a time axis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.logs import time_column
from hil.analysis.logs.clock import Axis, mend
from hil.analysis.logs.names import SECONDS_PER, Hint, hint, look_up
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import Column, Sampling, Table, listing
from hil.errors import InputError

# Instruments write 9.9e37 for a value beyond their range.
OVERFLOW = 1e37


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
    if named := time_column.find_time(columns):
        return _by_column(columns, named, unit, is_guess=False)
    if table.sampling:
        return _evenly(columns, table.sampling, "stated in the file")
    if guessed := time_column.guess_time(columns):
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
    clock, note = time_column.with_date(clock, columns), None
    if unit is None:
        unit, note = time_column.unit_of(clock, must_know=is_guess)
    elif clock.kind != "number":
        raise InputError(f"{clock.label} holds clock times, which need no --time-unit")

    def axis_of(column: Column) -> Axis:
        axis = mend(column.values, SECONDS_PER[unit], column.kind != "number")
        is_mostly_lost = 4 * len(axis.time) < np.isfinite(column.values).sum()
        if is_mostly_lost or not time_column.advances(column):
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
    is_time = [hint(c.name) is Hint.TIME and time_column.is_even(c.values) for c in columns]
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
