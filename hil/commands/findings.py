"""What `check` makes of its measurements."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.core.wording import span
from hil.rig.file import Rig
from hil.tuning.budget import default_budget

# Of a few hundred noisy samples, some lie this many deviations out.
NOISE_PEAK = 4.0
FEWEST_SAMPLES_TO_REACH = 10
COMFORTABLE_LOAD = 0.9
# Shares of the allowed reach time.
MOST_JITTER = 0.025
MOST_LATENESS = 0.2
# Parameters have an effect if it is this many times a repeat's, and this share of the step.
CLEAR_EFFECT = 2.0
LEAST_EFFECT = 0.01


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    value: float | None = None


def on_link_load(load: float) -> Finding:
    detail = f"the samples need {load:.0%} of the link"
    if load > COMFORTABLE_LOAD:
        problem = "samples will be lost, or steps or the device's own loop will wait for it"
        remedy = "raise the bit rate, or have the device send fewer"
        return Finding("link load", "warning", f"{detail}: {problem}; {remedy}", load)
    return Finding("link load", "ok", detail, load)


def on_effect(traces: Sequence[Trace], share: float) -> Finding:
    """From one step twice, and then with the parameters at `share` of their values."""
    first, again, other = (np.interp(traces[0].time, t.time, t.response) for t in traces)
    chance, change = (float(np.sqrt(np.mean((first - each) ** 2))) for each in (again, other))
    detail = (
        f"parameters at {share:.0%} change the response by {change:.2g}, a repeat by {chance:.2g}"
    )
    if change <= max(CLEAR_EFFECT * chance, LEAST_EFFECT * float(np.ptp(first))):
        remedy = "the device may ignore them; check its firmware's version and the signals"
        return Finding("effect", "warning", f"{detail}: {remedy}", change)
    return Finding("effect", "ok", detail, change)


def on_noise(rig: Rig, resting: Trace, band: float) -> Finding:
    tail = resting.response[len(resting) // 2 :]
    # Second differences ignore what is left of the approach.
    noise = float(np.std(np.diff(tail, 2))) / math.sqrt(6) if len(tail) > 3 else 0.0
    detail = f"{noise:.2g} (one deviation) against a band of {band:.3g}"
    if NOISE_PEAK * noise / math.sqrt(rig.quality.smoothing) > band:
        remedy = "no response will seem to settle; widen quality.band or raise quality.smoothing"
        return Finding("noise", "warning", f"{detail}: {remedy}", noise)
    return Finding("noise", "ok", detail, noise)


def on_sample_rate(trace: Trace, reach_time: float) -> Finding:
    rate = (len(trace) - 1) / float(trace.time[-1] - trace.time[0])
    count = rate * reach_time
    detail = f"{rate:.5g} Hz, {count:.0f} samples within the allowed reach time"
    if count < FEWEST_SAMPLES_TO_REACH:
        return Finding("sample rate", "warning", f"{detail}: too few for a true grade", rate)
    return Finding("sample rate", "ok", detail, rate)


def on_jitter(pauses: Floats, reach_time: float) -> Finding:
    jitter, longest = round(float(np.std(pauses)), 9), float(pauses.max())
    detail = f"{span(jitter)} (one deviation) between samples, and at most {span(longest)}"
    lateness = longest - float(np.median(pauses))
    if jitter > MOST_JITTER * reach_time or lateness > MOST_LATENESS * reach_time:
        problem = f"too uneven for a reach time of {span(reach_time)}"
        remedy = "let the device stamp its samples, or relieve the link and this computer"
        return Finding("jitter", "warning", f"{detail}: {problem}; {remedy}", jitter)
    return Finding("jitter", "ok", detail, jitter)


def on_overruns(missed: int, periods: int) -> Finding:
    detail = f"the host controller missed {missed} of {periods} periods"
    if missed:
        remedy = "lengthen device.sample_period, or relieve this computer"
        return Finding("overruns", "warning", f"{detail}: {remedy}", missed)
    return Finding("overruns", "ok", detail, missed)


def on_step(rig: Rig, trace: Trace, level: float, target: float) -> Finding:
    graded = rig.quality.grade(trace, level, target)
    reach_time = graded.readings["reach_time"].value
    name = f"{level:g} to {target:g}"
    moved = float(np.max((trace.response - trace.response[0]) / (target - level)))
    if reach_time is not None:
        detail = f"{name} reached in {span(reach_time)}, grade {graded.grade:.1f}"
        return Finding("step", "ok", detail, graded.grade)
    detail = f"{name} was not reached in the hold, and moved {moved:.0%} of the way"
    if moved < 0.1:
        detail += "; check the actuator, the sensor and its sign"
    return Finding("step", "warning", detail, graded.grade)


def on_duration(rig: Rig, seconds_per_step: float) -> Finding:
    budget = rig.tables.search.budget or default_budget(rig)
    seconds = budget * seconds_per_step
    rig_time = span(budget * rig.tables.experiment.hold)
    detail = f"{budget:,} steps are {rig_time} of rig time, and about {span(seconds)} at this pace"
    return Finding("duration", "ok", detail, seconds)
