"""The findings of `hil check`: each judges one measurement, and names a remedy."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.core.experiment import Test
from hil.core.wording import span
from hil.rig.experiment.step import StepAnalysis
from hil.rig.file import Rig
from hil.tuning.budget import default_budget, seconds_per_step, steps_for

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
# Nothing moves if the response goes less than this share of its way.
LEAST_MOVE = 0.1
# No parameters will settle in the hold if a good design needs this many holds.
HOPELESS = 2.0
DESIGN_PASSES = 2

Status = Literal["ok", "warning", "failed"]


@dataclass(frozen=True)
class Finding:
    """One row of `hil check`, with the figure that it rests on as `value`."""

    name: str
    status: Status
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
    """Compares three traces of one step: twice with the start, then with `share` of it."""
    first, again, other = (np.interp(traces[0].time, t.time, t.response) for t in traces)
    chance, change = (float(np.sqrt(np.mean((first - each) ** 2))) for each in (again, other))
    detail = (
        f"parameters at {share:.0%} change the response by {change:.2g}, a repeat by {chance:.2g}"
    )
    if change <= max(CLEAR_EFFECT * chance, LEAST_EFFECT * float(np.ptp(first))):
        remedy = "the device may ignore them; check its firmware's version and the signals"
        return Finding("effect", "warning", f"{detail}: {remedy}", change)
    return Finding("effect", "ok", detail, change)


def on_noise(rig: Rig, resting: Trace) -> Finding:
    """Compares the noise with the narrowest band of a step. Other tests need not settle."""
    steps = [test for test in rig.tests if test.analysis.kind == StepAnalysis.kind]
    band, quality = min(test.band for test in steps or rig.tests), rig.tables.quality
    tail = resting.response[len(resting) // 2 :]
    # Second differences ignore what is left of the approach.
    noise = float(np.std(np.diff(tail, 2))) / math.sqrt(6) if len(tail) > 3 else 0.0
    detail = f"{noise:.2g} (one deviation) against a band of {band:.3g}"
    if NOISE_PEAK * noise / math.sqrt(rig.quality.smoothing) > band:
        if "band" not in quality.model_fields_set and (quality.goal or rig.is_hold_open):
            return Finding("noise", "warning", f"{detail}: a design will widen the band", noise)
        remedy = "no response will seem to settle; widen quality.band or raise quality.smoothing"
        return Finding("noise", "failed" if steps else "warning", f"{detail}: {remedy}", noise)
    return Finding("noise", "ok", detail, noise)


def shortest_reach_time(rig: Rig, trace: Trace) -> float:
    """The shortest allowed reach time, or this step's length if the rig file gives no times."""
    if rig.is_hold_open and not rig.tables.quality.reach_time:
        return float(trace.time[-1])
    steps = [t.analysis for t in rig.tests if isinstance(t.analysis, StepAnalysis)]
    times = [step.quality.reach_time.at(abs(step.target - step.start)) for step in steps]
    return min(times, default=rig.quality.reach_time.at(0.0))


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


def on_step(rig: Rig, test: Test, trace: Trace, grade: float | None) -> Finding:
    """Judges how far the response moved in `trace`, which is the test's first segment."""
    analysis = test.analysis
    name = test.name if test.position is None else test.name.removeprefix("step ")
    shares = [
        _share_moved(trace[signal], level, target)
        for signal, target in test.segments[0].levels.items()
        if target != (level := test.homing.levels[signal])
    ]
    moved, reach_time = min(shares, default=1.0), None
    if isinstance(analysis, StepAnalysis):
        reach_time = analysis.read([trace]).readings["reach_time"].value
    graded = "" if grade is None or not test.is_graded else f", grade {grade:.1f}"
    if reach_time is not None:
        return Finding("step", "ok", f"{name} reached in {span(reach_time)}{graded}", grade)
    way = f"moved {moved:.0%} of the way in {span(float(trace.time[-1]))}"
    if moved < LEAST_MOVE:
        remedy = "check the actuator, the sensor and its sign, or lengthen the hold"
        return Finding("step", "failed", f"{name} {way}; {remedy}", grade)
    if rig.is_hold_open:  # it was ended as soon as it had told enough
        return Finding("step", "ok", f"{name} {way}", grade)
    if isinstance(analysis, StepAnalysis):
        return Finding("step", "warning", f"{name} was not reached in the hold, and {way}", grade)
    return Finding("step", "ok", f"{name} was played{graded}", grade)


def _share_moved(response: Floats, level: float, target: float) -> float:
    """The share of the step, or of the way from where the response began if that is longer."""
    way = max(target - level, target - float(response[0]), key=abs)
    return float(np.max((response - response[0]) / way))


def on_hold(hold: float, settling_time: float) -> Iterator[Finding]:
    """A finding if the hold is too short for `settling_time`, which a good design needs."""
    if settling_time > hold:
        detail = f"even well tuned, the loop needs {span(settling_time)} to settle"
        status: Status = "failed" if settling_time > HOPELESS * hold else "warning"
        remedy = "lengthen experiment.hold, or see that the actuator can reach each level"
        yield Finding("hold", status, f"{detail}, and has {span(hold)}: {remedy}", settling_time)


def on_duration(rig: Rig, pace: float, is_designed: bool) -> Finding:
    """Estimates how long a run takes, where one step took `pace` seconds of wall time."""
    usual = steps_for(rig, DESIGN_PASSES) if is_designed else default_budget(rig)
    steps = rig.tables.search.budget or usual
    seconds, rig_time = steps * pace, span(steps * seconds_per_step(rig))
    detail = f"{steps:,} steps are {rig_time} of rig time, and about {span(seconds)} at this pace"
    if is_designed:
        detail += "; a design on a model usually needs less"
    return Finding("duration", "ok", detail, seconds)
