"""Predicts the tests of a pass under other parameters, from the measured frequency response.

No plant is fitted. Other parameters are the same as an injection of the difference between what
the two controllers would put out, and the margins test has shown how each signal answers one. With
C and F for the law's feedback and feed-forward, S for the sensitivity, 0 for what was measured, and
H for a signal's response to the injection d, that signal changes by

    H/(S0 + C/C0·(1 - S0)) · [(F - C/C0·F0)·set point + (C/C0 - 1)·(effort - d)]

The prediction is exact for a linear loop, and best near the measured parameters on any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fuzzy_quality import Trace
from fuzzy_quality.spectrum import Complexes, MeasuredResponse
from fuzzy_quality.trace import Floats
from hil.core.device import DeviceTripError
from hil.core.records import Step
from hil.core.segments import SETPOINT, Segment
from hil.core.waveforms import Waveform
from hil.rig.experiment.margins import MarginsAnalysis
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.methods.twin.model_spec import ModelSpec
from plants.transfer import Lineariser, LinearLaw, polynomial

DERIVATIVES = {"setpoint_speed": 1, "setpoint_acceleration": 2}
# Below the first frequency at which the sensitivity is this many times its error, the plant is
# continued as a power of the frequency.
CLEARLY = 8.0
# A record is continued for so many times its length before it is filtered.
PADDING = 3


class LawResponse:
    """The frequency responses of the rig's law, for any of its parameters."""

    def __init__(self, spec: ModelSpec, period: float, level: float, size: float):
        self._spec, self._period = spec, period
        inputs = (None, *range(len(spec.law.further_inputs)))
        self._linearisers = [Lineariser(spec.law, period, level, 0.0, size, one) for one in inputs]

    def __call__(self, values: Values) -> list[LinearLaw]:
        """With the set point as its input, and then with each derivative that the law reads."""
        parameters = self._spec.parameters(values)
        return [linearise(parameters) for linearise in self._linearisers]

    def at(self, laws: Sequence[LinearLaw], hertz: Floats) -> tuple[Complexes, list[Complexes]]:
        """The feedback, and the feed-forward from each input."""
        shift = np.expm1(1j * math.tau * hertz * self._period)
        below = [polynomial(law.denominator, shift) for law in laws]
        forward = [
            polynomial(law.feedforward, shift) / b for law, b in zip(laws, below, strict=True)
        ]
        return polynomial(laws[0].feedback, shift) / below[0], forward


@dataclass(frozen=True)
class _Record:
    """One test as it was measured, with the spectra of what drives its change."""

    traces: Sequence[Trace]
    hertz: Floats
    length: int
    setpoints: Sequence[Complexes]
    effort: Complexes
    """The controller's own, without the injection."""
    sensitivity: Complexes
    responses: Mapping[str, Complexes]
    """Of each signal, to an injection."""
    feedback: Complexes
    forward: Sequence[Complexes]


class MeasuredLoop:
    """A device that plays the rig's tests, in their order, as predicted from one measured pass.

    `steps` are that pass, after the step that came before it. Parameters that change the loop by
    more than `boldness` trip: below 1, they could not make it unstable by the small-gain theorem.
    """

    def __init__(self, rig: Rig, spec: ModelSpec, steps: Sequence[Step], boldness: float):
        self.inputs = {name for test in rig.tests for s in test.segments for name in s.inputs}
        self._rig, self._spec, self._steps, self._boldness = rig, spec, steps, boldness
        place, self._analysis = margins_test(rig)
        self._trace = next(s for s in reversed(steps) if s.test == place).played.trace
        self._period = float(np.median(np.diff(self._trace.time)))
        size = max(test.height or test.band for test in rig.tests)
        level = rig.tests[place].homing.target
        self._law = LawResponse(spec, spec.sample_period or self._period, level, size)
        self._measured = self._law(steps[-1].parameters)
        self._sensitivity = self._analysis.response_of(self._trace, self._analysis.signal).smoothed
        self._feedback = self._law.at(self._measured, self._sensitivity.frequencies)[0]
        self._values: Mapping[str, float] = {}
        self._traces: Iterator[Trace] | None = None

    def has_effect(self, values: Values, other: Values) -> bool:
        """Whether the law differs between these parameters."""
        return self._law(values) != self._law(other)

    def next_plant(self) -> None:
        self._traces = None

    def read_parameters(self) -> Mapping[str, float]:
        return self._values

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self._values = values

    def settle(self, homing: Segment) -> None:
        """Each test begins as it did when it was measured."""

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        return self.play({}, hold)

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        self._traces = self._traces or self._predict(tuple(self._values.values()))
        yield next(self._traces)

    def stop(self) -> None:
        """It has no state."""

    def close(self) -> None:
        """There is no link to let go of."""

    def _predict(self, values: Values) -> Iterator[Trace]:
        laws, measured = self._law(values), self._sensitivity
        change = self._law.at(laws, measured.frequencies)[0] / self._feedback - 1
        shift = change * (1 - measured.ratios)
        # The loop stays stable if 1 + shift does not circle the origin (Nyquist). At the lowest
        # frequencies it is the ratio of the two laws, which may lead or lag by a quarter turn.
        phases = np.unwrap(np.angle(1 + shift))
        is_below_one = np.abs(1 - measured.ratios) < np.abs(measured.ratios)
        excess = float(np.abs(shift[is_below_one]).max(initial=0.0)) / self._boldness
        if not (abs(phases[-1]) < math.pi and excess <= 1):
            raise DeviceTripError("oscillation", excess, 0.0)
        for record in self._records:
            yield from self._changed(record, laws)

    def _changed(self, record: _Record, laws: Sequence[LinearLaw]) -> Iterator[Trace]:
        feedback, forward = self._law.at(laws, record.hertz)
        ratio = feedback / record.feedback
        injection = (ratio - 1) * record.effort
        for new, old, setpoint in zip(forward, record.forward, record.setpoints, strict=True):
            injection = injection + (new - ratio * old) * setpoint
        injection /= record.sensitivity + ratio * (1 - record.sensitivity)
        changes = {n: irfft(h * injection, record.length) for n, h in record.responses.items()}
        begun = 0.0
        for trace in record.traces:
            places = (begun + trace.time) / self._period
            signals = {
                name: trace[name] + np.interp(places, np.arange(record.length), change)
                for name, change in changes.items()
            }
            response, effort = signals.pop("response"), signals.pop("effort", trace.effort)
            yield Trace(trace.time, response, effort, {**trace.signals, **signals})
            begun += float(trace.time[-1]) + self._period

    @cached_property
    def _records(self) -> list[_Record]:
        whole = [step for step in self._steps if step.played.is_whole]
        records = []
        for place, test in enumerate(self._rig.tests):
            rows = [row for row, step in enumerate(whole) if row and step.test == place]
            before = whole[rows[0] - 1].played.trace[self._analysis.signal]
            resting = float(before[-max(len(before) // 10, 1) :].mean())
            traces = [whole[row].played.trace for row in rows]
            records.append(self._record(test.segments, traces, test.homing.target, resting))
        return records

    def _record(
        self, segments: Sequence[Segment], traces: Sequence[Trace], level: float, effort: float
    ) -> _Record:
        """`level` and `effort` are those at rest before the test."""
        analysis, orders = self._analysis, [0, *map(DERIVATIVES.get, self._spec.law.further_inputs)]
        setpoints: list[list[Floats]] = [[] for _ in orders]
        efforts = []
        for segment, trace in zip(segments, traces, strict=True):
            time = np.arange(round(trace.time[-1] / self._period) + 1) * self._period
            for parts, order in zip(setpoints, orders, strict=True):
                parts.append(segment.inputs[SETPOINT](time, order or 0) - level * (order == 0))
            injected = (
                segment.inputs[analysis.input](time) if analysis.input in segment.inputs else 0
            )
            efforts.append(np.interp(time, trace.time, trace[analysis.signal]) - effort - injected)
        length = next_fast_len((1 + PADDING) * sum(map(len, efforts)), real=True)
        hertz = rfftfreq(length, self._period)
        hertz[0] = hertz[1] / 100  # an integrator has no value at zero
        feedback, forward = self._law.at(self._measured, hertz)
        sensitivity, responses = self._continued(hertz, feedback)
        spectra = [_spectrum(parts, length) for parts in setpoints]
        own = _spectrum(efforts, length)
        return _Record(
            traces, hertz, length, spectra, own, sensitivity, responses, feedback, forward
        )

    def _continued(
        self, hertz: Floats, feedback: Complexes
    ) -> tuple[Complexes, dict[str, Complexes]]:
        """The sensitivity and each signal's response at any frequency, also beyond the band."""
        measured, effort = self._sensitivity, self._analysis.signal
        band = measured.frequencies
        first = int(np.argmax(np.abs(measured.ratios) > CLEARLY * measured.errors))
        second = min(int(np.searchsorted(band, 2 * band[first])), len(band) - 1)
        ends, is_low = [first, second], hertz < band[first]

        def over_reading(response: MeasuredResponse) -> Complexes:
            """A signal over the reading, which depends on the plant alone."""
            near, far = response.ratios[ends] * self._feedback[ends] / (1 - measured.ratios[ends])
            slope = math.log(abs(far / near) + 1e-12) / math.log(band[second] / band[first] + 1e-9)
            return np.asarray(near * (hertz[is_low] / band[first]) ** min(max(slope, 0.0), 2.0))

        loop = over_reading(measured) + feedback[is_low]
        responses = {}
        for name, response in self._responses.items():
            inside = np.interp(hertz, band, response.ratios, right=float(name == effort))
            responses[name] = np.asarray(inside, dtype=np.complex128)
            responses[name][is_low] = over_reading(response) / loop
        return responses[effort], responses

    @cached_property
    def _responses(self) -> dict[str, MeasuredResponse]:
        has_effort = self._trace.effort is not None
        names = {"response", *["effort"] * has_effort, *self._rig.signals} - {self._analysis.input}
        return {
            name: self._analysis.response_of(self._trace, name).smoothed for name in sorted(names)
        }


def margins_test(rig: Rig) -> tuple[int, MarginsAnalysis]:
    """The first one, with its place. Raises `StopIteration` if there is none."""
    analyses = (getattr(test.analysis, "inner", test.analysis) for test in rig.tests)
    return next((at, one) for at, one in enumerate(analyses) if isinstance(one, MarginsAnalysis))


def _spectrum(parts: Sequence[Floats], length: int) -> Complexes:
    """Of the record, continued at its last level and then faded out, so that its end is no jump."""
    samples = np.concatenate(parts)
    fading = np.cos(np.linspace(0, math.pi / 2, (length - len(samples)) * 2 // 3)) ** 2
    last = samples[-max(len(parts[-1]) // 20, 1) :].mean()
    return np.asarray(rfft(np.concatenate([samples, last * fading]), length))
