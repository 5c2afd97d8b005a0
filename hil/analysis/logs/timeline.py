"""Finds the time of a table and its unit, and puts the columns on that axis."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.clock import Axis, mend
from hil.analysis.logs.long_format import split_by_tag
from hil.analysis.logs.names import SECONDS_PER, Hint, hint, look_up, time_unit_of, words
from hil.analysis.logs.signals import Signal
from hil.analysis.logs.table import Column, Sampling, Table, listing
from hil.errors import InputError

# Instruments write 9.9e37 for a value beyond their range.
OVERFLOW = 1e37
# Unix time from 2001 to 2096, in seconds.
EPOCH = (1e9, 4e9)
# Of the rows. Where time is counted in rows, each one that is lost shifts it.
MOST_DROPPED, MOST_DROPPED_UNTIMED = 0.25, 0.05
_SPREADSHEET_DAYS = (36526, 73051)


@dataclass(frozen=True, eq=False)
class TimedSignals:
    """The signals of a log, placed in time.

    `source` says in words where time comes from. `origin` was subtracted from it.
    """

    signals: Sequence[Signal]
    source: str
    column: Column | None
    origin: float
    restarts: Sequence[float]
    notes: Sequence[str]


def place_in_time(
    table: Table, time: str | int | None = None, dt: float | None = None, unit: str | None = None
) -> TimedSignals:
    own = [column for column in table.columns if column.time]
    shared = [column for column in table.columns if not column.time]
    if not shared and (time is not None or dt is not None):
        raise InputError("its signals carry their own time; drop --time and --dt")
    if own and dt is not None:
        raise InputError(f"--dt cannot time {listing(own)}, as it has its own; drop --dt")
    sampling = table.sampling if dt is None else Sampling(0.0, dt)
    clock = (
        find_time(shared) if time is None else with_date(look_up(shared, time, "--time"), shared)
    )
    is_guess = clock is None and sampling is None
    clock = guess_time(shared) if is_guess else clock
    signals = split_by_tag(shared, clock)
    notes = [f"The rows are split by their tags into {listing(signals)}."] if signals else []
    is_counted = dt is not None or clock is None
    if table.dropped > (MOST_DROPPED_UNTIMED if is_counted else MOST_DROPPED):
        raise InputError(
            f"{100 * table.dropped:.0f} % of its rows have another number of cells than the rest, "
            "too many to leave out; keep one table in a file"
        )
    if clock and dt is None:
        if not advances(clock):
            raise InputError(f"{clock.label} does not advance as time does; give --time or --dt")
        paired = None if signals or time is not None else _with_paired_times(shared)
        signals = signals or paired or _with_clock(shared, clock)
        place = "the column beside each signal" if paired else clock.label
        return _by_clocks([*signals, *own], place, clock, unit, is_guess, notes)
    if own and not (sampling and shared):
        notes += [f"Left out, as it has no time: {listing(shared)}."] if shared else []
        return _by_clocks(own, "each signal's own time stamps", None, unit, False, notes)
    if sampling is None:
        raise InputError(
            f"no time among {listing(signals or shared)}; give the sampling period with "
            "--dt SECONDS, or name the column with --time COL"
        )
    rows = {length: np.arange(length) for length in {len(c.values) for c in signals or shared}}
    axes = {length: Axis(sampling.start + sampling.period * r, r) for length, r in rows.items()}
    if len(axes) > 1 and max(axes) > 1.02 * min(axes) + 1:
        raise InputError(
            "its signals differ in their number of rows; name their time with --time COL"
        )
    pairs = [(column, axes[len(column.values)]) for column in signals or shared]
    pairs += [(column, mend(column.time.values, 1.0)) for column in own if column.time]
    why = "stated in the file" if dt is None else "--dt"
    return _assemble(pairs, f"{sampling.period:g} s a row ({why})", None, notes)


def _with_clock(columns: Sequence[Column], clock: Column) -> list[Column]:
    """Signals that take turns in rows of one time, or follow each other, keep their own rows."""
    present = {
        c: np.isfinite(c.values) for c in columns if c.index != clock.index and c.kind != "text"
    }
    stamps = clock.values.clip(-OVERFLOW, OVERFLOW)
    steps = np.diff(stamps, append=np.inf)
    repeats = steps == 0
    in_sequence = (steps < 0).any() and not any(
        (np.diff(stamps[rows]) < 0).any() for rows in present.values()
    )
    timed = []
    for column, rows in present.items():
        takes_turns = rows.mean() < 0.7 and (repeats.mean() > 0.1 or rows[repeats].any())
        if in_sequence or takes_turns:
            time = replace(clock, values=clock.values[rows])
            timed.append(replace(column, values=column.values[rows], time=time))
        else:
            timed.append(replace(column, time=clock))
    return timed


def _with_paired_times(columns: Sequence[Column]) -> list[Column] | None:
    """Each signal with the time column before it, or after it, if the table has several."""
    order = [column for column in columns if column.kind not in ("date", "text")]
    clocks = [c for c in order if _is_named_time(c) and advances(c)]
    if len(clocks) < 2 or len({clock.kind for clock in clocks}) > 1:
        return None
    order = order if order[0] in clocks else order[::-1]
    pattern = "".join("t" if column in clocks else "y" for column in order)
    overlap = max(np.nanmin(c.values) for c in clocks) < min(np.nanmax(c.values) for c in clocks)
    spans = [np.nanmax(c.values) - np.nanmin(c.values) for c in clocks]
    is_uneven = len({int(np.isfinite(c.values).sum()) for c in clocks}) > 1
    is_regular = re.fullmatch(r"(ty+)\1+", pattern) and max(spans) < 50 * min(spans)
    if not overlap or not re.fullmatch("(ty+)+", pattern) or not (is_regular or is_uneven):
        return None
    timed, clock = [], order[0]
    for column in order:
        clock = column if column in clocks else clock
        timed += [] if column is clock else [replace(column, time=clock)]
    return sorted(timed, key=lambda column: column.index)


def _by_clocks(
    columns: Sequence[Column],
    place: str,
    clock: Column | None,
    unit: str | None,
    is_guess: bool,
    notes: list[str],
) -> TimedSignals:
    """Every column has its `time`. One without a unit is in that of `clock`, or of the longest."""
    times = list(dict.fromkeys(column.time for column in columns if column.time))
    if not times:
        raise InputError("holds no signal beside time")
    main = clock or max(times, key=lambda time: len(time.values))
    if unit is not None and main.kind != "number":
        raise InputError(f"{main.label} holds clock times, which need no --time-unit")
    usual, note = (unit, None) if unit else unit_of(main, must_know=is_guess)
    axes = {}
    for time in times:
        scale = SECONDS_PER[unit or _stated_unit(time) or usual]
        axes[time] = mend(time.values, scale, time.kind != "number")
        if 4 * len(axes[time].time) < np.isfinite(time.values).sum():
            raise InputError(f"{time.label} does not advance as time does; give --time or --dt")
    restarts = {len(axis.restarts) for axis in axes.values()}
    if len(restarts) > 1 or (any(restarts) and len({len(a.time) for a in axes.values()}) > 1):
        raise InputError("time starts again, and its signals differ in their times; keep one run")
    pairs = [(column, axes[column.time]) for column in columns if column.time]
    how = f"in {usual}" if main.kind == "number" else "as clock times"
    source = f"{place}, {how}" if clock else place
    return _assemble(pairs, source, clock, [*notes, note] if note else notes, usual == "d")


def _assemble(
    pairs: Sequence[tuple[Column, Axis]],
    source: str,
    clock: Column | None,
    notes: list[str],
    from_first: bool = False,
) -> TimedSignals:
    axes = [axis for axis in dict.fromkeys(axis for _, axis in pairs) if len(axis.time)]
    first = min((float(axis.time[0]) + axis.lead for axis in axes), default=0.0)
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
    return TimedSignals(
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
    column = replace(column, time=None)
    if column.kind != "number" or not present.any():
        return None
    if present.all():
        return Signal(column, axis.time, values)
    return Signal(column, axis.time[present], values[present], int((~present).sum()))


def find_time(columns: Sequence[Column]) -> Column | None:
    """A column that its name or its stamps mark as time. The finest one wins."""
    found = [c for c in columns if _is_named_time(c)]
    found = [with_date(column, columns) for column in found if advances(column)]
    # By habit a small t is time, even where a solver varies its step.
    found = [column for column in found if column.name == "t" or _trust(column)[0]]
    return max(found, key=_trust, default=None)


def _is_named_time(column: Column) -> bool:
    """Also "t_control" and "set point time", which carry the name of their signal."""
    if column.kind != "number":
        return column.kind != "text"
    found = words(column.name) or [""]
    is_worded = bool({found[0], found[-1]} & {"time", "timestamp", "zeit"})
    is_terse = bool(re.search(r"^t_|_t$", column.name)) and is_even(column.values)
    return hint(column.name) is Hint.TIME or is_worded or is_terse


def guess_time(columns: Sequence[Column]) -> Column | None:
    """A column that its even pace alone marks as time."""
    takes_turns = any(c.kind == "text" or np.isnan(c.values).mean() > 0.3 for c in columns)
    for column in columns:
        values, named = column.values, hint(column.name)
        if takes_turns and column is columns[0]:
            values = np.unique(values) if advances(column) else values
        is_free = named is Hint.NONE or (named is Hint.INDEX and not _is_whole(values))
        if column.kind == "number" and is_free and is_even(values) and not _counts_rows(values):
            return column
    return None


def with_date(column: Column, columns: Sequence[Column]) -> Column:
    dates = [other for other in columns if other.kind == "date"]
    for other in columns if column.kind == "clock" else ():
        if other.name.lower() == "millitm":  # FactoryTalk keeps the milliseconds apart
            column = replace(column, values=column.values + other.values / 1000)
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
    if _is_named_time(column) and advances(column) and _trust(column)[0]:
        return True
    if named is Hint.INDEX:
        return is_even(column.values)
    return named is Hint.NONE and _counts_rows(column.values)


def _stated_unit(column: Column) -> str | None:
    return (
        time_unit_of(column.unit) or time_unit_of(column.name) if column.kind == "number" else "s"
    )


def unit_of(column: Column, must_know: bool) -> tuple[str, str | None]:
    """A key of `SECONDS_PER`, and a note if it is assumed."""
    if stated := _stated_unit(column):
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
