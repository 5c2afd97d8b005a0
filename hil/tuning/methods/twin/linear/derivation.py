"""Works out what a rig file leaves to the plant: ranges, the hold, and requirements."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from fuzzy_quality import StepGrade
from hil.core.wording import significant
from hil.rig.file import Rig
from hil.tuning.methods.twin.linear.design import NOISE_PEAKS
from hil.tuning.methods.twin.linear.fitting import LoopModel
from hil.tuning.methods.twin.model_spec import ModelSpec
from plants.design import Parameters
from plants.pid import Gains

# What the plant can do is allowed this many times over.
ALLOWED_TIMES = 3.0
# A range that is left out reaches this many times above and below a usual value.
REACH = 3000.0
DIGITS = 2


def derived_ranges(
    rig: Rig,
    spec: ModelSpec,
    loop: LoopModel,
    start: Parameters,
    accepted: Mapping[str, Any],
    reach: float = REACH,
) -> dict[str, dict[str, Any]]:
    """For the parameters that have none: far around a usual PID controller, and with the start."""
    assert loop.twin.form is not None
    omega, gain = math.tau / loop.twin.swing_period, 0.4 * loop.response.sign * loop.ultimate_gain
    period = loop.twin.model.period
    usual = loop.twin.form.entered(Gains(gain, gain * omega / 5, gain / omega / 2), period)
    fixed = {"tf": (0.0, 2 / omega), "n": (2.0, 30.0), "b": (0.0, 1.0), "c": (0.0, 1.0)}
    ranges = {}
    for (name, parameter), term in zip(rig.tables.parameters.items(), spec.names, strict=True):
        if parameter.has_range:
            continue
        if term in fixed:
            ends = list(fixed[term])
        else:
            ends = [0.0 if term == "kd" else usual[term] / reach, usual[term] * reach]
        ends = [significant(end, DIGITS) for end in ends] + [start[name]]
        low, high = accepted.get(name, (parameter.min, parameter.max))
        low, high = max(min(ends), low, parameter.min), min(max(ends), high, parameter.max)
        if not low < high:
            raise ValueError(f"the device accepts no value of {name} that suits the plant")
        ranges[name] = {"min": low, "max": high, **({"scale": "log"} if low > 0 else {})}
    return ranges


def derived_requirements(rig: Rig, steps: Sequence[StepGrade]) -> dict[str, Any]:
    """The hold and the requirements that the rig file leaves out, from a good design's steps."""

    def worst(name: str) -> float:
        readings = (step.readings[name] for step in steps)
        return max(r.ratio * r.allowed if r.value is None else r.value for r in readings)

    def rounded(value: float) -> float:
        return significant(value, DIGITS)

    stated, hold = rig.tables.quality, rig.tables.experiment.hold
    reach, ring_down = worst("reach_time"), worst("ring_down")
    derived: dict[str, Any] = {}
    if rig.lacks_hold:
        heights = [abs(step.target - step.start) for step in steps]
        allowed = max(stated.reach_time.at(h) for h in heights) if stated.reach_time else 0.0
        hold = rounded(max(2 * ALLOWED_TIMES * (reach + ring_down), 2 * allowed))
        derived["experiment"] = {"hold": hold}
    share = max((s.readings["overshoot"].value or 0.0) / abs(s.target - s.start) for s in steps)
    quality: dict[str, Any] = {
        "reach_time": min(rounded(ALLOWED_TIMES * reach), hold),
        "ring_down": rounded(ALLOWED_TIMES * max(ring_down, reach)),
    }
    if stated.goal:
        quality["overshoot"] = f"{rounded(max(100 * ALLOWED_TIMES * share, 5)):g}%"
    derived["quality"] = {k: v for k, v in quality.items() if k not in stated.model_fields_set}
    return derived


def derived_band(rig: Rig, noise: float) -> dict[str, Any]:
    """A band that the user leaves out is widened where the noise would never let a step settle."""
    stated = rig.tables.quality
    height = min(rig.tables.experiment.heights)
    needed = NOISE_PEAKS * noise / math.sqrt(stated.smoothing)
    if "band" in stated.model_fields_set or needed <= stated.band.at(height):
        return {}
    return {"band": significant(min(needed, 0.25 * height), DIGITS)}
