"""Decides when a step ends: once it has told enough, has settled, or has left its prediction."""

from __future__ import annotations

import math
import sys
from collections.abc import Callable, Sequence
from functools import partial
from threading import Thread
from typing import TypeVar

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.core.wording import span
from hil.core.worker import Job
from hil.execution.pieces import DeviceTime, Pacer
from hil.execution.sensor import FrozenSensorError
from hil.rig.file import Rig
from hil.tuning.methods.twin.linear.fitting import LinearTwin
from hil.tuning.methods.twin.linear.planner import LinearPlanner
from hil.tuning.methods.twin.recording import RecordedStep, noise_in

T = TypeVar("T")

PIECE_SAMPLES = 12
# In real time, some samples are lost between two pieces. This many seconds keep that share small.
SHORTEST_REAL_PIECE = 0.5
FIRST_PIECE_OF_HOLD, FIRST_PIECE_WITHOUT_HOLD = 1 / 40, 1.0
# A step that has told nothing after this many samples will not.
MOST_SAMPLES = 30_000
# With no hold to go by, a plant must begin to move within this many seconds.
LONGEST_SILENCE = 600.0
GROWTH = 0.15
# The rig is at a level if it is within this share of the smallest step.
NEAR = 0.3
# A fit is tried once the response has gone this share of its way.
MOVED = 0.1
# A trial may be this share of its height off the prediction, and this share of its time late.
MOST_DEVIATION, LATE = 0.25, 0.25
# A trial ends when it has stayed within such a share of the band for this share of its time.
SETTLED, THOROUGH, BRIEF = 0.8, 0.25, 0.0
SETTLED_SHARE = 0.11
# A brief trial lasts this many periods of the loop's swing, and until this much of it is gone.
BRIEF_PERIODS, COVERED = 1.0, 0.8
# Python lets a waiting thread run after this many seconds, so that a device is served in time.
SWITCH_INTERVAL, _USUAL_INTERVAL = 2e-4, sys.getswitchinterval()


def start_job(action: Callable[[], T], in_background: bool) -> Job[T]:
    """A job that is either done at once, or beside whatever the caller does next."""
    job = Job(action)

    def work() -> None:
        sys.setswitchinterval(SWITCH_INTERVAL)
        job.run()
        sys.setswitchinterval(_USUAL_INTERVAL)

    if in_background:
        Thread(target=work, name="hil-planning", daemon=True).start()
    else:
        job.run()
    return job


class Pacing:
    """The pacers of one device. `steps` are those that it has played, and grows with the run."""

    def __init__(self, rig: Rig, steps: Sequence[RecordedStep], clock: DeviceTime):
        self.rig, self._steps, self._clock = rig, steps, clock
        self.period: float | None = None
        """That of the samples, if the device tells it beforehand."""
        self._smallest = min(rig.tables.experiment.heights)
        self.departure: str | None = None
        """Why the latest trial was cut short."""

    def is_near(self, trace: Trace, level: float) -> bool:
        return bool(np.abs(trace.response[:PIECE_SAMPLES] - level).max() <= NEAR * self._smallest)

    def until(self, is_over: Callable[[], bool]) -> Pacer:
        return lambda trace: None if len(trace) > 1 and is_over() else self._piece(trace, 0.0)

    def settling(self, target: float) -> Pacer:
        """Without a model: a step ends once it has been within its band for half of its time."""

        def pacer(trace: Trace) -> float | None:
            if len(trace) < PIECE_SAMPLES:
                return self._piece(trace, 0.0)
            self._require_an_answer(trace, target)
            band, noise = self._band(target, float(trace.response[0])), noise_in(trace)
            if len(trace) > MOST_SAMPLES or self._rests_at(trace, target, band, noise, 0.5):
                return None
            return self._piece(trace, GROWTH * float(trace.time[-1]))

        return pacer

    def exploring(self, planner: LinearPlanner, recorded: Callable[[Trace], RecordedStep]) -> Pacer:
        """For the starting parameters: a step ends once a model can be fitted to it."""
        job: Job[float] | None = None
        asked_at = due = 0.0

        def pacer(trace: Trace) -> float | None:
            nonlocal job, asked_at, due
            if len(trace) < PIECE_SAMPLES:
                return self._piece(trace, 0.0)
            step, now = recorded(trace), float(trace.time[-1])
            if self.is_near(trace, step.target) or len(trace) > MOST_SAMPLES:
                return None
            self._require_an_answer(trace, step.target)
            if job is None and now >= 0.98 * due and _has_moved(trace, step.target):
                if _has_arrived(trace, step.target):
                    return None
                asking = partial(planner.time_needed, [*self._steps, step])
                job, asked_at = start_job(asking, self._clock.is_real), now
            if job is not None and job.is_done:
                due, job = job.result(), None
                if due <= asked_at:
                    return None
            return self._piece(trace, 0.0 if job else max(due - now, GROWTH * now * (due < now)))

        return pacer

    def following(
        self,
        planner: LinearPlanner,
        twin: LinearTwin,
        recorded: Callable[[Trace], RecordedStep],
        share: float,
    ) -> Pacer:
        """For a trial: it ends once it has done as predicted, or has left the prediction."""
        hold, period = self.rig.tables.experiment.hold, twin.model.period

        def pacer(trace: Trace) -> float | None:
            if len(trace) < PIECE_SAMPLES:
                return self._piece(trace, 0.0)
            step, now = recorded(trace), float(trace.time[-1])
            recording = planner.recording([*self._steps, step])
            predicted = planner.predict(twin, recording, min(hold, max(4 * now, 3000 * period)))
            if predicted is None:
                return self._piece(trace, GROWTH * now)
            measured = recording.runs[-1][-1].response
            height = max(abs(step.target - measured[0]), self._smallest)
            # After a stop, the state of the controller is unknown. An operator waits for rest.
            is_known = len(recording.runs[-1]) > 1 or step.pause == math.inf
            if is_known and (off := self._deviation(twin, predicted, measured, height)):
                self.departure = f"a trial left the prediction by {off:.0%} of its height"
                return None
            band = self._band(step.target, measured[0])
            moving = np.flatnonzero(np.abs(predicted - predicted[-1]) > (share or SETTLED) * band)
            due = (moving[-1] + 1 if len(moving) else 0) * period / (1 - SETTLED_SHARE)
            # Without an integral, the response comes to rest short of its target.
            offset = abs(predicted[-1] - step.target)
            creep = np.ptp(predicted[-len(predicted) // 3 :])
            rest = predicted[-1] if offset > max(band, 1000 * creep) else step.target
            if now + 2 * period >= due and self._rests_at(trace, rest, band, twin.noise):
                return None
            if share == BRIEF:
                is_there = np.abs(measured - step.target).min() <= (1 - COVERED) / 2 * height
                if now >= (due := BRIEF_PERIODS * twin.swing_period) and is_there:
                    return None
            return self._piece(trace, min(due / 8, due - now) if due > now else 0.05 * now)

        return pacer

    def _require_an_answer(self, trace: Trace, target: float) -> None:
        """Without a hold, a dead sensor would leave the actuator at its limit for hours."""
        limits = self.rig.tables.limits
        if not self.rig.is_hold_open or (limits and not limits.watch_sensor):
            return
        if trace.time[-1] < LONGEST_SILENCE or self.is_near(trace, target):
            return
        is_driven = trace.effort is None or not np.ptp(trace.effort[len(trace) // 2 :])
        levels = [part.mean() for part in np.array_split(trace.response, 4)]
        if is_driven and np.ptp(levels) <= 2 * noise_in(trace) + 1e-9 * self._smallest:
            raise FrozenSensorError(
                f"the response has stayed at {levels[-1]:.6g} for {span(trace.time[-1])} with the "
                f"set point at {target:g}; the sensor may be frozen or loose, or the actuator "
                "off, so check the rig (if it is only this slow, give experiment.hold)"
            )

    def _deviation(
        self, twin: LinearTwin, predicted: Floats, measured: Floats, height: float
    ) -> float | None:
        """How far a trial is off its prediction, as a share of its height, if that is too far."""
        moved = np.abs(predicted - predicted[0])
        width = 2 * math.ceil(LATE * int(np.argmax(moved >= moved.max() / 2))) + 3
        count = min(len(measured), len(predicted))
        above = measured[:count] - maximum_filter1d(predicted, width)[:count]
        below = minimum_filter1d(predicted, width)[:count] - measured[:count]
        share = MOST_DEVIATION * (1 + math.log(twin.gains[1] / twin.gains[0]))
        allowed = share * height + 5 * twin.noise + 1.5 * abs(measured[0] - predicted[0])
        off = float(np.maximum(above, below).max())
        return off / height if off > allowed else None

    def _band(self, target: float, start: float) -> float:
        """That of the step that is most like this one, or of any that begins where it ends."""
        steps = self.rig.tables.experiment.steps
        own = min(steps, key=lambda step: abs(step[0] - start) + abs(step[1] - target))
        heights = [abs(b - a) for a, b in steps if a == target or (a, b) == own]
        return min(map(self.rig.quality.band.at, heights))

    def _rests_at(
        self, trace: Trace, level: float, band: float, noise: float, share: float = SETTLED_SHARE
    ) -> bool:
        tail = trace.response[-max(round(share * len(trace)), PIECE_SAMPLES // 2) :] - level
        length = min(self.rig.quality.smoothing, len(tail))
        if 3 * noise > band * math.sqrt(length):  # such noise alone leaves the band
            return bool(abs(tail.mean()) <= band / 2 + noise / math.sqrt(len(tail)))
        return bool(np.abs(np.convolve(tail, np.ones(length) / length, "valid")).max() <= band)

    def _piece(self, trace: Trace, wanted: float) -> float:
        """At least a few samples. Their period is unknown until the first have come."""
        known = next((t for t in (trace, *(s.trace for s in self._steps[-1:])) if len(t) > 1), None)
        period = self.period if known is None else float(np.median(np.diff(known.time)))
        if period is None:
            hold = self.rig.tables.experiment.hold
            first = FIRST_PIECE_WITHOUT_HOLD if self.rig.lacks_hold else FIRST_PIECE_OF_HOLD * hold
            return first * (1 + 3 * len(trace))
        seconds = max(wanted, PIECE_SAMPLES * period, SHORTEST_REAL_PIECE * self._clock.is_real)
        return round(seconds / period) * period


def _has_moved(trace: Trace, target: float) -> bool:
    way = target - float(trace.response[0])
    gone = (trace.response - trace.response[0]) * math.copysign(1.0, way)
    return bool(gone.max() >= max(MOVED * abs(way), 10 * noise_in(trace)))


def _has_arrived(trace: Trace, target: float) -> bool:
    """Whether the step has been at its target for half of its time, and so will tell no more."""
    errors = np.abs(trace.response - target)
    return bool(errors[len(trace) // 2 :].mean() <= 0.02 * errors[0] + noise_in(trace))
