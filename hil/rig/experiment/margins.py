"""The loop's stability margins, measured by injecting a multisine: `kind = "margins"`.

The injection d is added to the controller's output. That sum u is recorded, and u/d is the
sensitivity S. The open loop is L = 1/S - 1, whatever the controller's structure.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from fuzzy_quality import Reading, Rules, Trace
from fuzzy_quality.many import grade_many
from fuzzy_quality.spectrum import MeasuredResponse, measure_response, sine_amplitudes
from fuzzy_quality.trace import Floats
from hil.core.experiment import Analysis, FeatureModel, Features, Graded, Test, TestGrade
from hil.core.waveforms import Constant, Multisine
from hil.errors import InputError
from hil.rig.experiment.table import LoopTable, RigContext, TestTable
from hil.rig.section import Interval
from plants.loop import margins

DEFAULT_PEAK_SENSITIVITY = 2.0
BAND_RATIOS = (4, 5000)
LINES_PER_DECADE = 66
# In periods of the lowest frequency, before the part that is analysed.
TRANSIENT = 0.5
# A measurement is poor if the sensitivity's standard error is this share of it where it matters.
POOR = 0.05
# The band must reach up to where the loop's gain is below this, or a peak may lie beyond it.
LAST_GAIN = 0.5
UNPROVEN = 1.05
RESONANCE_PROMINENCE = 6.0
OUTLINE_POINTS = 24

# A margin is a limit to keep, not a figure to improve without end. So it grades well until near
# its limit, and far worse than any other feature just beyond.
LIMIT_RULES = Rules(
    peaks=(0.9, 0.96, 1.0, 1.06),
    grades=(1.0, 1.6, 4.0, 6.0),
    vetoes=(0.0, 0.0, 0.5, 2.0),
    penalty_peaks=(1.0, 1.15, 1.6, 6.0),
    penalties=(0.0, 6.0, 13.0, 20.0),
)


class MarginsTable(TestTable):
    """An entry of `[[tests]]` with `kind = "margins"`."""

    kind: Literal["margins"]
    input: str = Field(default="injection", min_length=1)
    signal: str = Field(default="effort", min_length=1)
    amplitude: PositiveFloat
    frequencies: Interval
    periods: int = Field(default=2, ge=2, le=100)
    level: float | None = None

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        (low, high), (least, most) = self.frequencies, BAND_RATIOS
        if not (low > 0 and least <= high / low <= most):
            raise ValueError(
                f"frequencies: the highest must be {least} to {most:,} times the lowest, "
                "with the loop's crossover between them"
            )
        return self

    def own_tests(self, context: RigContext, loop: LoopTable) -> list[Test]:
        level = context.check_level(loop, loop.level if self.level is None else self.level)
        resting = context.segment(context.hold, {loop.setpoint: Constant(level)})
        if self.input in resting.inputs:
            raise InputError(f"input: {self.input} is a set point; name the injection's input")
        low, high = self.frequencies
        spread = np.geomspace(
            1, math.floor(high / low), round(LINES_PER_DECADE * math.log10(high / low))
        )
        injection = Multisine(
            self.amplitude, low, tuple(np.unique(np.rint(spread)).astype(int).tolist())
        )
        seconds = (TRANSIENT + self.periods) / low
        segment = context.segment(seconds, {**resting.inputs, self.input: injection})
        allowed = context.robustness.margins
        analysis = MarginsAnalysis(
            injection,
            self.input,
            self.signal,
            allowed or {"peak_sensitivity": DEFAULT_PEAK_SENSITIVITY},
        )
        return [Test(f"margins at {level:g}", (segment,), analysis, resting, context.band)]


@dataclass(frozen=True)
class MarginsGrade(TestGrade):
    """With the measured sensitivity. If there is a `doubt`, the margins have no values."""

    sensitivity: MeasuredResponse
    doubt: str | None

    @property
    def open_loop(self) -> np.ndarray:
        """At the frequencies of `sensitivity.smoothed`."""
        return _open_loop(self.sensitivity.smoothed)

    @property
    def resonances(self) -> list[float]:
        """The frequencies at which the open loop's gain has a clear peak."""
        from scipy.signal import find_peaks

        smoothed, gains = self.sensitivity.smoothed, np.abs(self.open_loop)
        peaks, _ = find_peaks(20 * np.log10(gains + 1e-12), prominence=RESONANCE_PROMINENCE)
        is_sure = smoothed.errors < 0.2 * np.abs(smoothed.ratios * (1 - smoothed.ratios))
        return [float(smoothed.frequencies[row]) for row in peaks if is_sure[row]]


@dataclass(frozen=True)
class MarginsAnalysis(Analysis):
    """Finds the margins, and grades them against the limits of `[robustness]`."""

    kind = "margins"

    injection: Multisine
    input: str
    signal: str
    allowed: Mapping[str, float]

    @property
    def feature_names(self) -> Sequence[str]:
        return list(self.allowed)

    @property
    def rules(self) -> Mapping[str, Rules]:
        return dict.fromkeys(self.allowed, LIMIT_RULES)

    @property
    def signals(self) -> Sequence[str]:
        return [self.signal]

    def response_of(self, trace: Trace, signal: str) -> MeasuredResponse:
        """Of any signal, to the injection."""
        kept = trace.time >= TRANSIENT / self.injection.fundamental * (1 - 1e-9)
        time, frequencies = trace.time[kept], self.injection.frequencies
        phasors = self.injection.phasors
        # A device that records the injection shows when and how much of it really went in.
        if (recorded := trace.get(self.input)) is not None:
            phasors = sine_amplitudes(time, recorded[kept], frequencies)[0] + 1e-12 * phasors
        return measure_response(time, trace[signal][kept], frequencies, phasors)

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> MarginsGrade:
        sensitivity = self.response_of(traces[0], self.signal)
        graded, doubt = self.grade(sensitivity.smoothed)
        return MarginsGrade(graded.grade, graded.readings, graded.values, sensitivity, doubt)

    def grade(self, smoothed: MeasuredResponse) -> tuple[TestGrade, str | None]:
        """Of a measured or predicted sensitivity, with the reason if it gives no margins."""
        loop = _open_loop(smoothed)
        found = margins(math.tau * smoothed.frequencies, loop)
        doubt = _doubt(smoothed, loop)
        # Without a crossing in the band, the gain may rise until its last value reaches one.
        gain_margin = found.gain_margin or -20 * math.log10(min(abs(loop[-1]) + 1e-9, 1.0))
        ratios = {
            "peak_sensitivity": lambda limit: found.peak_sensitivity / limit,
            "phase_margin": lambda limit: limit / max(found.phase_margin or 0.0, 1.0),
            "gain_margin": lambda limit: limit / max(gain_margin, 0.1),
        }
        values = dict.fromkeys(asdict(found)) if doubt else asdict(found)
        readings = {
            name: Reading(values[name], limit, max(ratios[name](limit), UNPROVEN * bool(doubt)))
            for name, limit in self.allowed.items()
        }
        return TestGrade(0.0, {}, values).with_readings(readings, self.rules), doubt

    @classmethod
    def feature_model(cls, alike: Sequence[Self]) -> FeatureModel:
        return _MarginsModel(alike)


def _open_loop(sensitivity: MeasuredResponse) -> np.ndarray:
    return np.asarray(1 / (sensitivity.ratios + 1e-12) - 1)


def _doubt(sensitivity: MeasuredResponse, loop: np.ndarray) -> str | None:
    """Why this measurement gives no margins, if it does not."""
    sizes, frequencies = np.abs(sensitivity.ratios), sensitivity.frequencies
    if sizes.max() < 0.1 * LAST_GAIN:
        return "the signal hardly shows the injection; it must be the sum that the plant gets"
    crossings = np.flatnonzero(np.diff(np.abs(loop) > 1))
    rows = np.append(crossings[:1], sizes.argmax())
    errors = sensitivity.errors[rows] / sizes[rows]
    if errors.max() > POOR:
        return (
            f"the measurement is uncertain by {errors.max():.0%} near "
            f"{frequencies[rows[errors.argmax()]]:.3g} Hz; raise the amplitude or the periods, "
            "or lower the amplitude if the actuator saturates"
        )
    if abs(loop[-1]) > LAST_GAIN:
        return f"the loop's gain is still high at {frequencies[-1]:.3g} Hz; end the band higher"
    if not len(crossings):
        return f"the loop's gain is below one from {frequencies[0]:.3g} Hz on; begin lower"
    return None


class _MarginsModel(FeatureModel):
    """Adds an outline of the sensitivity. Its peak is read from that, as it jumps between humps."""

    def __init__(self, alike: Sequence[MarginsAnalysis]):
        super().__init__(alike[0].feature_names, alike[0].rules)
        self._limit = alike[0].allowed.get("peak_sensitivity")
        self.width += OUTLINE_POINTS

    def describe(self, index: int, graded: Graded, traces: Sequence[Trace]) -> Floats:
        assert isinstance(graded, MarginsGrade)
        sizes = np.abs(graded.sensitivity.smoothed.ratios)
        firsts = np.linspace(0, len(sizes), OUTLINE_POINTS, endpoint=False).astype(int)
        outline = np.log(np.maximum(np.maximum.reduceat(sizes, firsts), LAST_GAIN))
        return np.concatenate([super().describe(index, graded, traces), outline])

    def grades(self, numbers: Floats) -> tuple[Floats, Floats]:
        sizes = self._sizes(numbers)
        if self._limit:
            peak = numbers[..., len(self.names) + 1 : self.width].max(axis=-1)
            sizes[..., self.names.index("peak_sensitivity")] = (
                np.exp(np.minimum(peak, 9)) / self._limit
            )
        return grade_many(sizes[..., :-1], self.names, self.rules), sizes[..., -1]
