"""What the entries of `[[tests]]` share: their loop, and requirements on any named signal."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat

from fuzzy_quality import Quality, Reading, Rules, Trace, UngradableError
from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.core.experiment import SIZE_RULES, Analysis, Features, Test, TestGrade
from hil.core.segments import SETPOINT, Segment
from hil.core.waveforms import Constant, Waveform
from hil.errors import InputError
from hil.rig.model import RobustnessLimits
from hil.rig.requirements import Requirements
from hil.rig.section import Section
from hil.rig.validation import advice

MAIN = "main"
# Noise at standstill is measured over this last share of a test.
STANDSTILL = 0.25


class LoopTable(Section):
    """A further control loop of the device: one entry of `[loops]`."""

    setpoint: str = Field(min_length=1)
    response: str = Field(min_length=1)
    level: float


@dataclass(frozen=True)
class RigContext:
    """What a test needs from the rest of the rig file. `loops` begins with the main one."""

    quality: Quality
    loops: Mapping[str, LoopTable]
    bounds: Mapping[str, Bounds]
    """The limits, by signal."""
    hold: float
    """For homing before a test that has no hold of its own."""
    band: float
    """What counts as at rest before a test that does not move the set point."""
    robustness: RobustnessLimits
    read_file: Callable[[str], str]
    quality_for: Callable[[Requirements | None, float], Quality]
    """`[quality]` with some changes, for steps of this hold."""

    def segment(self, duration: float, inputs: Mapping[str, Waveform]) -> Segment:
        """The loops that `inputs` leaves out rest at their levels."""
        loops = self.loops.values()
        resting = {loop.setpoint: Constant(loop.level) for loop in loops}
        responses = {loop.setpoint: loop.response for loop in loops}
        return Segment({**resting, **inputs}, duration, loops=responses)

    def check_level(self, loop: LoopTable, level: float) -> float:
        lowest, highest = self.bounds.get(loop.response, (-math.inf, math.inf))
        if not lowest < level < highest:
            raise InputError(
                f"the level {level:g} is not inside the limits of {loop.response} "
                f"({lowest:g} to {highest:g}); change the level or the limits"
            )
        return level

    def beside_other_loops(self, test: Test) -> Test:
        """A test of the main loop alone, with the others held at their levels."""
        if len(self.loops) == 1:
            return test

        def widened(one: Segment) -> Segment:
            return replace(self.segment(one.duration, one.inputs), cost=one.cost, swing=one.swing)

        return replace(
            test, segments=tuple(map(widened, test.segments)), homing=widened(test.homing)
        )


class SignalRequirements(Section):
    """What a test allows of one further signal."""

    peak: PositiveFloat | None = None
    rms: PositiveFloat | None = None
    noise: PositiveFloat | None = None


class TestTable(Section):
    """One entry of `[[tests]]`. A subclass adds the keys of its kind, and makes its tests."""

    __test__ = False  # for pytest, which would collect it

    kind: str
    name: str | None = Field(default=None, min_length=1)
    loop: str = MAIN
    coupling: PositiveFloat | None = None
    signals: dict[str, SignalRequirements] = Field(default_factory=dict)

    @abstractmethod
    def own_tests(self, context: RigContext, loop: LoopTable) -> list[Test]:
        """Their analyses get the loop's response as the traces' `response`."""

    def tests(self, context: RigContext) -> list[Test]:
        if (loop := context.loops.get(self.loop)) is None:
            raise InputError(f"there is no loop {self.loop!r}; {advice(self.loop, context.loops)}")
        figures = [
            SignalFigure(f"{signal}.{measure}", signal, measure, allowed)
            for signal, required in self.signals.items()
            for measure, allowed in required.model_dump(exclude_none=True).items()
        ]
        if self.coupling is not None:
            if len(context.loops) == 1:
                raise InputError("coupling needs another loop; add it to [loops]")
            figures += [
                SignalFigure(f"{name}.coupling", other.response, "peak", self.coupling, other.level)
                for name, other in context.loops.items()
                if other is not loop
            ]
        tests = self.own_tests(context, loop)
        return [self._completed(test, loop, figures, len(tests) > 1) for test in tests]

    def _completed(
        self, test: Test, loop: LoopTable, figures: Sequence[SignalFigure], is_one_of_several: bool
    ) -> Test:
        analysis, name = test.analysis, test.name
        if figures or loop.setpoint != SETPOINT:
            analysis = SignalAnalysis(analysis, loop.response, tuple(figures))
        if not analysis.feature_names:
            raise InputError(f"nothing is required of it; give {test.analysis.requirements}")
        if self.name:
            name = f"{self.name}: {name}" if is_one_of_several else self.name
        elif self.loop != MAIN:
            name = f"{self.loop}: {name}"
        return replace(test, name=name, analysis=analysis)


@dataclass(frozen=True)
class SignalFigure:
    """A requirement on the peak, the rms or the noise of a signal, counted from `level`."""

    name: str
    signal: str
    measure: str
    allowed: float
    level: float = 0.0

    def read(self, samples: Floats) -> Reading:
        if not np.isfinite(samples := samples - self.level).all():
            raise UngradableError(f"the signal {self.signal} holds NaN or infinity")
        if self.measure == "peak":
            value = float(np.abs(samples).max())
        elif self.measure == "rms":
            value = math.sqrt(float(samples @ samples) / len(samples))
        else:
            tail = samples[-max(round(STANDSTILL * len(samples)), 3) :]
            places = np.linspace(-1, 1, len(tail))
            value = float(np.std(tail - np.polyval(np.polyfit(places, tail, 1), places)))
        return Reading(value, self.allowed, value / self.allowed)


@dataclass(frozen=True)
class SignalAnalysis(Analysis):
    """Another analysis, made of the signal `response`, with figures of further signals."""

    inner: Analysis
    response: str
    figures: tuple[SignalFigure, ...]

    @property
    def kind(self) -> str:
        return self.inner.kind

    @property
    def feature_names(self) -> Sequence[str]:
        return [*self.inner.feature_names, *(figure.name for figure in self.figures)]

    @property
    def rules(self) -> Mapping[str, Rules]:
        return {**{figure.name: SIZE_RULES for figure in self.figures}, **self.inner.rules}

    @property
    def signals(self) -> Sequence[str]:
        return [self.response, *self.inner.signals, *(figure.signal for figure in self.figures)]

    def read(self, traces: Sequence[Trace], stored: Features | None = None) -> TestGrade:
        shown = [Trace(t.time, t[self.response], t.effort, t.signals) for t in traces]
        own = self.inner.read(shown, stored)
        further = {figure.name: figure.read(traces[0][figure.signal]) for figure in self.figures}
        if not isinstance(own, TestGrade):
            return TestGrade.of({**own.readings, **further}, self.rules)
        return own.with_readings(further, self.rules)

    def under(self, quality: Quality) -> Self:
        return replace(self, inner=self.inner.under(quality))
