"""The stepped sine: the `[sweep]` table."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from pydantic import Field, NonNegativeFloat, PositiveFloat

from fuzzy_quality import Rules, Trace
from fuzzy_quality.frequency import (
    RULES,
    FrequencyGrade,
    FrequencyQuality,
    FrequencyResponse,
    Sweep,
)
from hil.core.experiment import Analysis, Features, Graded, Test
from hil.core.segments import SETPOINT, Segment
from hil.core.waveforms import Sine
from hil.errors import InputError
from hil.rig.experiment.table import MAIN, RigContext
from hil.rig.section import Section

MOST_FREQUENCIES = 50
MOST_STEPS = 1000


@dataclass(frozen=True)
class SweepGrade(FrequencyGrade):
    """The grade of a frequency response, with that response."""

    response: FrequencyResponse


@dataclass(frozen=True)
class SweepAnalysis(Analysis):
    """Finds the closed loop's bandwidth and resonance peak, from one sine for each frequency."""

    kind = "sweep"

    sweep: Sweep
    required: FrequencyQuality

    @property
    def feature_names(self) -> Sequence[str]:
        return ("bandwidth", "peak")

    @property
    def rules(self) -> Mapping[str, Rules]:
        return RULES

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> SweepGrade:
        graded = self.required.grade(response := self.sweep.response(traces))
        return SweepGrade(graded.grade, graded.readings, response)

    def segment_features(self, index: int, trace: Trace) -> Features:
        ratio = self.sweep.ratio(trace, self.sweep.frequencies[index])
        return {"gain": abs(ratio), "phase": math.degrees(cmath.phase(ratio))}

    def figure(self, measure: str, graded: Graded, traces: Sequence[Trace]) -> float | None:
        if measure == "bandwidth":
            # The ratio exists also where the bandwidth lies below the sweep.
            return -self.required.bandwidth / graded.readings["bandwidth"].ratio
        return graded.readings["peak"].value if measure == "resonance_peak" else graded.grade


class SweepTable(Section):
    """The `[sweep]` table."""

    amplitude: PositiveFloat
    bandwidth: float = Field(ge=1e-9, le=1e9)
    peak: float = Field(default=3.0, gt=0, le=20)
    level: float | None = None
    frequencies: tuple[float, ...] | None = Field(default=None, max_length=MOST_FREQUENCIES)
    settle: NonNegativeFloat | None = None

    def test(self, context: RigContext, is_graded: bool) -> Test:
        quality, limits = context.quality, context.bounds.get("response")
        level = context.loops[MAIN].level if self.level is None else self.level
        low, high = level - self.amplitude, level + self.amplitude
        lowest, highest = limits or (-math.inf, math.inf)
        if not lowest < low < high < highest:
            raise InputError(
                f"sweep: a sine from {low:g} to {high:g} is not inside limits.response "
                f"({lowest:g} to {highest:g}); change its level or its amplitude"
            )
        required = FrequencyQuality(self.bandwidth, self.peak)
        settled = quality.reach_time.at(self.amplitude) + quality.ring_down.at(self.amplitude)
        try:
            sweep = Sweep(
                self.amplitude,
                required.frequencies() if self.frequencies is None else self.frequencies,
                settled if self.settle is None else self.settle,
            )
            sines = [self._sine(sweep, level, f, context.hold) for f in sweep.frequencies]
        except (ValueError, OverflowError) as error:
            raise InputError(f"sweep: {error}") from None
        test = Test(
            name="sweep",
            segments=tuple(sines),
            analysis=SweepAnalysis(sweep, required),
            homing=Segment.step(level, context.hold),
            band=quality.band.at(self.amplitude),
            is_graded=is_graded,
        )
        if test.cost > MOST_STEPS:
            raise InputError(
                f"sweep: it would last as long as {test.cost:.4g} steps, more than {MOST_STEPS}; "
                "give higher frequencies (in hertz) or a shorter settle"
            )
        return test

    def _sine(self, sweep: Sweep, level: float, frequency: float, hold: float) -> Segment:
        """It costs its duration in holds, and may swing as far as an acceptable response does."""
        duration = sweep.duration(frequency)
        cost = max(math.ceil(round(duration / hold, 9)), 1)
        swing = 2 * self.amplitude * math.pow(10, self.peak / 20)
        return Segment({SETPOINT: Sine(level, self.amplitude, frequency)}, duration, cost, swing)
