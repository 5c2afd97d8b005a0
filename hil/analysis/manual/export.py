"""Finds the step that was asked for in an operator's export, or says what is wrong with it."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fuzzy_quality import Trace
from hil.analysis.logs.recording import Choices, Recording, load_recording
from hil.analysis.logs.signals import named, noise, resolution
from hil.analysis.logs.steps import LogStep
from hil.core.limits import LONG_PAUSE_OF_HOLD, ActiveLimits, LimitMonitor
from hil.core.records import Trip
from hil.core.wording import counted, span
from hil.errors import InputError

FEWEST_SAMPLES = 20
# Shares of the step's height: how far a set point may be off, and a settled response may creep.
SAME_LEVEL, STILL = 0.03, 0.02
# A response that rests short of its set point must have gone this share of its way.
MOVED = 0.2
WHOLE_HOLD = 0.9


@dataclass(frozen=True)
class Request:
    """A step that an operator is asked for. `signals` are further columns that are needed."""

    start: float
    target: float
    hold: float
    limits: ActiveLimits
    signals: Sequence[str] = ()

    @property
    def height(self) -> float:
        return abs(self.target - self.start)


def read_export(
    path: Path, choices: Choices, request: Request, earlier: Sequence[Trace]
) -> tuple[Trace, Trip | None]:
    """The step that was asked for, and its trip if it broke a limit.

    Raises `InputError` unless the step is new, and either whole or tripped. Limits count up to the
    end of the export, as an operator who sees trouble cuts the step short.
    """
    if not os.path.isfile(path):  # noqa: PTH113 (`Path.is_file` may raise)
        raise InputError("there is no such file")
    recording = load_recording(path, choices)
    if recording.setpoint is None:
        raise InputError("it has no set point; export that too, or name it with --setpoint")
    begun = float(recording.setpoint.time[0])
    steps = sorted((*recording.steps, *recording.switch_offs), key=lambda step: step.time)
    if not (steps := [step for step in steps if step.time > begun]):
        raise InputError("its set point makes no step; begin the export before the step")
    asked = [step for step in steps if _is_asked(step, request)]
    step = (asked or steps)[-1]
    end = min(step.end, step.time + request.hold)
    trace = _trace(recording, step.time, end, request.signals)
    for number, known in enumerate(earlier, 1):
        if _is_same(trace, known):
            raise InputError(f"it shows the step of export {number} again; make the new one")
    if not asked:
        raise InputError(
            f"its last step is from {step.start:g} to {step.target:g}, and the one asked for is "
            f"from {request.start:g} to {request.target:g}"
        )
    whole = _trace(recording, step.time, math.inf, request.signals)
    if trip := LimitMonitor(request.limits).check(whole):
        # What follows a trip is the operator's doing.
        return _trace(recording, step.time, min(end, step.time + trip.time), request.signals), trip
    is_needed = request.limits.effort or any(known.effort is not None for known in earlier)
    if is_needed and trace.effort is None:
        raise InputError("it lacks the controller's output; export that too")
    _require_whole(trace, request)
    return trace, None


def _is_asked(step: LogStep, request: Request) -> bool:
    off = max(abs(step.start - request.start), abs(step.target - request.target))
    return off <= SAME_LEVEL * request.height


def _trace(recording: Recording, start: float, end: float, further: Sequence[str]) -> Trace:
    response, effort = recording.response.between(start, end), recording.effort()
    time, columns = response.time, recording.timeline.signals
    signals = {name: named(columns, name, "limits.signals").held_at(time) for name in further}
    return Trace(time - start, response.values, effort.held_at(time) if effort else None, signals)


def _is_same(trace: Trace, known: Trace) -> bool:
    count = min(len(trace), len(known))
    one, other = trace.response[:count], known.response[:count]
    return count >= FEWEST_SAMPLES and bool(np.ptp(one)) and bool(np.allclose(one, other, 1e-6, 0))


def _require_whole(trace: Trace, request: Request) -> None:
    if len(trace) < FEWEST_SAMPLES:
        raise InputError(
            f"it is too short, with {counted(len(trace), 'sample')} of the step; export more of "
            "it, or at a finer interval"
        )
    seconds, pauses = float(trace.time[-1]), np.diff(trace.time, prepend=0.0)
    if pauses.max() > max(LONG_PAUSE_OF_HOLD * seconds, 5 * float(np.median(pauses))):
        raise InputError(f"it has no samples for {span(float(pauses.max()))}; export them all")
    if seconds < WHOLE_HOLD * request.hold and not _has_settled(trace, request):
        raise InputError(
            f"it is too short: the response has not settled in the {span(seconds)} of the step "
            "that it shows; export a longer stretch"
        )


def _has_settled(trace: Trace, request: Request) -> bool:
    """At the set point for the last fifth, or, as without an integral, elsewhere for a third."""
    response = trace.response
    parts = np.array_split(response[-len(response) // 3 :], 5)
    levels = np.array([part.mean() for part in parts])
    doubt = 3 * noise(response) / math.sqrt(len(parts[-1])) + resolution(response)
    allowed = STILL * request.height + doubt
    if np.abs(levels[-3:] - request.target).max() <= allowed:
        return True
    return bool(
        np.ptp(levels) <= allowed and abs(levels[-1] - response[0]) > MOVED * request.height
    )
