"""The one form in which a device plays waveforms, a uniform B-spline, and how each becomes one."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats, extremes
from hil.core.device import Bounds, check_frequency
from hil.core.waveforms import Constant, Move, Multisine, Profile, Sine, Table, Waveform
from hil.devices.native.codes import HIGHEST_DEGREE, SPAN, SplineFlag
from hil.devices.transport.floats import to_float32
from hil.errors import RigError

SPANS_PER_CYCLE = 3
"""Of the fastest sine. The spline then adds a faster one of 1/64 of its size, and little else."""
FEWEST_SPANS_PER_PERIOD = 16
TABLE_TOLERANCES = (1e-4, 1e-2, 1e-2)
"""By how much a table and its derivatives may be missed, as a share of their ranges."""
_LARGEST_CODE = 32767


@dataclass(frozen=True)
class Spline:
    """level + gain·(the B-spline of `points`), with the fields of the SPLINE request."""

    level: float
    gain: float = 0.0
    points: bytes = b""
    degree: int = 0
    flags: int = 0
    step: int = 0

    @property
    def spans(self) -> int:
        return len(self._numbers) - self.degree

    @cached_property
    def bounds(self) -> Bounds:
        return extremes(self._at(np.linspace(0, self.spans, max(8 * self.spans + 1, 1001))))

    def __call__(self, samples: Floats) -> Floats:
        """The values at these counts of samples since the segment began."""
        position = np.maximum(samples, 0) * (self.step / SPAN)
        repeats = self.flags & SplineFlag.REPEAT and self.spans
        return self._at(position % self.spans if repeats else position)

    @cached_property
    def _numbers(self) -> Floats:
        with np.errstate(invalid="ignore"):  # A signalling NaN is a NaN like any other.
            kind = "<i2" if self.flags & SplineFlag.INT16 else "<f4"
            return np.frombuffer(self.points, kind).astype(np.float64)

    def _at(self, position: Floats) -> Floats:
        values, within = np.full(position.shape, self.level), position < self.spans
        with np.errstate(invalid="ignore"):
            values[within] += self.gain * _de_boor(self._numbers, self.degree, position[within])
        return values


def _de_boor(points: Floats, degree: int, position: Floats) -> Floats:
    """The B-spline with its knots at the whole numbers."""
    span = position.astype(np.intp)
    within, rows = position - span, [points[span + index] for index in range(degree + 1)]
    for left in range(degree, 0, -1):
        rows = [
            rows[index] + (within + left - 1 - index) / left * (rows[index + 1] - rows[index])
            for index in range(left)
        ]
    return rows[0]


@lru_cache(maxsize=256)
def spline_for(waveform: Waveform, derivative: int, period: float) -> Spline:
    """The waveform or one of its derivatives, for a device with this sample period."""
    level = 0.0 if derivative else waveform.level
    if isinstance(waveform, Constant):
        spline = Spline(level)
    elif isinstance(waveform, Move):
        gain = (waveform.level - waveform.start) / waveform.move_time**derivative
        spline = replace(_unit_move(waveform.profile, derivative), level=level, gain=gain)
        spline = _lasting(spline, waveform.move_time / period)
    elif isinstance(waveform, Table):
        spline = _table(waveform, derivative, level, period)
    elif isinstance(waveform, Sine | Multisine):
        spline = _periodic(waveform, derivative, level, period)
    else:
        raise RigError(f"firmware cannot play a {type(waveform).__name__}; give it as a table")
    return replace(spline, level=to_float32(spline.level), gain=to_float32(spline.gain))


def _lasting(spline: Spline, samples: float) -> Spline:
    # Rounded up, so that a sample on the border of two spans belongs to the later one.
    step = math.ceil(spline.spans * SPAN / max(samples, 1.0) * (1 + 1e-14))
    return replace(spline, step=min(step, spline.spans * SPAN))


def _in_16_bits(level: float, points: Floats, degree: int, flags: int = 0) -> Spline:
    gain = float(np.abs(points).max()) / _LARGEST_CODE or 1.0
    codes = np.rint(points / gain).astype("<i2").tobytes()
    return Spline(level, gain, codes, degree, flags | SplineFlag.INT16)


@cache
def _unit_move(profile: Profile, derivative: int) -> Spline:
    """Every profile is a spline already. This finds the one with the fewest points."""
    time = (np.arange(120) + 0.5) / 120
    values = Move(-1.0, 0.0, 1.0, profile)(time, derivative)
    for spans, degree in sorted(product((1, 3, 6), range(HIGHEST_DEGREE + 1)), key=sum):
        basis = np.transpose(
            [_de_boor(one, degree, time * spans) for one in np.eye(spans + degree)]
        )
        points = np.linalg.lstsq(basis, values, rcond=None)[0]
        if np.abs(basis @ points - values).max() < 1e-9:
            return Spline(0.0, 1.0, points.astype("<f4").tobytes(), degree)
    raise RigError(f"firmware cannot play the shape {profile}; give it as a table")


def _table(table: Table, derivative: int, level: float, period: float) -> Spline:
    """Lines between as few evenly spaced points as will do, or else a point for each sample."""
    times = np.array(table.times)
    values, samples = table(times, derivative), times[-1] / period
    allowed = TABLE_TOLERANCES[derivative] * (np.ptp(values) or np.abs(values).max())
    exact = [len(times) - 1, times[-1] / np.diff(times).min()]  # if the rows are on a grid
    counts = np.unique(np.rint([*range(1, 101), *np.geomspace(100, _LARGEST_CODE, 40), *exact]))
    for spans in counts[counts <= min(samples, _LARGEST_CODE)].astype(int):
        knots = np.linspace(0, times[-1], spans + 1)
        points = table(knots, derivative)
        if np.abs(np.interp(times, knots, points) - values).max() <= allowed:
            return _lasting(_in_16_bits(level, points - level, 1), samples)
    points = table(np.arange(math.ceil(samples)) * period, derivative)
    return replace(_in_16_bits(level, points - level, 0), step=SPAN)


def _periodic(waveform: Sine | Multisine, derivative: int, level: float, period: float) -> Spline:
    """One period. Its sines have their true sizes and phases, however few the points are."""
    phasors: NDArray[np.complex128]
    if isinstance(waveform, Sine):
        fundamental, harmonics = waveform.frequency, np.array([1])
        phasors = np.array([-1j * waveform.amplitude])
    else:
        fundamental, harmonics = waveform.fundamental, np.array(waveform.harmonics)
        phasors = waveform.phasors
    check_frequency(fundamental * harmonics[-1], period)
    spans = max(SPANS_PER_CYCLE * int(harmonics[-1]), FEWEST_SPANS_PER_PERIOD)
    # A B-spline weakens each sine by this much, and moves it ahead by a whole number of points.
    weakening = np.sinc(harmonics / spans) ** (HIGHEST_DEGREE + 1)
    spectrum = np.zeros(spans // 2 + 1, dtype=np.complex128)
    spectrum[harmonics] = phasors * (1j * math.tau * fundamental * harmonics) ** derivative
    spectrum[harmonics] *= spans / 2 / weakening
    places = (np.arange(spans + HIGHEST_DEGREE) - HIGHEST_DEGREE // 2) % spans
    points = np.fft.irfft(spectrum, spans)[places]
    spline = _in_16_bits(level, points, HIGHEST_DEGREE, SplineFlag.REPEAT)
    return _lasting(spline, 1 / (fundamental * period))
