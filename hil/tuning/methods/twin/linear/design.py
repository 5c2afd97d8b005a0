"""Designs on linear models. What the user states comes first, and the defaults give way."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import cycle
from statistics import fmean

import numpy as np

from fuzzy_quality import Allowance, Quality, StepGrade, Trace, grade_pass
from hil.core.device import LARGEST
from hil.core.limits import LimitMonitor
from hil.core.results import TRIPPED
from hil.rig.file import Rig
from hil.tuning.methods.twin.linear.fitting import LoopModel
from hil.tuning.methods.twin.model_spec import ModelSpec
from plants.design import (
    NOISE_SHARE,
    USUAL_PEAK,
    Design,
    Designer,
    DesignLimits,
    Parameters,
    cost_of,
)
from plants.loop import Loop
from plants.prediction import Hold, Predictor

PEAK_WITHOUT_A_GOAL = 1.7
# For the sake of what the user states, a default on the peak sensitivity gives way this far.
RAISED_PEAKS = (2.0, 2.5)
# A design stays this far inside its limits, so that the next fit still finds it within them.
RESERVE = 0.985
# The same for what is required of steps.
REQUIREMENT_RESERVE = 0.9
# A grade can jump with the smallest change. So steps must also do with this much more or less
# gain, and within this share of the band.
GAIN_RESERVE, BAND_RESERVE = 1.025, 0.7
GRADES_PER_COST, LOAD_WEIGHT, REQUIREMENT_WEIGHT = 4.0, 0.04, 4.0
PREDICTED_SAMPLES, PREDICTED_PERIODS = 3000, 30
MOST_PREDICTED_STEPS = 4
# Noise stays within this many standard deviations.
NOISE_PEAKS = 4.5
# A rate limit adds lag to large moves only, which the margins do not show. A step that overshoots
# by more than this share of its height is near to swinging for ever.
RATE_LIMITED_OVERSHOOT = 0.5
# An integral is weak if a load leaves this many times the least error.
WEAK_INTEGRAL = 3.0


class LinearDesigner:
    """Finds the best parameters for a rig whose cases have these `loops`.

    It adds the rig's steps, limits and requirements to the frequency-domain design of `plants`.
    Parameters go by the rig's names.
    """

    def __init__(
        self,
        rig: Rig,
        spec: ModelSpec,
        loops: Sequence[LoopModel],
        start: Parameters | None,
        require: float | None,
    ):
        self._rig, self._spec, self._loops, self._require = rig, spec, loops, require
        self.goal = rig.tables.quality.goal
        self._stated = rig.stated_features
        self._is_rate_limited = any(loop.twin.is_rate_limited for loop in loops)
        self._starts = [start] if start else []
        tuned = rig.tables.parameters
        self._designer = Designer(
            [loop.response for loop in loops],
            lambda parameters: loops[0].linearise(self._for_law(parameters)),
            {name: (parameter.min, parameter.max) for name, parameter in tuned.items()},
            lambda name, value: tuned[name].permitted(value),
        )
        self._predictors = [
            (loop.predictor(factor), loop.twin.noise)
            for loop in loops
            for factor in (loop.twin.gains[0] / GAIN_RESERVE, loop.twin.gains[1] * GAIN_RESERVE)
        ]
        slowest = max(loop.twin.swing_period for loop in loops)
        longest = max(PREDICTED_SAMPLES * loops[0].twin.model.period, PREDICTED_PERIODS * slowest)
        self._horizon = min(rig.tables.experiment.hold, longest)
        steps = list(dict.fromkeys(rig.tables.experiment.steps))
        by_height = sorted(steps, key=lambda step: abs(step[1] - step[0]))
        places = np.linspace(0, len(steps) - 1, min(len(steps), MOST_PREDICTED_STEPS))
        sampled = [by_height[round(place)] for place in places]
        self._steps = steps
        # For the lower gain and for the higher one.
        self._step_lists = list(dict.fromkeys([sampled[0], sampled[-1]])), sampled
        self._strict = _with_narrower_band(rig, max(loop.twin.noise for loop in loops))
        self.limits = self._first_limits()
        """Those that the latest design keeps."""
        self.given_up: list[str] = []

    def design(self, seeds: Sequence[Parameters], is_first: bool) -> Design:
        """The best parameters, with the defaults eased only where that serves a statement."""
        seeds, wanted = [*seeds, *self._starts], self.limits
        aim, length = cost_of(self.goal or "setpoint"), 1.0 if self.goal else 0.5
        linear, eased = self._designer.attainable(aim, _with_reserve(wanted), seeds, length)
        if eased.peak_complementary > wanted.peak_complementary:
            self.limits = replace(wanted, peak_complementary=eased.peak_complementary / RESERVE)
        if not linear.is_stable:
            return linear
        if self.assess(linear.parameters).excess:
            self._settle_for(linear)
        if self.goal and not self._step_penalty(linear.parameters):
            return self.assess(linear.parameters)
        seeds = [linear.parameters, *seeds]
        # The grade has several minima: with little integral action, and with much.
        if is_first:
            other = cost_of("setpoint" if self.goal else "balanced")
            seeds.append(self._designer.best(other, self.limits, seeds, 0.3).parameters)
        best = self._best(self.limits, seeds, 0.8 if is_first else 0.4)
        if self._is_satisfied(best):
            return best
        # What is required may only just be attainable, without the reserves.
        self._strict = self._rig.quality
        best = self._best(self.limits, [best.parameters, *seeds], 0.5)
        return best if self._is_satisfied(best) else self._concede(best) or best

    def _concede(self, best: Design) -> Design | None:
        """The least concession that meets the stated requirements, if the greatest does."""
        found = None
        for limits, price in reversed(list(self._concessions())):
            seeds = [best.parameters, *([found[0].parameters] if found else [])]
            if self._is_satisfied(bolder := self._best(limits, seeds, 0.4)):
                found = bolder, limits, price
            elif found is None:
                return None
        if found is None:
            return None
        bolder, self.limits, price = found
        self.given_up.append(f"to meet the stated requirements, {price}")
        return bolder

    def assess(self, parameters: Parameters) -> Design:
        return self._designer.assess(parameters, self._cost, self.limits)

    def quickest(self) -> Design:
        """A design that looks at no step, and so needs no requirements."""
        aim = cost_of(self.goal or "balanced")
        return self._designer.attainable(aim, self.limits, self._starts)[0]

    def predicted(self, parameters: Parameters, is_limited: bool = True) -> list[StepGrade] | None:
        """Each distinct step on the first case's own model. None if one of them trips."""
        loop = self._loops[0]
        predictor = loop.predictor()
        hold = self._horizon if self._rig.lacks_hold else self._rig.tables.experiment.hold
        return self._graded(
            predictor, loop.twin.noise, parameters, self._steps, hold, None, is_limited
        )

    def for_loads(self, design: Design) -> tuple[Design, float] | None:
        """A design that rejects loads far better within the limits, and how many times."""
        if self.goal == "load" and not (self._stated or self._require):
            return None
        limits = replace(_with_reserve(self.limits), load_error=math.inf)
        other = self._designer.best(cost_of("load"), limits, [design.parameters], 0.3)
        if other.excess or not all(self._passes(other.parameters)):
            return None
        ratio = design.loops[0].load_response.error / other.loops[0].load_response.error
        return (other, ratio) if WEAK_INTEGRAL < ratio < math.inf else None

    def trips_on_the_way(self, parameters: Parameters, way: tuple[float, float]) -> bool:
        """Whether they would break a limit on a way that is longer than any step."""
        predictor, noise = self._predictors[1]
        is_long = abs(way[1] - way[0]) > max(self._rig.tables.experiment.heights)
        return is_long and not self._graded(predictor, noise, parameters, [way], self._horizon)

    def _best(self, limits: DesignLimits, seeds: Sequence[Parameters], length: float) -> Design:
        found = self._designer.improve(self._cost, _with_reserve(limits), seeds, length)
        return self._designer.assess(found.parameters, self._cost, limits)

    def _first_limits(self) -> DesignLimits:
        stated, first = self._rig.tables.robustness, self._loops[0]
        peak = stated.peak_sensitivity or (USUAL_PEAK if self.goal else PEAK_WITHOUT_A_GOAL)
        noise = max(loop.twin.noise for loop in self._loops)
        allowed = stated.effort_noise or NOISE_SHARE * _actuator_span(first, self._rig)
        limits = DesignLimits(
            peak_sensitivity=peak,
            peak_complementary=peak if self.goal else math.inf,
            phase_margin=stated.phase_margin or 0.0,
            gain_margin=stated.gain_margin or 0.0,
            noise_gain=allowed / noise if noise else math.inf,
        )
        if self.goal or not self._starts:
            return limits
        if not (start := self._designer.assess(self._starts[0], lambda *_: 0.0, limits)).is_stable:
            return limits
        return replace(limits, load_error=max(loop.load_response.error for loop in start.loops))

    def _settle_for(self, nearest: Design) -> None:
        """Where no parameters keep all limits: the load error gives way first, then the others."""
        aim = cost_of("load")
        if self.limits.load_error < math.inf:
            without = replace(self.limits, load_error=math.inf)
            nearest = self._designer.best(aim, _with_reserve(without), [nearest.parameters])
        changes: dict[str, float] = {}
        for loop in nearest.loops:
            for name, excess in self.limits.excesses(loop).items():
                if excess > 0:
                    changes[name] = max(changes.get(name, 0.0), excess)
        for name, excess in changes.items():
            factor = 1.1 * math.exp(excess)
            limit = getattr(self.limits, name)
            eased = limit / factor if name.endswith("margin") else limit * factor
            self.limits = replace(self.limits, **{name: eased})
            if name in _MISSED:
                self.given_up.append(_MISSED[name].format(limit))

    def _concessions(self) -> Iterator[tuple[DesignLimits, str]]:
        """Ever looser limits, each with what it gives up in words. Each includes those before."""
        limits, prices = self.limits, []
        if limits.load_error < math.inf:
            limits = replace(limits, load_error=math.inf)
            prices.append("the load error may exceed that of the start")
            yield limits, prices[0]
        usual = limits.peak_sensitivity
        for peak in RAISED_PEAKS if self._rig.tables.robustness.peak_sensitivity is None else ():
            if peak > usual:
                raised = replace(limits, peak_sensitivity=peak, peak_complementary=math.inf)
                price = f"the peak sensitivity may be {peak:g}, not {usual:g}"
                yield raised, ", and ".join([price, *prices])

    def _is_satisfied(self, design: Design) -> bool:
        return not design.excess and not self._missed([self.predicted(design.parameters)], 1.0)

    def _cost(self, parameters: Parameters, loops: Sequence[Loop]) -> float:
        if self.goal:
            return cost_of(self.goal)(parameters, loops) + self._step_penalty(parameters)
        passes = self._passes(parameters)
        grade = fmean(grade_pass([s.grade for s in p]) if p else TRIPPED for p in passes)
        load = fmean(math.log(loop.load_response.error) for loop in loops)
        missed = self._missed(passes, REQUIREMENT_RESERVE)
        return grade / GRADES_PER_COST + LOAD_WEIGHT * load + min(missed, 0.1)

    def _step_penalty(self, parameters: Parameters) -> float:
        return self._missed(self._passes(parameters), REQUIREMENT_RESERVE)

    def _missed(self, passes: Sequence[list[StepGrade] | None], reserve: float) -> float:
        """By how much the steps miss what the user states, or break a limit of the rig."""
        if not all(passes):
            return TRIPPED
        steps = [step for played in passes for step in played or ()]
        ratios = [max(step.readings[name].ratio for step in steps) for name in self._stated]
        if self._is_rate_limited and "overshoot" not in self._stated:
            shares = (
                (s.readings["overshoot"].value or 0.0) / abs(s.target - s.start) for s in steps
            )
            ratios.append(max(shares) / RATE_LIMITED_OVERSHOOT)
        if self._require is not None:
            grades = (grade_pass([step.grade for step in played or ()]) for played in passes)
            ratios.append(max(grades) / self._require)
        return REQUIREMENT_WEIGHT * sum(math.log(max(r / reserve, 1.0)) for r in ratios)

    def _passes(self, parameters: Parameters) -> list[list[StepGrade] | None]:
        return [
            self._graded(predictor, noise, parameters, steps, self._horizon, self._strict)
            for (predictor, noise), steps in zip(self._predictors, cycle(self._step_lists))
        ]

    def _graded(
        self,
        predictor: Predictor,
        noise: float,
        parameters: Parameters,
        steps: Sequence[tuple[float, float]],
        seconds: float,
        quality: Quality | None = None,
        is_limited: bool = True,
    ) -> list[StepGrade] | None:
        named, grades = self._for_law(parameters), []
        for start, target in steps:
            [played] = predictor.play(start, [Hold(named, target, seconds)], noise)
            trace = Trace.even(played.period, played.response, played.effort)
            if played.tripped or (is_limited and LimitMonitor(self._rig.limits).check(trace)):
                return None
            grades.append((quality or self._rig.quality).grade(trace, start, target))
        return grades

    def _for_law(self, parameters: Parameters) -> dict[str, float]:
        return self._spec.parameters(tuple(parameters[name] for name in self._rig.space.names))


_MISSED = {
    "peak_sensitivity": "no parameters in range keep the peak sensitivity within {:g}",
    "phase_margin": "no parameters in range keep a phase margin of {:g} degrees",
    "gain_margin": "no parameters in range keep a gain margin of {:g} dB",
    "noise_gain": "no parameters in range keep the noise in the effort within its limit",
    "load_error": "the start rejects loads better, but only by passing a limit on robustness",
}


def _with_narrower_band(rig: Rig, noise: float) -> Quality:
    """The requirements with a reserve in the band, though not so much that noise would leave it."""
    quality = rig.quality
    least = NOISE_PEAKS * noise / math.sqrt(quality.smoothing)
    heights = sorted(set(rig.tables.experiment.heights))
    bands = [(h, min(max(BAND_RESERVE * (b := quality.band.at(h)), least), b)) for h in heights]
    return replace(quality, band=Allowance.of(bands))


def _with_reserve(limits: DesignLimits) -> DesignLimits:
    return DesignLimits(
        limits.peak_sensitivity * RESERVE,
        limits.peak_complementary * RESERVE,
        limits.phase_margin / RESERVE,
        limits.gain_margin / RESERVE,
        limits.noise_gain * RESERVE**4,
        limits.load_error * RESERVE**4,
    )


def _actuator_span(loop: LoopModel, rig: Rig) -> float:
    """The range of the effort. Without known limits, it is at least twice what has been seen."""
    known = filter(None, (loop.effort_range, rig.limits.effort))
    if (span := min(high - low for low, high in known)) < LARGEST / 2:
        return span
    usual = loop.ultimate_gain * float(np.ptp(rig.tables.experiment.levels))
    return max(2 * loop.effort_span, min(usual, 10 * loop.effort_span))
