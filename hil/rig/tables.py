"""The tables of a rig file, and the checks that span several of them."""

from __future__ import annotations

from typing import Any, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from fuzzy_quality import Quality
from hil.core.experiment import Test
from hil.rig.experiment.step import Experiment
from hil.rig.experiment.sweep import SweepTable
from hil.rig.model import Model, RobustnessLimits
from hil.rig.objectives import Aim
from hil.rig.parameters import Parameter
from hil.rig.requirements import Requirements
from hil.rig.section import Interval, Section

MOST_PARAMETERS = 200
DEFAULT_SWING = 0.1


class OscillationLimit(Section):
    swing: PositiveFloat | None = None
    cycles: int = Field(default=5, ge=1, le=100)


class Limits(Section):
    response: Interval
    effort: Interval | None = None
    oscillation: OscillationLimit = OscillationLimit()
    trips_in_a_row: PositiveInt | None = None

    @property
    def swing(self) -> float:
        return self.oscillation.swing or DEFAULT_SWING * (self.response[1] - self.response[0])


class Search(Section):
    strategy: str = "auto"
    budget: PositiveInt | None = None
    repeats: PositiveInt | None = None
    cautious: bool | None = None
    options: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)


class Tables(Section):
    device: dict[str, Any]
    parameters: dict[str, Parameter] = Field(min_length=1, max_length=MOST_PARAMETERS)
    experiment: Experiment
    quality: Requirements = Requirements()
    robustness: RobustnessLimits = RobustnessLimits()
    limits: Limits | None = None
    search: Search = Search()
    model: Model | None = None
    objectives: dict[str, Aim] | None = None
    cases: dict[str, Any] | None = None
    sweep: SweepTable | None = None

    def tests(self, quality: Quality) -> tuple[Test, ...]:
        """The steps of `[experiment]`, and then the sweep."""
        tests = self.experiment.tests(quality)
        if self.sweep:
            limits = self.limits.response if self.limits else None
            tests.append(self.sweep.test(self.experiment, quality, limits))
        return tuple(tests)

    @model_validator(mode="after")
    def _check_levels_against_limits(self) -> Self:
        if self.limits is not None:
            lowest, highest = self.limits.response
            for level in self.experiment.levels:
                if not lowest < level < highest:
                    raise ValueError(
                        f"experiment.levels: {level:g} is not inside limits.response "
                        f"({lowest:g} to {highest:g}); change the level or the limits"
                    )
        return self

    @model_validator(mode="after")
    def _check_steps_against_quality(self) -> Self:
        hold, reach_time = self.experiment.hold, self.quality.reach_time
        for start, target in self.experiment.steps:
            height = abs(target - start)
            if self.quality.band.at(height) >= height:
                raise ValueError(
                    f"quality.band: it is as wide as the step from {start:g} to {target:g}; "
                    "narrow the band or enlarge the step"
                )
            if reach_time and not reach_time.relative and reach_time.at(height) > hold:
                raise ValueError(
                    f"experiment.hold: {hold:g} s is shorter than the allowed reach time of "
                    f"{reach_time.at(height):g} s; hold longer, or check the unit"
                )
        return self
