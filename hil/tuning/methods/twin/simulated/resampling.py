"""The steps that one device has played, evenly sampled, for a model to be fitted to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.trace import Floats
from hil.core.records import Step
from hil.rig.parameters import Values
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import saturates
from plants.fitting import Record

MOST_SAMPLES = 4000
# Until it is seen to saturate, the actuator is trusted with this much more than it has given.
# A plant that was found linear is trusted further, or gentle steps would only lead to gentle steps.
HEADROOM, LINEAR_HEADROOM = 0.25, 0.5


@dataclass(frozen=True)
class ResampledStep:
    """One whole step. `before` is the set point that it began at, if it is known."""

    values: Values
    parameters: dict[str, float]
    """The same, as the law names them."""
    before: float | None
    target: float
    response: Floats
    effort: Floats | None
    position: int | None


class ResampledRuns:
    """One device's whole steps on one time grid, in runs that were played without a stop."""

    def __init__(
        self, steps: Sequence[Step], spec: ModelSpec, hold: float, is_linear: bool = False
    ):
        self._spec = spec
        traces = [step.played.trace for step in steps if step.played.is_whole]
        usual = float(np.median([np.median(np.diff(trace.time)) for trace in traces]))
        self.period = max(spec.sample_period or usual, hold / MOST_SAMPLES)
        self._times = np.arange(max(round(hold / self.period), 1)) * self.period
        self.has_effort = all(trace.effort is not None for trace in traces)
        self.runs: list[list[ResampledStep]] = [[]]
        for step in steps:
            run = self.runs[-1]
            if step.played.is_whole and step.segment and step.segment.is_steady:
                run.append(self._resampled(step, run[-1].target if run else None))
            elif run:
                self.runs.append([])
        self.runs = [run for run in self.runs if run]
        headroom = LINEAR_HEADROOM if is_linear else HEADROOM
        self.effort_range = spec.effort_range or self._effort_range(headroom)

    def records(self) -> list[Record]:
        """Where the device reports no effort, it is what the law makes of the response."""
        efforts = self._efforts(self.effort_range)
        responses = (np.concatenate([one.response for one in run]) for run in self.runs)
        return list(map(Record, efforts, responses))

    def _resampled(self, step: Step, before: float | None) -> ResampledStep:
        trace, effort = step.played.trace, None
        if self.has_effort and trace.effort is not None:
            effort = np.interp(self._times, trace.time, trace.effort)
        response = np.interp(self._times, trace.time, trace.response)
        parameters = self._spec.parameters(step.parameters)
        return ResampledStep(
            step.parameters, parameters, before, step.target, response, effort, step.position
        )

    def _efforts(self, effort_range: tuple[float, float]) -> list[Floats]:
        if self.has_effort:
            return [
                np.concatenate([s.effort for s in r if s.effort is not None]) for r in self.runs
            ]
        return [self._worked_out(run, effort_range) for run in self.runs]

    def _worked_out(
        self, run: Sequence[ResampledStep], effort_range: tuple[float, float]
    ) -> Floats:
        law = self._spec.law(self.period, effort_range)
        state, efforts = law.rest_state(float(run[0].response[0])), []
        for one in run:
            constants = law.constants({**law.defaults, **one.parameters})
            efforts += [law.control(constants, state, one.target, y) for y in one.response]
        return np.nan_to_num(efforts)

    def _effort_range(self, headroom: float) -> tuple[float, float]:
        effort = np.concatenate(self._efforts((-np.inf, np.inf)))
        error = np.abs(np.concatenate([s.target - s.response for run in self.runs for s in run]))
        lowest, highest = float(effort.min()), float(effort.max())
        spare = (highest - lowest or 1.0) * headroom
        return (
            lowest - spare * (not saturates(effort, error, lowest)),
            highest + spare * (not saturates(effort, error, highest)),
        )
