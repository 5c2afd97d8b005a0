"""Grades the steps of a recording."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fuzzy_quality import Allowance, Quality, StepGrade, StepResponse, Trace, UngradableError
from fuzzy_quality.response import DEFAULT_BAND
from hil.analysis.logs.cleaning import noise, resolution
from hil.analysis.logs.levels import final_level, level_before
from hil.analysis.logs.recording import Recording
from hil.analysis.logs.steps import Step
from hil.errors import InputError
from hil.rig.requirements import Requirements

# A hold counts for no more than this many reach times, or idling would improve the grade.
LONGEST_HOLD = 20
MOST_SMOOTHING = 25
NOISE_PEAK = 4.5
# A level that is the response's own last value proves nothing unless it was kept for a while.
LATEST_OWN_SETTLING = 0.8


@dataclass(frozen=True, eq=False)
class ScoredStep:
    """`figures` and `grade` are None if the response gave nothing to grade."""

    step: Step
    figures: StepResponse | None = None
    grade: StepGrade | None = None
    settled: bool = False


@dataclass(frozen=True, eq=False)
class Grading:
    steps: Sequence[ScoredStep]
    quality: Quality | None
    notes: Sequence[str]


class _AgainstOwnLevel(Quality):
    """Late settling is none, for the figures and the grade alike."""

    def response(self, trace: Trace, start: float, target: float) -> StepResponse:
        response = super().response(trace, start, target)
        if (response.settling_time or 0.0) > LATEST_OWN_SETTLING * response.end:
            response.settling_time = None
        return response


def grade_steps(recording: Recording, given: Callable[[float], Quality] | None = None) -> Grading:
    """`given` makes the user's requirements from the hold time. Without it they are derived."""
    sigma, count = noise(recording.response.values), resolution(recording.response.values)
    cuts = [_cut(recording, step, max(4 * sigma, 1.5 * count)) for step in recording.steps]
    gradable = [cut for cut in cuts if cut]
    notes = []
    if lacking := len(cuts) - len(gradable):
        notes.append(
            f"No grade for {lacking} of the steps: the response is missing or does not move."
        )
    if not gradable:
        if given:
            given(1.0)  # a fault in the file is reported whatever the log holds
        return Grading([ScoredStep(step) for step in recording.steps], None, notes)
    hold, reach_samples = _pace(gradable)
    heights = [cut.height for cut in gradable]
    quality = given(hold) if given else derive_quality(hold, reach_samples, heights, sigma, count)
    notes += _limits(quality, min(heights), sigma, count, is_given=given is not None)
    is_own = recording.steps_in != "setpoint"
    judge = _AgainstOwnLevel(**vars(quality)) if is_own else quality
    steps = [
        _score(step, cut, judge) if cut else ScoredStep(step)
        for step, cut in zip(recording.steps, cuts, strict=True)
    ]
    return Grading(
        steps, quality, notes + _head_starts(gradable, is_own) + _unsettled(steps, is_own)
    )


def _cut(recording: Recording, step: Step, least: float) -> StepResponse | None:
    held = recording.response.between(step.time, step.end)
    if len(held.time) < 3:
        return None
    start, target = step.start, step.target
    if recording.steps_in == "input":
        start, target = level_before(recording.response, step.time), final_level(held.values)
        if abs(target - start) <= least:
            return None
    return StepResponse(Trace(held.time - step.time, held.values), start, target)


def _pace(cuts: Sequence[StepResponse]) -> tuple[float, float]:
    """The hold that requirements refer to, and how many samples it takes to reach a target."""
    hold = float(np.median([cut.end for cut in cuts]))
    reach = float(
        np.median([cut.end if cut.reach_time is None else cut.reach_time for cut in cuts])
    )
    period = float(np.median([cut.end / (len(cut.time) - 1) for cut in cuts]))
    return float(f"{min(hold, LONGEST_HOLD * max(reach, 5 * period)):.2g}"), reach / period


def derive_quality(
    hold: float, reach_samples: float, heights: Sequence[float], sigma: float, count: float
) -> Quality:
    """A rig file's defaults, eased where the sensor could not show that they are met."""
    quality = Requirements().quality(hold, Path())
    band, smoothing = DEFAULT_BAND * min(heights), 1
    if NOISE_PEAK * sigma > band:
        wanted = math.ceil(min(2 * NOISE_PEAK * sigma / band, MOST_SMOOTHING) ** 2)
        smoothing = max(min(wanted, int(reach_samples / 8), MOST_SMOOTHING), 1)
    floor = max(NOISE_PEAK * sigma / math.sqrt(smoothing), 1.1 * count if count > band else 0.0)
    floor = float(f"{floor:.3g}")
    return replace(
        quality,
        band=_at_least(quality.band, floor, heights),
        overshoot=_at_least(quality.overshoot, floor, heights),
        smoothing=smoothing,
    )


def _at_least(share: Allowance, floor: float, heights: Sequence[float]) -> Allowance:
    if share.at(min(heights)) >= floor:
        return share
    if share.at(max(heights)) <= 1.01 * floor:
        return Allowance.of(floor)
    knee = floor / share.at(1.0)
    return Allowance.of([[knee, floor], [max(heights), share.at(max(heights))]])


def _limits(
    quality: Quality, height: float, sigma: float, count: float, is_given: bool
) -> list[str]:
    band = quality.band.at(height) if is_given else DEFAULT_BAND * height
    if count > band:
        flaw = (
            f"The response is quantised in steps of {count:.3g}, more than the band of {band:.3g}"
        )
    elif NOISE_PEAK * sigma > band * (math.sqrt(quality.smoothing) if is_given else 1):
        flaw = f"The response's noise (deviation {sigma:.3g}) exceeds the band of {band:.3g}"
    else:
        return []
    if is_given:
        return [f"{flaw}, so it may never count as settled; widen `band` in the quality file."]
    remedies = [f"it is averaged over {quality.smoothing} samples"] * (quality.smoothing > 1)
    remedies += [f"the band is widened to {quality.band.at(height):.3g}"] * (
        not quality.band.relative
    )
    return [f"{flaw}, so {' and '.join(remedies)}."]


def _score(step: Step, cut: StepResponse, quality: Quality) -> ScoredStep:
    try:
        figures = quality.response(cut.trace, cut.start, cut.target)
        grade = quality.grade(cut.trace, cut.start, cut.target)
    except UngradableError as error:
        raise InputError(f"the step at {step.time:g} s cannot be graded: {error}") from None
    return ScoredStep(step, figures, grade, figures.settled)


def _head_starts(cuts: Sequence[StepResponse], is_own: bool) -> list[str]:
    count = (
        0 if is_own else sum(abs(cut.error[0] + 1) > 0.2 and cut.error[0] < -0.05 for cut in cuts)
    )
    note = (
        f"{count} of the steps began with the response away from the old set point, "
        "which distorts rise time and undershoot."
    )
    return [note] if count else []


def _unsettled(steps: Sequence[ScoredStep], is_own: bool) -> list[str]:
    restless = [scored.figures for scored in steps if scored.figures and not scored.settled]
    if is_own and restless:
        return [
            f"The response is still moving at the end of {len(restless)} of the steps, so their "
            "final level, and every figure that refers to it, is provisional."
        ]
    offsets = [offset for figures in restless if (offset := _resting_offset(figures))]
    if not offsets:
        return []
    return [
        f"After {len(offsets)} of the steps the response rests off the set point, by up to "
        f"{100 * max(offsets):.3g} % of the step. --loop open grades it against its own level."
    ]


def _resting_offset(figures: StepResponse) -> float:
    """As a share of the step; 0 if the response still moves, or ends within the band."""
    tail, band = figures.error[-len(figures.error) // 5 :], figures.band / figures.height
    offset = abs(float(np.median(tail)))
    return offset if np.ptp(tail) < 2 * band and offset > band else 0.0
