"""The steps that one device has played, as a law's recognition and a linear fit need them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, pairwise

import numpy as np
from scipy.ndimage import uniform_filter1d

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.core.device import LARGEST, Bounds
from hil.core.wording import significant
from hil.rig.parameters import Values
from plants import Law
from plants.fitting import Record
from plants.fitting.record import FEWEST_SAMPLES, sensor_noise
from plants.prediction import Hold
from plants.recognition import ControllerTrace
from plants.transfer import UNLIMITED

MOST_STEPS, MOST_FITTED_SAMPLES = 16, 2500
# A pause of up to this share of the step before it is bridged.
SHORT_PAUSE = 0.1
SATURATED_SAMPLES = 3
LONGEST_LATENCY = 25
_REST_SAMPLES = 4


@dataclass(frozen=True)
class RecordedStep:
    """One step. `pause` is the time since the one before, or None if the device was stopped."""

    values: Values
    target: float
    trace: Trace
    pause: float | None


def noise_in(*traces: Trace) -> float:
    """The standard deviation of the sensor's noise in their responses."""
    return sensor_noise([Record(trace.response, trace.response) for trace in traces])


def latest(steps: Sequence[RecordedStep]) -> list[RecordedStep]:
    """The steps to fit. Of many that only hold a level, the later ones give way to a pause."""
    groups = [list(group) for _, group in groupby(steps, lambda step: (step.values, step.target))]
    kept: list[RecordedStep] = []
    skipped = 0.0
    for group in groups[-MOST_STEPS:]:
        for place, step in enumerate(group):
            if step.pause is not None and 0 < place < len(group) - 1 and _is_still(step, group[0]):
                skipped += step.pause + float(step.trace.time[-1])
            else:
                pause = None if step.pause is None else step.pause + skipped
                kept.append(replace(step, pause=pause))
                skipped = 0.0
    return kept


def _is_still(step: RecordedStep, first: RecordedStep) -> bool:
    """Whether it moves no more than noise does, or very little beside the first of its kind."""
    if not (_is_usable(step.trace) and _is_usable(first.trace)):
        return False
    noise = noise_in(step.trace)
    return bool(np.ptp(step.trace.response) <= 8 * noise + 0.005 * np.ptp(first.trace.response))


class Recording:
    """Evenly sampled runs of steps, each run without a stop or a long pause."""

    def __init__(
        self,
        steps: Sequence[RecordedStep],
        parameters: Callable[[Values], Mapping[str, float]],
        period: float | None,
        effort_range: Bounds | None,
    ):
        usable = [step for step in steps if _is_usable(step.trace)]
        if not usable:
            raise ValueError("no step has enough samples")
        traces = [step.trace for step in usable]
        seen = significant(float(np.median(np.concatenate([np.diff(t.time) for t in traces]))), 9)
        self.period = min(period or seen, seen)
        self.has_effort = all(trace.effort is not None for trace in traces)
        self.is_in_step = not self.has_effort or all(t.time[0] == 0 for t in traces)
        """Whether each step begins with a sample. On a polled link, it begins between two."""
        self.noise = noise_in(*traces)
        self.runs: list[list[ControllerTrace]] = []
        self._declared_range, self._seen_period = effort_range, seen
        self._unseen: list[list[int]] = []
        for before, step in zip([None, *usable], usable, strict=False):
            self._add(step, parameters(step.values), before)
        kept = [sum(len(one.effort) for one in run) >= FEWEST_SAMPLES for run in self.runs]
        if not any(kept):
            raise ValueError("no step has enough samples")
        self.runs = [run for run, keep in zip(self.runs, kept, strict=True) if keep]
        self._unseen = [run for run, keep in zip(self._unseen, kept, strict=True) if keep]

    @cached_property
    def effort_range(self) -> Bounds:
        """As declared, or as far as the effort was seen to saturate."""
        if self._declared_range or not self.has_effort:
            return self._declared_range or UNLIMITED
        played = [one for run in self.runs for one in run]
        effort = np.concatenate([one.effort for one in played])
        error = np.abs(np.concatenate([one.setpoint - one.response for one in played]))
        low, high = float(effort.min()), float(effort.max())
        return (
            low if saturates(effort, error, low) else UNLIMITED[0],
            high if saturates(effort, error, high) else UNLIMITED[1],
        )

    def within(self, effort_range: Bounds) -> Recording:
        """The same, for an actuator with these limits."""
        limited = copy(self)
        limited.effort_range = effort_range
        return limited

    @property
    def holds(self) -> list[Hold]:
        """The last run, for a model to play."""
        return [
            Hold(p.parameters, p.setpoint[-1], len(p.setpoint) * self.period) for p in self.runs[-1]
        ]

    def records(self, law: type[Law], most: int = MOST_FITTED_SAMPLES) -> tuple[list[Record], int]:
        """For a fit, and the number of samples that each of theirs is the mean of."""
        total = sum(len(one.effort) for run in self.runs for one in run)
        # An odd count keeps the mean of the response centred on its sample.
        merged = max(total // most, round(self._seen_period / self.period) - 1) | 1
        records = []
        for run, pauses in zip(self.runs, self._unseen, strict=True):
            effort, before = self._efforts(law, run)
            response = np.concatenate([one.response for one in run])
            places = np.repeat(np.cumsum([len(one.effort) for one in run]), pauses)
            effort = np.insert(effort, places, effort[places - 1])
            response = np.insert(uniform_filter1d(response, merged), places, np.nan)
            count = len(effort) // merged * merged
            effort = effort[:count].reshape(-1, merged).mean(axis=1)
            records.append(
                Record(
                    np.append([before] * _REST_SAMPLES, effort),
                    np.append([np.nan] * _REST_SAMPLES, response[:count:merged]),
                )
            )
        return records, merged

    def _efforts(self, law: type[Law], run: Sequence[ControllerTrace]) -> tuple[Floats, float]:
        """Those of a run, rebuilt if need be, and the one that most likely went before it."""
        first, level = run[0], float(run[0].response[0])
        limited, free = law(self.period, self.effort_range), law(self.period, UNLIMITED)
        if self.has_effort:
            effort = np.concatenate([one.effort for one in run])
        else:
            state = limited.rest_state(level)
            parts = [limited.efforts(p.parameters, state, p.setpoint, p.response) for p in run]
            effort = np.nan_to_num(np.concatenate(parts))
        idle, stepped = (
            float(free.efforts(first.parameters, free.rest_state(level), r, first.response[:1])[0])
            for r in (first.response[:1], first.setpoint[:1])
        )
        low, high = self.effort_range
        before = effort[0] - (stepped - idle) if low < effort[0] < high else idle
        return effort, float(np.clip(np.nan_to_num(before), low, high))

    def _add(
        self, step: RecordedStep, parameters: Mapping[str, float], before: RecordedStep | None
    ) -> None:
        trace, period = step.trace, self.period
        # Beginning at the first sample keeps the jump of the effort in one piece.
        begin = min(float(trace.time[0]), 2 * self._seen_period)
        count = round((trace.time[-1] - begin + self._seen_period) / period)
        time = begin + np.arange(count) * period
        response = np.interp(time, trace.time, trace.response)
        effort = np.interp(time, trace.time, trace["effort"]) if self.has_effort else 0 * time
        played = ControllerTrace(parameters, np.full(len(time), step.target), response, effort)
        if before is None or step.pause is None or not self._goes_on(before, step, step.pause):
            self.runs.append([played])
            self._unseen.append([0])
            return
        played.setpoint[: _latency(self.runs[-1][-1].effort[-1], effort)] = before.target
        if step.pause <= SHORT_PAUSE * before.trace.time[-1]:
            self._unseen[-1][-1] = max(round((step.pause + begin - self._seen_period) / period), 0)
        self.runs[-1].append(played)
        self._unseen[-1].append(0)

    def _goes_on(self, before: RecordedStep, step: RecordedStep, pause: float) -> bool:
        """A long pause does no harm either, if the plant was at rest all through it."""
        tail = before.trace.response[-max(len(before.trace) // 10, 8) :]
        jump, still = abs(step.trace.response[0] - tail[-1]), 6 * self.noise
        still += 0.01 * max(np.ptp(before.trace.response), np.ptp(step.trace.response))
        if pause > SHORT_PAUSE * before.trace.time[-1]:
            return bool(jump + np.ptp(tail) <= 2 * still)
        return bool(jump <= still + 3 * np.abs(np.diff(tail)).max() * (1 + pause / self.period))


def _latency(before: float, effort: Floats) -> int:
    """The samples until a new set point took effect, if the effort shows that by one clear jump."""
    jumps = np.abs(np.diff(effort[:LONGEST_LATENCY], prepend=before))
    place = int(jumps.argmax())
    return place if jumps[place] > 3 * np.delete(jumps, place).max(initial=0.0) else 0


def _is_usable(trace: Trace) -> bool:
    signals = [trace.response, *([] if trace.effort is None else [trace.effort])]
    return len(trace) > 1 and all((np.abs(values) < LARGEST).all() for values in signals)


def saturates(effort: Floats, error: Floats, extreme: float) -> bool:
    """Whether the effort stayed at its extreme despite an error, and not as a rounded peak does."""
    changes = np.abs(np.diff(effort))
    if not changes.any():
        return False
    abrupt = max(0.02 * float(np.ptp(effort)), 12 * float(changes[changes > 0].min()))
    at_it = effort == extreme
    edges = np.flatnonzero(np.diff(at_it)) + 1
    return any(
        at_it[first]
        and (length := last - first) >= SATURATED_SAMPLES
        and error[first:last].max() > 0.05 * error.max()
        and np.ptp(effort[max(first - length, 0) : last + length]) > abrupt
        for first, last in pairwise([0, *edges, len(effort)])
    )
