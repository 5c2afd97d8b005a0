"""Suggests PID gains: the best grade on the model among those that leave a margin of safety."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import Bounds, differential_evolution
from scipy.stats import qmc

from fuzzy_quality import StepGrade, Trace, grade_pass
from fuzzy_quality.rules import WORST
from fuzzy_quality.trace import Floats
from hil.analysis.identification.dry_rig import DryRig, Table
from hil.analysis.identification.margins import Margins
from hil.rig.complaints import validated
from hil.rig.parameters import Parameter, Space
from hil.rig.requirements import Requirements
from plants import Pid, Plant, Simulation

# A peak of 1.6 guarantees a gain margin of 2.7 and a phase margin of 36°.
MOST_SENSITIVITY = 1.6
MOST_SENSITIVITY_OF_REFITS = 2.0
# The sensor's noise may take this share of the actuator's range, as a standard deviation.
MOST_CHATTER = 0.05
# The rig file lets each gain range this factor around its suggestion.
RANGE_FACTOR = 10.0
_FRESH_PASSES = 5
_SCREENED = 1024
_POPULATION = 24
_UNSAFE = 2 * WORST

Played = Sequence[tuple[Trace, StepGrade]]


@dataclass(frozen=True)
class Suggestion:
    """All grades are simulated: `worst_grade` on the refits, `present_grade` with `--pid`."""

    gains: Mapping[str, float]
    parameters: Mapping[str, Table]
    grade: float
    worst_grade: float
    present_grade: float | None
    sensitivity: float
    played: Played


def suggest_gains(
    rig: DryRig, refits: Sequence[Plant], present: Mapping[str, float] | None
) -> Suggestion | None:
    """None if no gains within the ranges keep the margin."""
    plant = rig.plant
    bench, margins = _Bench(rig, plant), Margins(plant, rig.time_scale)
    others = [Margins(refit, rig.time_scale) for refit in refits]
    fixed = {**Pid(plant.sample_period, plant.effort_range).defaults, **rig.presets}
    sign = 1.0 if rig.parameters else math.copysign(1.0, rig.constants["gain"])
    ranges = rig.parameters or _wide_ranges(margins, rig.time_scale)
    space = Space({name: Parameter.model_validate(table) for name, table in ranges.items()})

    def gains_at(point: Floats) -> dict[str, float]:
        values = zip(space.names, space.parameters, space.values(point), strict=True)
        return fixed | {n: sign * p.permitted(float(f"{value:.3g}")) for n, p, value in values}

    def strain(gains: Mapping[str, float]) -> float:
        """Above one, a margin is too small."""
        jitter = max(plant.noise, plant.resolution / 4) / float(np.ptp(plant.effort_range))
        if (chatter := _quick_gain(gains, plant) * jitter / MOST_CHATTER) > 1:
            return 1 + chatter
        if (own := margins.sensitivity(gains) / MOST_SENSITIVITY) > 1:
            return 1 + own
        return max(other.sensitivity(gains) for other in others) / MOST_SENSITIVITY_OF_REFITS

    def cost(point: Floats) -> float:
        gains = gains_at(point)
        quick, excess = _quick_gain(gains, plant), strain(gains)
        # Among equal grades: the gentler controller, and the one that removes a load sooner.
        taste = 0.1 * math.log(quick or 1e-300) - 0.05 * math.log(abs(gains["ki"]) or 1e-300)
        if excess > 1:
            return _UNSAFE + min(excess, 1e3) + taste
        return bench.grade(gains, passes=1, seed=0) + taste

    count = len(space.names)
    box = Bounds(np.zeros(count), np.ones(count))
    points = qmc.Sobol(count, seed=1).random(_SCREENED)
    # The good gains lie at the edge of the safe ones, often in a narrow corner.
    safe = [point for point in points if strain(gains_at(point)) <= 1]
    boldest = [
        sorted(safe, key=lambda point: -abs(gains_at(point)[name]))[:8] for name in ("kp", "ki")
    ]
    first = np.array([*boldest[0], *boldest[1], *safe[:8], *points][:_POPULATION])
    found = differential_evolution(cost, box, init=first, maxiter=20, tol=0, polish=False, seed=1)
    gains = gains_at(found.x)
    if strain(gains) > 1:
        return None
    grade = bench.grade(gains)
    starts = {name: {**table, "start": gains[name]} for name, table in ranges.items()}
    return Suggestion(
        gains,
        starts if rig.parameters else _ranges_around(gains, rig.time_scale),
        grade,
        max([grade, *(_Bench(rig, refit).grade(gains) for refit in refits)]),
        None if present is None else bench.grade(present),
        margins.sensitivity(gains),
        bench.play(gains, 1, 1)[0],
    )


def _quick_gain(gains: Mapping[str, float], plant: Plant) -> float:
    """The effort for a jump of one in the reading."""
    return abs(gains["kp"]) + abs(gains["kd"]) / (max(gains["tf"], 0.0) + plant.sample_period)


def _wide_ranges(margins: Margins, time_scale: float) -> dict[str, Table]:
    kp = 1 / margins.gain_at(1 / time_scale)
    spans = {
        "kp": (kp, 1e-2, 1e2),
        "ki": (kp / time_scale, 1e-3, 1e2),
        "kd": (kp * time_scale, 1e-3, 10),
    }
    return {
        name: {"min": size * low, "max": size * high, "scale": "log"}
        for name, (size, low, high) in spans.items()
    }


def _ranges_around(gains: Mapping[str, float], time_scale: float) -> dict[str, Table]:
    """A gain that is next to nothing still gets room to matter."""
    kp, ranges = abs(gains["kp"]), {}
    for name, telling in {"kp": kp, "ki": kp / time_scale, "kd": kp * time_scale / 4}.items():
        gain = gains[name]
        sizes = abs(gain) / RANGE_FACTOR, max(abs(gain) * RANGE_FACTOR, telling)
        low, high = sorted(float(f"{math.copysign(size, gain):.3g}") for size in sizes)
        scale = {"scale": "log"} if gain > 0 else {}
        ranges[name] = {"min": low, "max": high, **scale, "start": gain}
    return ranges


class _Bench:
    """Plays the rig file's experiment on a plant."""

    def __init__(self, rig: DryRig, plant: Plant):
        experiment = rig.tables["experiment"]
        self._plant, self._levels, self._hold = plant, experiment["levels"], experiment["hold"]
        self._limits = rig.tables.get("limits", {}).get("response")
        self._quality = validated(Requirements, rig.tables["quality"]).quality(self._hold, Path())

    def grade(
        self, gains: Mapping[str, float], passes: int = _FRESH_PASSES, seed: int = 1
    ) -> float:
        count = len(self._levels) - 1
        grades = [
            grade_pass([graded.grade for _, graded in steps]) if len(steps) == count else WORST
            for steps in self.play(gains, passes, seed)
        ]
        return float(np.mean(grades))

    def play(self, gains: Mapping[str, float], passes: int, seed: int) -> list[Played]:
        """A pass ends early at a trip."""
        simulation = Simulation(self._plant, Pid, seed)
        simulation.set_parameters(gains)
        played: list[Played] = []
        for _ in range(passes):
            simulation.set_limits(None, None)
            simulation.step(self._levels[0], 2 * self._hold)
            simulation.set_limits(self._limits, None)
            steps = []
            for start, target in zip(self._levels, self._levels[1:], strict=False):
                samples = simulation.step(target, self._hold)
                if samples.tripped:
                    simulation.rest()
                    break
                trace = Trace.even(samples.period, samples.response, samples.effort)
                steps.append((trace, self._quality.grade(trace, start, target)))
            played.append(steps)
        return played
