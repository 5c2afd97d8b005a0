"""Set-point steps: the `[experiment]` table, and `kind = "step"`."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, PositiveFloat

from fuzzy_quality import Feature, Quality, Rules, StepGrade, Trace
from fuzzy_quality.many import Outlines, grade_many
from fuzzy_quality.quality import READERS
from fuzzy_quality.trace import Floats
from hil.core.experiment import Analysis, FeatureModel, Features, Graded, Test
from hil.core.segments import Segment
from hil.core.waveforms import Constant
from hil.errors import InputError
from hil.rig.experiment.table import LoopTable, RigContext, TestTable
from hil.rig.requirements import Requirements
from hil.rig.section import Section

MOST_STEPS = 200
# The ceiling on a step, in seconds, until a hold that was left out has been found.
LONGEST_OPEN_HOLD = 4 * 3600.0


def _check_levels(levels: tuple[float, ...]) -> tuple[float, ...]:
    if len(levels) == 1:
        raise ValueError("needs a level to rest at, and at least one to step to")
    if len(levels) > MOST_STEPS + 1:
        raise ValueError(f"makes {len(levels) - 1:,} steps; there may be {MOST_STEPS} at most")
    for first, second in pairwise(levels):
        if first == second:
            raise ValueError(f"{first:g} follows itself, which is no step; remove one")
    return levels


Levels = Annotated[tuple[float, ...], Field(min_length=2), AfterValidator(_check_levels)]


class Experiment(Section):
    """The `[experiment]` table. It has no levels if `[[tests]]` stands in for it."""

    levels: Annotated[tuple[float, ...], AfterValidator(_check_levels)]
    hold: PositiveFloat = Field(default_factory=lambda: LONGEST_OPEN_HOLD)
    unit: str = ""
    effort_unit: str = ""

    @property
    def steps(self) -> list[tuple[float, float]]:
        return list(pairwise(self.levels))

    @property
    def heights(self) -> list[float]:
        """That of each step."""
        return [abs(target - start) for start, target in self.steps]

    def tests(self, quality: Quality) -> list[Test]:
        return [
            replace(step_test(quality, start, target, self.hold), position=position)
            for position, (start, target) in enumerate(self.steps)
        ]


class StepTable(TestTable):
    """Steps with their own hold, loop or requirements. What it leaves out is as in `[quality]`."""

    kind: Literal["step"]
    levels: Levels
    hold: PositiveFloat
    quality: Requirements | None = None

    def own_tests(self, context: RigContext, loop: LoopTable) -> list[Test]:
        quality, tests = context.quality_for(self.quality, self.hold), []
        for start, target in pairwise(context.check_level(loop, level) for level in self.levels):
            if quality.band.at(abs(target - start)) >= abs(target - start):
                raise InputError(f"the band is as wide as the step from {start:g} to {target:g}")
            homing, step = (
                context.segment(self.hold, {loop.setpoint: Constant(to)}) for to in (start, target)
            )
            test = step_test(quality, start, target, self.hold)
            tests.append(replace(test, segments=(step,), homing=homing))
        return tests


def step_test(quality: Quality, start: float, target: float, hold: float) -> Test:
    height = abs(target - start)
    return Test(
        name=f"step {start:g} to {target:g}",
        segments=(Segment.step(target, hold),),
        analysis=StepAnalysis(quality, start, target, hold),
        homing=Segment.step(start, hold),
        band=quality.band.at(height),
        height=height,
    )


@dataclass(frozen=True)
class StepAnalysis(Analysis):
    """Grades a step from the set point `start` to `target`."""

    kind = "step"

    quality: Quality
    start: float
    target: float
    hold: float

    @property
    def feature_names(self) -> Sequence[str]:
        return self.quality.feature_names

    @property
    def rules(self) -> Mapping[str, Rules]:
        return self.quality.rules

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> StepGrade:
        quality = self.quality
        if stored is not None and quality.features:
            quality = replace(quality, features=[_recalled(f, stored) for f in quality.features])
        return quality.grade(traces[0], self.start, self.target)

    def figure(self, measure: str, graded: Graded, traces: Sequence[Trace]) -> float | None:
        reading = graded.readings.get(measure)
        if measure in READERS and (reading is None or reading.value is None):
            # Against an allowance of one hold, a time that never came counts as a hold or more.
            response = self.quality.response(traces[0], self.start, self.target)
            return self.hold * READERS[measure](response, self.hold).ratio
        return super().figure(measure, graded, traces)

    def under(self, quality: Quality) -> Self:
        return replace(self, quality=quality)

    @classmethod
    def feature_model(cls, alike: Sequence[Self]) -> FeatureModel:
        return _StepModel(alike)


def _recalled(feature: Feature, stored: Features) -> Feature:
    value = stored.get(feature.name)
    return replace(feature, measure=lambda response: math.nan if value is None else value)


class _StepModel(FeatureModel):
    """Adds each step's outline. Ring-down is read from that, as it jumps with every swing."""

    def __init__(self, alike: Sequence[StepAnalysis]):
        first = alike[0]
        super().__init__([n for n in first.feature_names if n != "ring_down"], first.rules)
        self._outlines = Outlines([(a.quality, a.start, a.target, a.hold) for a in alike])
        self.width += Outlines.POINTS

    def describe(self, index: int, graded: Graded, traces: Sequence[Trace]) -> Floats:
        ratios = super().describe(index, graded, traces)
        return np.concatenate([ratios, self._outlines.of(index, traces[0])])

    def grades(self, numbers: Floats) -> tuple[Floats, Floats]:
        sizes = self._sizes(numbers)
        direct = sizes[..., -1].copy()
        sizes[..., -1] = self._outlines.ring_down(numbers[..., len(self.names) + 1 : self.width])
        return grade_many(sizes, [*self.names, "ring_down"], self.rules), direct
