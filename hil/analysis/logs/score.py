"""The grades of the steps in a recording, and their JSON form."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fuzzy_quality import (
    Quality,
    StepGrade,
    StepResponse,
    Trace,
    UngradableError,
    grade_pass,
)
from hil.analysis.logs.recording import LONGEST_GAP, Recording
from hil.analysis.logs.requirements import derive_quality, notes_on_band, quality_table, tidy
from hil.analysis.logs.signals import Signal, noise, resolution
from hil.analysis.logs.steps import LogStep, final_level, level_before, miss_before
from hil.analysis.logs.table import Column
from hil.core.wording import significant
from hil.errors import InputError

# A hold counts for no more than this many reach times, or idling would improve the grade.
LONGEST_HOLD = 20
# Of a step: how far the response may be from the old set point as the step begins.
LARGEST_HEAD_START = 0.2
# Of a step. Under a wider band, a loop that rings would pass.
WIDEST_EASED_BAND = 0.1
# With so many steps, an input that often leaves no time to settle is a switching pattern.
MANY_STEPS = 10
# A level that is the response's own last value proves nothing unless it was kept for a while.
LATEST_OWN_SETTLING = 0.8
_FIGURES = (
    *("rise_time", "reach_time", "overshoot", "undershoot", "settling_time"),
    *("response_from", "response_to", "steady_error", "band", "grade"),
)


@dataclass(frozen=True, eq=False)
class ScoredStep:
    """A step of a log. `figures` and `grade` are None if the response gave nothing to grade."""

    step: LogStep
    figures: StepResponse | None = None
    grade: StepGrade | None = None
    settled: bool = False


@dataclass(frozen=True, eq=False)
class GradedSteps:
    """All steps of a log, and the requirements under which they were graded."""

    steps: Sequence[ScoredStep]
    quality: Quality | None
    notes: Sequence[str]


class _AgainstOwnLevel(Quality):
    """Requirements for a response that has no set point. Settling late counts as not at all."""

    def response(self, trace: Trace, start: float, target: float) -> StepResponse:
        response = super().response(trace, start, target)
        if (response.settling_time or 0.0) > LATEST_OWN_SETTLING * response.end:
            response.settling_time = None
        return response


def grade_steps(
    recording: Recording, given: Callable[[float], Quality] | None = None
) -> GradedSteps:
    """Grades each step. `given` makes requirements from the hold, or else they are derived."""
    values = recording.smoothed.values
    sigma, count, ripple = noise(values), resolution(values), recording.ripple
    cuts = [
        _cut(recording, step, max(4 * sigma, 1.5 * count, 3 * ripple)) for step in recording.steps
    ]
    notes = []
    if lacking := cuts.count(None):
        notes.append(
            f"No grade for {lacking} of the steps: the response is missing or hardly moves."
        )
    if given:
        given(1.0)  # a fault in the file is reported whatever the log holds
    elif any(cuts):
        cuts = _without_unresolved(cuts, sigma, count, ripple, notes)
    gradable = [cut for cut in cuts if cut]
    ungraded = [ScoredStep(step) for step in recording.steps]
    if not gradable:
        return GradedSteps(ungraded, None, notes)
    hold, reach_samples = _pace(gradable, _holds(recording.smoothed, recording.switch_offs))
    heights = [cut.height for cut in gradable]
    quality = (
        given(hold) if given else derive_quality(hold, reach_samples, heights, sigma, count, ripple)
    )
    is_own = recording.steps_in != "setpoint"
    judge = _AgainstOwnLevel(**vars(quality)) if is_own else quality
    steps = [
        _score(step, cut, judge) if cut else ScoredStep(step)
        for step, cut in zip(recording.steps, cuts, strict=True)
    ]
    if is_own and len(steps) >= MANY_STEPS and sum(s.settled for s in steps) < 0.75 * len(steps):
        note = (
            f"No grade: many of the {len(steps)} steps show no move to a level of rest, as under a "
            "relay or a random input. `hil identify` can fit a model to such a log."
        )
        return GradedSteps(ungraded, None, [note])
    if from_off := sum(_starts_from_off(recording, s.step) for s in steps if s.figures):
        notes.append(
            f"Before {from_off} of the steps the target of 0 is taken to mean off, so their "
            "figures count from where the response stood."
        )
    notes += notes_on_band(quality, min(heights), sigma, count, is_given=given is not None)
    notes += [] if is_own else _head_starts(gradable)
    return GradedSteps(steps, quality, notes + _unsettled(steps, is_own) + _fallbacks(steps))


def _without_unresolved(
    cuts: Sequence[StepResponse | None], sigma: float, count: float, ripple: float, notes: list[str]
) -> list[StepResponse | None]:
    """Leaves out the steps for which derived requirements would be eased until anything passes."""
    gradable = [cut for cut in cuts if cut]
    smallest = min(cut.height for cut in gradable)
    band = derive_quality(*_pace(gradable), [smallest], sigma, count, ripple).band.at(smallest)
    kept = [cut if cut and band <= WIDEST_EASED_BAND * cut.height else None for cut in cuts]
    if unresolved := kept.count(None) - cuts.count(None):
        notes.append(
            f"No grade for {unresolved} of the steps: noise or resolution hides errors of up to "
            f"{band:.3g}, more than {100 * WIDEST_EASED_BAND:g} % of the step. Record a larger "
            "step, or set `band` and `smoothing` in --quality FILE."
        )
    return kept


def _cut(recording: Recording, step: LogStep, least: float) -> StepResponse | None:
    """The response to one step, or None if it is missing or moves by no more than `least`."""
    response = recording.smoothed
    held = response.between(step.time, step.end)
    if len(held.time) < 3 or _moves_unseen(response, step):
        return None
    start, target = step.start, step.target
    if recording.steps_in == "input":
        start, target = level_before(response, step.time), final_level(held.values)
    elif _starts_from_off(recording, step):
        start = level_before(response, step.time)
        least = max(least, LARGEST_HEAD_START * step.height)
    if (start, target) != (step.start, step.target) and abs(target - start) <= least:
        return None
    return StepResponse(Trace(held.time - step.time, held.values), start, target)


def _starts_from_off(recording: Recording, step: LogStep) -> bool:
    """Whether the set point was 0 for off, with the response far from there."""
    return (
        recording.steps_in == "setpoint"
        and step.start == 0
        and miss_before(recording.smoothed, step) > LARGEST_HEAD_START
        and all(other.end != step.time for other in recording.steps)
    )


def _moves_unseen(response: Signal, step: LogStep) -> bool:
    """Whether much of the response to the step falls into a gap of the log."""
    first, end = response.time.searchsorted([step.time, step.end])
    rows = slice(max(first - 1, 0), end)
    periods, values = np.diff(response.time[rows]), response.values[rows]
    unseen = np.abs(np.diff(values))[periods > LONGEST_GAP * np.median(periods)]
    return bool(unseen.max(initial=0.0) > 0.3 * np.ptp(values) + 8 * noise(values))


def _holds(response: Signal, steps: Sequence[LogStep]) -> list[float]:
    return [float(response.between(-math.inf, step.end).time[-1]) - step.time for step in steps]


def _pace(cuts: Sequence[StepResponse], other_holds: Sequence[float] = ()) -> tuple[float, float]:
    """The hold that requirements refer to, and how many samples it takes to reach a target."""
    hold = float(np.median([*(cut.end for cut in cuts), *other_holds]))
    reach = float(
        np.median([cut.end if cut.reach_time is None else cut.reach_time for cut in cuts])
    )
    period = float(np.median([cut.end / (len(cut.time) - 1) for cut in cuts]))
    return significant(min(hold, LONGEST_HOLD * max(reach, 5 * period)), 2), reach / period


def _score(step: LogStep, cut: StepResponse, quality: Quality) -> ScoredStep:
    try:
        figures = quality.response(cut.trace, cut.start, cut.target)
        grade = quality.grade(cut.trace, cut.start, cut.target)
    except UngradableError as error:
        raise InputError(f"the step at {step.time:g} s cannot be graded: {error}") from None
    return ScoredStep(step, figures, grade, figures.settled)


def _head_starts(cuts: Sequence[StepResponse]) -> list[str]:
    count = sum(abs(cut.error[0] + 1) > LARGEST_HEAD_START and cut.error[0] < -0.05 for cut in cuts)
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


def _fallbacks(steps: Sequence[ScoredStep]) -> list[str]:
    """The table lists the textbook overshoot, but the grade counts an error on either side."""
    shares = [
        figures.overshoot / figures.height
        for scored in steps
        if (figures := scored.figures) and figures.overshoot is not None
        if figures.overshoot > figures.peak_overshoot + figures.band
    ]
    if not shares:
        return []
    return [
        f"After {len(shares)} of the steps the response arrives and then falls back, by up to "
        f"{100 * max(shares):.3g} % of the step. The grade counts that as overshoot."
    ]


def _resting_offset(figures: StepResponse) -> float:
    """As a share of the step; 0 if the response still moves, or ends within the band."""
    tail, band = figures.error[-len(figures.error) // 5 :], figures.band / figures.height
    offset = abs(float(np.median(tail)))
    drift = abs(float(np.median(tail[: len(tail) // 2 + 1]) - np.median(tail[len(tail) // 2 :])))
    return offset if np.ptp(tail) < 2 * band and drift < band / 4 and offset > band else 0.0


@dataclass(frozen=True, eq=False)
class Score:
    """The result of `hil score`.

    `quality` is None if there was nothing to grade, and `quality_file` if it was derived.
    """

    log: str
    recording: Recording
    steps: Sequence[ScoredStep]
    quality: Quality | None
    quality_file: str | None
    notes: Sequence[str]
    defaults: Collection[str] = ()
    """The features for which the quality file states no limit."""

    @property
    def grade(self) -> float | None:
        """The grade of all steps together, which is formed as that of a pass in tuning."""
        grades = [scored.grade.grade for scored in self.steps if scored.grade]
        return grade_pass(grades) if grades else None

    @property
    def choices(self) -> dict[str, str]:
        """For each role, in words, what fills it."""
        recording = self.recording
        role = "input" if recording.steps_in == "input" else "set point"
        return {
            "time": recording.timeline.source,
            role: recording.command.label if recording.command else "none",
            "response": recording.response.label,
        }

    def as_dict(self) -> dict[str, Any]:
        recording, timeline = self.recording, self.recording.timeline
        return {
            "log": self.log,
            "format": recording.format,
            "samples": recording.samples,
            "columns": {
                "time": _column(timeline.column),
                "setpoint": _column(recording.command.column if recording.command else None),
                "response": _column(recording.response.column),
            },
            "time_source": timeline.source,
            "time_origin": timeline.origin,
            "steps_in": recording.steps_in,
            "requirements": self.quality and quality_table(self.quality),
            "requirements_from": self.quality_file,
            "steps": [_step(scored) for scored in self.steps],
            "grade": self.grade,
            "glitches": recording.glitches.tolist(),
            "notes": list(self.notes),
        }


def _column(column: Column | None) -> dict[str, Any] | None:
    if column is None or column.index < 0:
        return None
    return {"index": column.index, "name": column.name or None, "unit": column.unit or None}


def _step(scored: ScoredStep) -> dict[str, Any]:
    step, figures = scored.step, scored.figures
    values: dict[str, float | None] = {"time": step.time, "from": step.start, "to": step.target}
    values |= dict.fromkeys(_FIGURES)
    if figures and scored.grade:
        values |= {
            "rise_time": figures.rise_time,
            "reach_time": figures.reach_time,
            "overshoot": 100 * figures.peak_overshoot / figures.height,
            "undershoot": 100 * figures.undershoot / figures.height,
            "settling_time": figures.settling_time,
            "response_from": figures.start,
            "response_to": figures.target,
            "steady_error": 100 * final_level(figures.error),
            "band": figures.band,
            "grade": scored.grade.grade,
        }
    rounded = {key: None if value is None else tidy(value) for key, value in values.items()}
    return rounded | {"settled": scored.settled}
