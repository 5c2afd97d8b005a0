"""From a stepped sine to gain and phase, bandwidth, resonance peak and a grade.

    quality = FrequencyQuality(bandwidth=5.0, peak=3.0)
    sweep = Sweep(amplitude=0.1, frequencies=quality.frequencies(), settle=0.3)
    traces = [play(sweep.amplitude, f, sweep.duration(f)) for f in sweep.frequencies]
    quality.grade(sweep.response(traces))

Frequencies are in hertz. Gains are relative to the set point, so perfect tracking is 0 dB.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from fuzzy_quality.closed_form import grade_ratios
from fuzzy_quality.features import Reading
from fuzzy_quality.response import UngradableError
from fuzzy_quality.rules import default_rules
from fuzzy_quality.trace import Floats, Trace

CUTOFF = 10 ** (-3 / 20)
# Around the required bandwidth. The top one is past what earns a 1.
SWEEP_SPAN = (0.25, 3.0)
SWEEP_POINTS = 7
FEWEST_SAMPLES = 4
_FAINTEST_GAIN = 1e-9
_POINTS_BETWEEN = 64
# A bandwidth is the inverse of a time to arrive, and is graded like one.
RULES = {"bandwidth": default_rules("reach_time")}


@dataclass(frozen=True)
class Sweep:
    """A stepped sine. Of each frequency, the first `settle` seconds are left out."""

    amplitude: float
    frequencies: tuple[float, ...]
    settle: float

    def __post_init__(self) -> None:
        if not 0 < self.amplitude < math.inf:
            raise ValueError("amplitude must be above zero")
        if not 0 <= self.settle < math.inf:
            raise ValueError("settle must be zero or more seconds")
        _check_frequencies(self.frequencies)

    def duration(self, frequency: float) -> float:
        """Whole periods, so that the set point never jumps.

        After `settle` there is at least one period left, and at least as long again as `settle`.
        """
        settling = self.settle * frequency
        return math.ceil(round(settling + max(settling, 1.0), 9)) / frequency

    def response(self, traces: Sequence[Trace]) -> FrequencyResponse:
        """From one trace for each frequency."""
        pairs = zip(traces, self.frequencies, strict=True)
        ratios = tuple(self.ratio(trace, frequency) for trace, frequency in pairs)
        return FrequencyResponse(tuple(self.frequencies), ratios)

    def ratio(self, trace: Trace, frequency: float) -> complex:
        """Response over set point, by least squares, so that samples need not be evenly spaced."""
        # Whole periods, over which harmonics and the offset do not leak into the fundamental.
        end = float(trace.time[-1]) if len(trace) else 0.0
        last_gap = end / max(len(trace) - 1, 1)
        periods = math.floor((end + 1.5 * last_gap - self.settle) * frequency + 1e-9)
        kept = trace.time > end + last_gap / 2 - periods / frequency
        time, response = trace.time[kept], trace.response[kept]
        if periods < 1 or len(time) < FEWEST_SAMPLES:
            raise UngradableError(
                f"the sine of {frequency:g} Hz needs a whole period and {FEWEST_SAMPLES} samples "
                f"after its first {self.settle:g} s"
            )
        if not np.isfinite(response).all():
            raise UngradableError(f"the response to the sine of {frequency:g} Hz is not finite")
        angle = math.tau * frequency * time
        basis = np.column_stack([np.sin(angle), np.cos(angle), np.ones(len(time))])
        fit, _, rank, _ = np.linalg.lstsq(basis, response, rcond=1e-6)
        if rank < len(fit):
            raise UngradableError(f"the samples are too far apart for a sine of {frequency:g} Hz")
        return complex(fit[0], fit[1]) / self.amplitude


@dataclass(frozen=True)
class FrequencyResponse:
    """Response over set point, at rising frequencies."""

    frequencies: tuple[float, ...]
    ratios: tuple[complex, ...]

    def __post_init__(self) -> None:
        _check_frequencies(self.frequencies)
        if len(self.ratios) != len(self.frequencies) or not np.isfinite(self.ratios).all():
            raise ValueError("every frequency needs one finite ratio")

    @property
    def gains(self) -> Floats:
        """In decibels."""
        gains: Floats = 20 * np.log10(np.maximum(np.abs(self.ratios), _FAINTEST_GAIN))
        return gains

    @property
    def phases(self) -> Floats:
        """In degrees, unwrapped. A lag is negative."""
        phases: Floats = np.degrees(np.unwrap(np.angle(self.ratios)))
        return phases

    @property
    def bandwidth(self) -> float | None:
        """Where the gain first falls to -3 dB.

        It is the highest frequency if the gain holds up to there, and None if it is lower at the
        lowest frequency already.
        """
        frequencies, gains = self._curve
        if gains[0] < CUTOFF:
            return None
        if gains.min() >= CUTOFF:
            return float(frequencies[-1])
        below = int((gains < CUTOFF).argmax())
        return float(np.interp(CUTOFF, gains[[below, below - 1]], frequencies[[below, below - 1]]))

    @property
    def peak(self) -> float:
        """The highest gain in decibels, or 0 if none is above that."""
        return 20 * math.log10(max(self._curve[1].max(), *map(abs, self.ratios), 1.0))

    @cached_property
    def _curve(self) -> tuple[Floats, Floats]:
        """Frequencies and gains, finely spaced, up to the first measured gain below the cutoff.

        The inverse of the complex ratio is interpolated. For a loop without zeros that is a
        polynomial, so a resonance between two frequencies is found at its true height. Faint
        responses further up would only bring their noise.
        """
        from scipy.interpolate import CubicSpline

        faint = [index for index, ratio in enumerate(self.ratios) if abs(ratio) < CUTOFF]
        count = faint[0] + 1 if faint else len(self.ratios)
        measured, ratios = np.array(self.frequencies[:count]), np.array(self.ratios[:count])
        if count == 1:
            return measured, np.abs(ratios)
        ratios[np.abs(ratios) < _FAINTEST_GAIN] = _FAINTEST_GAIN
        places = np.linspace(0, count - 1, (count - 1) * _POINTS_BETWEEN + 1)
        fine = np.interp(places, np.arange(count), measured)
        inverse = np.abs(CubicSpline(measured, 1 / ratios)(fine))
        return fine, 1 / np.maximum(inverse, _FAINTEST_GAIN)


@dataclass(frozen=True)
class FrequencyGrade:
    """On the scale of a step's grade. The readings are `bandwidth` and `peak`."""

    grade: float
    readings: Mapping[str, Reading]


@dataclass(frozen=True)
class FrequencyQuality:
    """What is just acceptable: the least bandwidth in hertz, and the highest peak in decibels."""

    bandwidth: float
    peak: float = 3.0

    def __post_init__(self) -> None:
        for name in ("bandwidth", "peak"):
            if not 0 < getattr(self, name) < math.inf:
                raise ValueError(f"{name} must be above zero")

    def frequencies(self, count: int = SWEEP_POINTS) -> tuple[float, ...]:
        """A sweep that can tell every grade apart."""
        return tuple((self.bandwidth * np.geomspace(*SWEEP_SPAN, count)).tolist())

    def grade(self, response: FrequencyResponse) -> FrequencyGrade:
        # Below the sweep, a roll-off of first order keeps a slope for the search to follow.
        lowest, gain = response.frequencies[0], max(abs(response.ratios[0]), _FAINTEST_GAIN)
        reached = response.bandwidth or lowest * gain / CUTOFF
        readings = {
            "bandwidth": Reading(response.bandwidth, self.bandwidth, self.bandwidth / reached),
            "peak": Reading(response.peak, self.peak, response.peak / self.peak),
        }
        ratios = {name: reading.ratio for name, reading in readings.items()}
        return FrequencyGrade(grade_ratios(ratios, RULES), readings)


def _check_frequencies(frequencies: Sequence[float]) -> None:
    rising = all(0 < low < high < math.inf for low, high in pairwise(frequencies))
    if len(frequencies) < 2 or not rising:
        raise ValueError("frequencies must be two or more, rising, and above zero")
