"""A step of a load at a constant set point: `kind = "load"`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Self

from pydantic import Field, PositiveFloat, model_validator

from fuzzy_quality import Trace
from fuzzy_quality.tracking import TrackingError
from hil.core.experiment import Analysis, Features, Test, TestGrade
from hil.core.waveforms import Constant
from hil.errors import InputError
from hil.rig.experiment.table import LoopTable, RigContext, TestTable

# Without a band, a loop has recovered within this share of its allowed, or else its own, peak.
RECOVERED = 0.1


class LoadTable(TestTable):
    """An entry of `[[tests]]` with `kind = "load"`."""

    kind: Literal["load"]
    input: str = Field(default="load", min_length=1)
    size: float
    hold: PositiveFloat
    level: float | None = None
    band: PositiveFloat | None = None
    peak_error: PositiveFloat | None = None
    recovery_time: PositiveFloat | None = None
    iae: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.size == 0:
            raise ValueError("a size of 0 is no load")
        if self.recovery_time and self.recovery_time > self.hold:
            raise ValueError("the hold is shorter than the allowed recovery_time; hold longer")
        return self

    def own_tests(self, context: RigContext, loop: LoopTable) -> list[Test]:
        """The load is put on for one hold, which is graded, and then taken off for another."""
        level = context.check_level(loop, loop.level if self.level is None else self.level)
        resting = context.segment(self.hold, {loop.setpoint: Constant(level)})
        if self.input in resting.inputs:
            raise InputError(f"input: {self.input} is a set point; name the input of the load")
        loaded = context.segment(self.hold, {**resting.inputs, self.input: Constant(self.size)})
        band, stated = self.band, context.quality.band
        if band is None and not stated.relative:
            band = stated.at(0.0)
        elif band is None and self.peak_error:
            band = RECOVERED * self.peak_error
        allowed = self.model_dump(include={"peak_error", "recovery_time", "iae"}, exclude_none=True)
        analysis = LoadAnalysis(level, band, context.quality.smoothing, allowed)
        name = f"load of {self.size:g} at {level:g}"
        return [Test(name, (loaded, resting), analysis, resting, band or context.band)]


@dataclass(frozen=True)
class LoadAnalysis(Analysis):
    """How far and for how long a load pushes the response from its level."""

    kind = "load"
    requirements = "peak_error, recovery_time or iae"

    level: float
    band: float | None
    smoothing: int
    allowed: Mapping[str, float]

    @property
    def feature_names(self) -> Sequence[str]:
        return list(self.allowed)

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> TestGrade:
        error = TrackingError(traces[0].time, traces[0].response - self.level, self.smoothing)
        band = self.band or RECOVERED * error.peak
        sizes = {
            "peak_error": (error.peak, error.peak),
            "recovery_time": error.settling(band, 0.0, self.allowed.get("recovery_time", 0.0)),
            "iae": (error.integral, error.integral),
        }
        return TestGrade.of_sizes(sizes, self.allowed)
