"""Mends a time axis that wraps, restarts, repeats itself or runs backwards."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.core.wording import counted
from hil.errors import InputError

MOST_RESTARTS = 100
# Rows that are no more than this many samples out of order were swapped on their way.
_SWAPPED_WITHIN = 5
_CLOCK_TURNS = (60.0, 3600.0, 43200.0, 86400.0)
_COUNTER_TURNS = tuple(2.0**bits for bits in (8, 10, 12, 15, 16, 24, 31, 32))


@dataclass(eq=False)
class Axis:
    """A strictly rising `time` for some `rows` of a table. At `restarts` a new run begins.

    `lead` is how far the first row was moved back, to keep it apart from a second of the same time.
    """

    time: Floats
    rows: NDArray[np.intp]
    restarts: list[float] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    lead: float = 0.0

    def keep(self, rows: NDArray[np.bool_] | NDArray[np.intp] | slice) -> None:
        self.time, self.rows = self.time[rows], self.rows[rows]


def mend(stamps: Floats, scale: float, is_clock: bool = False) -> Axis:
    """A rising axis from these stamps. `scale` is the seconds in one unit of them."""
    rows = (np.abs(stamps) < 1e30).nonzero()[0]
    axis = Axis(stamps[rows], rows)
    if len(rows) < len(stamps):
        axis.notes.append(f"Skipped {counted(len(stamps) - len(rows), 'row')} without a time.")
    steps = np.diff(axis.time)
    if (steps < 0).sum() > (steps > 0).sum() + 1:
        axis.keep(slice(None, None, -1))
        axis.notes.append("The newest row comes first; the order was reversed.")
    if (steps > 0).any() or (steps < 0).sum() > 1:
        _drop_strays(axis)
        _unwind(axis, _COUNTER_TURNS + _CLOCK_TURNS if not is_clock else _CLOCK_TURNS, scale)
        _spread_repeats(axis)
    axis.time, axis.lead = axis.time * scale, axis.lead * scale
    axis.keep(np.diff(axis.time, append=np.inf) > 0)
    return axis


def _period(time: Floats) -> float:
    steps = np.diff(time)
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _drop_strays(axis: Axis) -> None:
    """A stamp that has lost or gained digits lies far from two neighbours that agree."""
    time, period = axis.time, _period(axis.time)
    if len(time) < 5:
        return
    far = _SWAPPED_WITHIN * period
    stray = np.zeros(len(time), dtype=bool)
    before, here, after = time[:-2], time[1:-1], time[2:]
    agree = (after >= before) & (after - before < 10 * far)
    stray[1:-1] = agree & ((here < before - far) | (here > after + far))
    stray[0] = time[0] > time[1] + far or time[1] - time[0] > 10 * abs(time[-1] - time[1]) > 0
    stray[-1] = time[-1] < time[-2] - far
    if stray.any():
        axis.keep(~stray)
        axis.notes.append(f"Skipped {counted(int(stray.sum()), 'row')} with a stray time.")


def _unwind(axis: Axis, turns: tuple[float, ...], scale: float) -> None:
    period, steps = _period(axis.time), np.diff(axis.time)
    added = np.zeros(len(axis.time))
    wraps, restarts = 0, []
    for row in (steps < -_SWAPPED_WITHIN * period).nonzero()[0]:
        fitting = (t for t in turns if 0 < steps[row] + t <= max(3 * period, 1e-4 * t))
        turn = next(fitting, None)
        # A run of exactly one minute that starts again at zero has not wrapped.
        if turn is None or (turn == 60 and axis.time[row + 1] == axis.time[0]):
            restarts.append(row + 1)
            turn = period - steps[row]
        else:
            wraps += 1
        added[row + 1] = turn
        if len(restarts) > MOST_RESTARTS:
            raise InputError(
                "time keeps running backwards; name its column with --time, or give --dt"
            )
    axis.time = axis.time + added.cumsum()
    axis.restarts = [float(axis.time[row]) * scale for row in restarts]
    if wraps:
        axis.notes.append(f"The clock wraps around {counted(wraps, 'time')}; it is counted on.")
    if restarts:
        axis.notes.append(
            f"Time jumps back {counted(len(restarts), 'time')}, first in row "
            f"{axis.rows[restarts[0]]:,}. The parts are laid end to end and scored separately."
        )
    if swapped := int((np.diff(axis.time) < 0).sum()):
        axis.keep(axis.time.argsort(kind="stable"))
        axis.notes.append(f"Sorted {counted(swapped, 'row')} into the order of time.")


def _spread_repeats(axis: Axis) -> None:
    firsts = (np.diff(axis.time, prepend=-np.inf) > 0).nonzero()[0]
    repeats = len(axis.time) - len(firsts)
    if not repeats:
        return
    if repeats < 0.1 * len(axis.time) or len(firsts) < 3:
        # Of two rows at the first time, one shows the rest before a step, and nothing else does.
        if axis.time[0] == axis.time[1]:
            axis.lead = _period(axis.time)
            axis.time = np.append(axis.time[0] - axis.lead, axis.time[1:])
        if skipped := repeats - bool(axis.lead):
            axis.notes.append(f"Skipped {counted(skipped, 'row')} whose time the next row repeats.")
        return
    ticks, counts = axis.time[firsts], np.diff(firsts, append=len(axis.time))
    period, usual = _period(ticks), float(np.median(counts[1:-1]))
    lengths = np.minimum(np.diff(ticks, append=np.inf), 2 * period)
    lengths[-1] = period
    # The log may begin late in its first tick, and end early in its last.
    slots = counts.astype(float)
    slots[[0, -1]] = np.maximum(slots[[0, -1]], usual)
    place = np.arange(len(axis.time)) - np.repeat(firsts, counts).astype(float)
    place[: counts[0]] += slots[0] - counts[0]
    axis.time = axis.time + place * np.repeat(lengths / slots, counts)
    axis.notes.append(
        "Time stamps are coarser than the sampling, so rows with the same stamp are spread evenly. "
        "If the period is known, give --dt."
    )
