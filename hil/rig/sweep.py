"""The `[sweep]` table: the stepped sine behind the objectives of the frequency domain."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from pydantic import Field, NonNegativeFloat, PositiveFloat

from fuzzy_quality import Quality
from fuzzy_quality.frequency import FrequencyQuality, Sweep
from hil.errors import InputError
from hil.rig.section import Section

if TYPE_CHECKING:
    from hil.rig.tables import Tables

MOST_FREQUENCIES = 50
MOST_STEPS = 1000


@dataclass(frozen=True, slots=True)
class Sine:
    level: float
    amplitude: float
    frequency: float
    duration: float
    cost: int
    """The steps that it counts as: its duration in holds, rounded up."""


@dataclass(frozen=True)
class SweepPlan:
    sines: tuple[Sine, ...]
    analysis: Sweep
    quality: FrequencyQuality

    @property
    def cost(self) -> int:
        return sum(sine.cost for sine in self.sines)

    @property
    def swing(self) -> float:
        """From trough to crest, of the largest response that is acceptable."""
        return 2 * self.analysis.amplitude * math.pow(10, self.quality.peak / 20)


class SweepTable(Section):
    amplitude: PositiveFloat
    bandwidth: float = Field(ge=1e-9, le=1e9)
    peak: float = Field(default=3.0, gt=0, le=20)
    level: float | None = None
    frequencies: tuple[float, ...] | None = Field(default=None, max_length=MOST_FREQUENCIES)
    settle: NonNegativeFloat | None = None


def sweep_of(tables: Tables, quality: Quality) -> SweepPlan | None:
    if (table := tables.sweep) is None:
        return None
    level = tables.experiment.levels[0] if table.level is None else table.level
    low, high = level - table.amplitude, level + table.amplitude
    lowest, highest = tables.limits.response if tables.limits else (-math.inf, math.inf)
    if not lowest < low < high < highest:
        raise InputError(
            f"sweep: a sine from {low:g} to {high:g} is not inside limits.response "
            f"({lowest:g} to {highest:g}); change its level or its amplitude"
        )
    required = FrequencyQuality(table.bandwidth, table.peak)
    settled = quality.reach_time.at(table.amplitude) + quality.ring_down.at(table.amplitude)
    try:
        analysis = Sweep(
            table.amplitude,
            required.frequencies() if table.frequencies is None else table.frequencies,
            settled if table.settle is None else table.settle,
        )
        sines = tuple(
            _sine(analysis, level, f, tables.experiment.hold) for f in analysis.frequencies
        )
    except (ValueError, OverflowError) as error:
        raise InputError(f"sweep: {error}") from None
    plan = SweepPlan(sines, analysis, required)
    if plan.cost > MOST_STEPS:
        raise InputError(
            f"sweep: it would last as long as {plan.cost:.4g} steps, more than {MOST_STEPS}; "
            "give higher frequencies (in hertz) or a shorter settle"
        )
    return plan


def _sine(analysis: Sweep, level: float, frequency: float, hold: float) -> Sine:
    duration = analysis.duration(frequency)
    cost = max(math.ceil(round(duration / hold, 9)), 1)
    return Sine(level, analysis.amplitude, frequency, duration, cost)
