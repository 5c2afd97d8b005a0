"""Undoes what sensors and loggers do to a signal.

Angles wrap, glitches and error codes stand in for readings, a speed comes in whole encoder counts,
and rows are written only on change.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import words
from hil.analysis.logs.signals import MOST_GLITCHES, Signal, extent, flicker, noise, resolution

SMALLEST_GLITCH = 0.01
MOST_FILLED_ROWS = 200_000
# The peaks of noise reach about so many standard deviations.
NOISE_PEAK = 4.5
_ANGLE_TURNS = (2 * math.pi, 360.0)
_ENCODER_TURNS = tuple(2.0**bits for bits in (*range(8, 17), 32))
_COMPASS_WORDS = {"heading", "yaw", "bearing", "azimuth", "hdg", "kurs"}
_ANGLE_WORDS = {*_COMPASS_WORDS, "angle", "winkel", "theta", "phi", "psi", "deg", "degrees", "rad"}


def unwrapped(signal: Signal) -> Signal:
    """An angle that jumps by a full circle while it moves smoothly is counted on."""
    values, found = signal.values, set(words(f"{signal.column.name} {signal.unit}"))
    low, high = float(values.min()), float(values.max())
    turns = [
        turn
        for turn in (*_ANGLE_TURNS, *_ENCODER_TURNS)
        if any(start - 0.002 <= low / turn and high / turn <= start + 1.002 for start in (0, -0.5))
    ]
    steps = np.diff(values)
    is_named = bool(found & _ANGLE_WORDS) or signal.unit == "°"
    for turn in turns:
        rows = np.flatnonzero(np.abs(steps) > 0.75 * turn)
        if not len(rows) or (turn in _ENCODER_TURNS and (values != values.round()).any()):
            continue
        onward = np.unwrap(values, period=turn)
        moves = np.abs(np.diff(onward))
        around = moves[np.clip(rows[:, None] + [-3, -2, -1, 1, 2, 3], 0, len(moves) - 1)]
        is_smooth = moves[rows] <= 3 * around.max(axis=1) + (turn / 200 if is_named else 0)
        # A square wave from 0 to 6.3 would also become smooth, but then nothing is left of it.
        if is_smooth.mean() > 0.6 and (is_named or extent(onward) > 20 * noise(onward) + turn / 50):
            return replace(signal, values=onward, turn=turn)
    is_compass = found & _COMPASS_WORDS and not found & {"rate", "speed", "velocity"}
    return (
        replace(signal, turn=360.0) if is_compass and 360.0 in turns and high - low > 7 else signal
    )


def without_error_codes(signal: Signal, commanded: Floats) -> tuple[Signal, Floats]:
    """Drops rows of one value that the signal jumps to and from. Also gives those rows' times.

    A jump at one of the `commanded` times is the answer of a quick plant.
    """
    values, time = signal.values, signal.time
    firsts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    if len(firsts) < 6:
        return signal, time[:0]
    levels, ends = values[firsts], np.append(firsts[1:], len(values))
    into, out = np.diff(levels, prepend=np.nan), np.diff(levels, append=np.nan)
    height = np.fmin(np.abs(into), np.abs(out))
    least = max(8 * noise(values), 8 * float(np.median(np.abs(into[1:]))))
    is_code = (ends - firsts > 1) & (height > least) & ~(into * out > 0)
    good = np.ones(len(values), dtype=bool)
    for run in np.flatnonzero(is_code)[:1000].tolist():
        first, end = firsts[run], ends[run]
        sides = [
            side for side in (values[max(first - 5, 0) : first], values[end : end + 5]) if len(side)
        ]
        pace = max(float(np.abs(np.diff(side)).max(initial=0.0)) for side in sides)
        answers = any(
            0 < row < len(time)
            and ((time[max(row - 3, 0)] <= commanded) & (commanded <= time[row])).any()
            for row in (first, end)
        )
        if answers or height[run] < 5 * pace:
            continue
        others = levels[levels != levels[run]]
        beyond = max(others.min() - levels[run], levels[run] - others.max())
        is_short = end - first < 0.1 * len(values) and height[run] > 0.1 * np.ptp(others)
        # At an end of the log there is one jump only, which a real step also makes.
        if beyond > np.ptp(others) or (is_short and (len(sides) == 2 or beyond > 20 * pace > 0)):
            good[first:end] = False
    if good.sum() < 0.2 * len(values):
        return signal, time[:0]
    return replace(signal, time=time[good], values=values[good]), time[~good]


def without_glitches(signal: Signal, is_command: bool = False) -> tuple[Signal, Floats]:
    """The signal with each glitch bridged, and the times of the glitches."""
    values = signal.values
    if len(values) < 8:
        return signal, signal.time[:0]
    grain = max(flicker(values), 0.0 if is_command else resolution(values))
    least = max(7 * noise(values), 2.5 * grain, SMALLEST_GLITCH * extent(values))
    rows = _spikes(values, least)
    if len(rows) > max(MOST_GLITCHES * len(values), 3):
        return signal, signal.time[:0]
    mended = values.copy()
    mended[rows] = values[rows - 1] if is_command else (values[rows - 1] + values[rows + 1]) / 2
    ends = [] if is_command else _wild_ends(mended, least)
    for row in ends:
        mended[row] = mended[1 if row == 0 else -2]
    return replace(signal, values=mended), np.sort(signal.time[[*rows, *ends]])


def _spikes(values: Floats, least: float) -> NDArray[np.intp]:
    """Samples that leave both neighbours by far more than the signal moves around there."""
    steps = np.diff(values)
    height = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1]))
    rows = (((steps[1:] > 0) != (steps[:-1] > 0)) & (height > least)).nonzero()[0] + 1
    around = values[np.clip(rows[:, None] + np.arange(-3, 4), 0, len(values) - 1)]
    paces = np.sort(np.abs(np.diff(around))[:, [0, 1, 4, 5]])
    # A small peak beside a fast move is coarsely sampled ringing. A large one may have company.
    pace = np.where(height[rows - 1] > 0.1 * extent(values), paces[:, 1], paces[:, 3])
    across = np.abs(around[:, 4] - around[:, 2]) / 2
    # The good sample between two glitches stands out from them, but not from the median.
    apart = np.abs(around[:, 3] - np.median(around, axis=1)) > least
    return np.extract(apart & (height[rows - 1] > 3 * np.maximum(pace, across)), rows)


def _wild_ends(values: Floats, least: float) -> list[int]:
    """With one neighbour only, the first sample may also be the rest before a fast response."""
    inner = values[1:-1]
    span, ends = float(np.ptp(inner)), []
    is_outside = max(inner.min() - values[0], values[0] - inner.max()) > span > least
    if is_outside and np.ptp(inner[:3]) < 0.1 * span:
        ends.append(0)
    if abs(values[-1] - values[-2]) > max(least, 0.05 * span, 3 * float(np.ptp(inner[-3:]))):
        ends.append(len(values) - 1)
    return ends


def filled_in(signal: Signal, end: float) -> Signal | None:
    """On an even axis up to `end`, if it was logged only on change. Else None."""
    gaps, moves = np.diff(signal.time), np.abs(np.diff(signal.values))
    if len(gaps) < 8:
        return None
    period = float(np.percentile(gaps, 10, method="lower"))
    long = gaps > 3 * period
    if gaps[long].sum() < 0.5 * gaps.sum():
        return None
    # However long the wait, the next row differs by one dead band, or one count.
    low, usual, high = np.percentile(moves[long], [25, 50, 85])
    is_banded = long.sum() >= 5 and gaps[long].max() > 3 * gaps[long].min()
    is_banded = is_banded and 0.6 * usual < low and high < 2.5 * usual
    count = resolution(signal.values)
    is_counted = 0 < usual < 2.5 * count and noise(signal.values) <= count
    if not (is_banded or (is_counted and (moves == 0).mean() < 0.02)):
        return None
    period = max(period, (end - signal.time[0]) / MOST_FILLED_ROWS)
    time = signal.time[0] + period * np.arange(int((end - signal.time[0]) / period + 1.001))
    if is_counted:
        return replace(signal, time=time, values=signal.held_at(time + 1e-6 * period))
    # It rested until it had to set off, at the pace that follows, to reach the next row in time.
    paces = np.append(moves[1:] / gaps[1:], 0.0)
    spans = np.divide(moves, paces, out=gaps.copy(), where=paces > 0).clip(1e-6 * gaps, gaps)
    knots = np.column_stack(
        [signal.time[:-1], np.maximum(signal.time[1:] - spans, signal.time[:-1])]
    )
    levels = np.append(signal.values[:-1].repeat(2), signal.values[-1])
    return replace(
        signal, time=time, values=np.interp(time, np.append(knots, signal.time[-1]), levels)
    )


def from_counts(signal: Signal) -> tuple[Signal, float, int] | None:
    """The speed behind whole encoder counts, its error at most, and the samples that it spans.

    What one sample lacks of a count, the next gets. The sum is therefore a position that is right
    to half a count. The slope of a cubic through it is far finer than a mean of as many samples.
    """
    values = signal.values
    count = resolution(values) or (flicker(values) if len(np.unique(values[:5000])) < 4 else 0.0)
    if len(values) < 50 or count <= 0.02 * np.ptp(values):
        return None
    rough = np.convolve(values, np.ones(9) / 9, "valid")
    if (span := float(np.ptp(rough))) < count / 2 or not _errors_cancel(values):
        return None
    lags = np.unique(np.geomspace(1, len(rough) - 1, 60).astype(int)).tolist()
    pace = next((n for n in lags if np.abs(rough[n:] - rough[:-n]).max() > span / 2), lags[-1])
    # The slope's variance is 75 / n³ that of the position. Its error should be 1 % of the span.
    deviation = count / math.sqrt(12)
    wanted = (75 * (NOISE_PEAK * deviation / (0.01 * span)) ** 2) ** (1 / 3)
    window = int(min(wanted, 2.5 * pace, len(values) / 4)) | 1
    if window < 7:
        return None
    half, edge = window // 2, window // 4
    padded = np.pad(values, half, "mean", stat_length=2 * edge)
    slope = np.linalg.pinv(np.vander(np.arange(-half, half + 1.0), 4, increasing=True))[1]
    speed = np.correlate(padded.cumsum(), slope, "valid")
    # The sum up to a row is the position half a sample later.
    speed[1:] = (speed[1:] + speed[:-1]) / 2
    return replace(signal, values=speed), NOISE_PEAK * deviation * math.sqrt(75 / window**3), window


def _errors_cancel(values: Floats) -> bool:
    """Whether sums of `n` samples are far smoother than under independent noise."""
    position, variance = values.cumsum(), np.mean(np.diff(values) ** 2) / 2
    for n in (4, 8, 16):
        bends = (
            position[3 * n :]
            - 3 * position[2 * n : -n]
            + 3 * position[n : -2 * n]
            - position[: -3 * n]
        )
        if len(bends) > 20 and np.mean(bends**2) < 0.5 * 6 * n * variance:
            return True
    return False
