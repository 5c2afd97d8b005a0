"""The figure that an objective reads from the steps of one pass on one unit."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import numpy as np

from fuzzy_quality import Quality, StepGrade, Trace, features, grade_pass
from fuzzy_quality.frequency import FrequencyQuality, FrequencyResponse
from hil.errors import InputError
from hil.journal import Step
from hil.rig.objectives import EFFORTS, Objective

_READERS = {
    "reach_time": features.read_reach_time,
    "rise_time": features.read_rise_time,
    "settling_time": features.read_settling_time,
    "ring_down": features.read_ring_down,
    "overshoot": features.read_overshoot,
    "undershoot": features.read_undershoot,
}


class Measured(NamedTuple):
    step: Step
    graded: StepGrade


def require_effort(objectives: Sequence[Objective], trace: Trace, case: str | None) -> None:
    for objective in objectives if trace.effort is None else ():
        if objective.measure in EFFORTS and objective.case in (None, case):
            raise InputError(
                f"objectives.{objective.name}: {f'case {case}' if case else 'the device'} reports "
                "no effort; have it record one, or choose another measure"
            )


def figure(
    objective: Objective, steps: Mapping[int, Measured], quality: Quality, hold: float
) -> float:
    """`steps` are by position. The figure is finite, also where a step never arrives."""
    found = [_of_step(objective, steps[at], quality, hold) for at in objective.positions]
    if objective.over is None:
        return grade_pass(found)
    return max(found) if objective.over == "worst" else fmean(found)


def sweep_figure(
    objective: Objective, response: FrequencyResponse, quality: FrequencyQuality
) -> float:
    graded = quality.grade(response)
    if objective.measure == "bandwidth":
        # The ratio exists also where the bandwidth lies below the sweep.
        return -quality.bandwidth / graded.readings["bandwidth"].ratio
    return response.peak if objective.measure == "resonance_peak" else graded.grade


def _of_step(objective: Objective, measured: Measured, quality: Quality, hold: float) -> float:
    (step, graded), measure = measured, objective.measure
    if measure == "grade":
        return graded.grade
    reading = graded.readings.get(measure)
    if reading is not None and reading.value is not None:
        value = reading.value
    elif measure in _READERS:
        # Against an allowance of one hold, a time that never came counts as a hold or more.
        response = quality.response(step.played.trace, graded.start, graded.target)
        value = hold * _READERS[measure](response, hold).ratio
    elif (own := (step.features or {}).get(measure)) is not None:
        value = own  # a feature of the user's, which the requirements of a regrading may lack
    else:
        value = _effort(objective, step)
    if objective.is_percent:
        return 100 * value / abs(graded.target - graded.start)
    return value


def _effort(objective: Objective, step: Step) -> float:
    effort = step.played.trace.effort
    assert effort is not None, "see require_effort"
    if objective.measure == "peak_effort":
        return float(np.abs(effort).max())
    if objective.measure == "effort_travel":
        return float(np.abs(np.diff(effort)).sum())
    return math.sqrt(float(effort @ effort) / len(effort))
