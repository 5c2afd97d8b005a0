"""A measured pass in the frequency domain, and how its traces change under another controller.

No plant is fitted. Another controller is the same as an injection of the difference between what
the two would put out, and the margins test has shown how each signal answers one. With C and F for
the controller's feedback and feed-forward, S for the sensitivity, 0 for what was measured, and H
for a signal's response to the injection d, that signal changes by

    H/(S0 + C/C0·(1 - S0)) · [(F - C/C0·F0)·set point + (C/C0 - 1)·(effort - d)]

This is exact for a linear loop, and best near the measured parameters on any other.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft, rfftfreq

from fuzzy_quality import Trace
from fuzzy_quality.spectrum import Complexes, MeasuredResponse
from fuzzy_quality.trace import Floats
from hil.core.records import Purpose, Step
from hil.core.segments import SETPOINT
from hil.rig.experiment.margins import MarginsAnalysis
from hil.rig.file import Rig

# Below the first frequency at which the sensitivity is this many times its error, the plant is
# continued as a power of the frequency.
CLEARLY = 8.0
# The response is continued below the band from this many lines, none surer than this share.
LOWEST_LINES, LEAST_ERROR = 6, 0.01
# A stretch is continued for so many times its length before it is filtered.
PADDING = 1.5


@dataclass(frozen=True)
class Stretch:
    """Segments that were played in a row from rest, with the spectra that their change needs."""

    steps: Sequence[Step]
    places: Floats
    """Of all their samples, in sample periods since the stretch began."""
    length: int
    """Of the transforms, in samples."""
    hertz: Floats
    setpoints: Complexes
    """A row each for the set point, its speed and its acceleration."""
    effort: Complexes
    """The controller's own, without the injection."""
    sensitivity: Complexes
    responses: Mapping[str, Complexes]
    """Of each signal, to an injection."""

    def equivalent_injection(self, ratio: Complexes, forward: Complexes) -> Complexes:
        """`ratio` is C/C0, and `forward` is (F - C/C0·F0)·set point."""
        return self.closed(ratio, forward + (ratio - 1) * self.effort)

    def closed(self, ratio: Complexes, injection: Complexes) -> Complexes:
        """What does as much to the measured loop as this injection does to the changed one."""
        return np.asarray(injection / (self.sensitivity + ratio * (1 - self.sensitivity)))

    def change(self, signal: str, injection: Complexes) -> Floats:
        """What an injection into the measured loop adds to each sample of a signal."""
        even = irfft(self.responses[signal] * injection, self.length)
        return np.asarray(np.interp(self.places, np.arange(self.length), even))

    def traces(self, injection: Complexes) -> Iterator[Trace]:
        """One for each step, as it would have been with this injection."""
        changes, first = {name: self.change(name, injection) for name in self.responses}, 0
        for trace in (step.played.trace for step in self.steps):
            own = slice(first, first := first + len(trace))
            signals = {name: trace[name] + change[own] for name, change in changes.items()}
            response, effort = signals.pop("response"), signals.pop("effort", trace.effort)
            yield Trace(trace.time, response, effort, {**trace.signals, **signals})


class MeasuredPass:
    """A complete pass with its frequency responses. `steps` begins with the one before it."""

    def __init__(self, rig: Rig, steps: Sequence[Step]):
        self.rig, self.values = rig, steps[-1].parameters
        self.place, self.analysis = margins_test(rig)
        self._steps = [step for step in steps if step.played.is_whole]
        self.injected = next(s for s in reversed(steps) if s.test == self.place).played.trace
        self.period = float(np.median(np.diff(self.injected.time)))
        self.sensitivity = self.analysis.response_of(self.injected, self.analysis.signal)

    @cached_property
    def response(self) -> MeasuredResponse:
        """Of the signal `response`, to the injection."""
        return self.analysis.response_of(self.injected, "response")

    @cached_property
    def stretches(self) -> list[Stretch]:
        """They leave out the margins test if its sensitivity is all that is graded of it."""
        is_plain = self.rig.tests[self.place].analysis is self.analysis

        def is_needed(row: int) -> bool:
            step = self._steps[row]
            return step.purpose != Purpose.HOMING and not (is_plain and step.test == self.place)

        rows = groupby(range(1, len(self._steps)), is_needed)
        runs = [list(run) for is_kept, run in rows if is_kept]
        return [
            self._stretch(self._steps[run[0] - 1], [self._steps[r] for r in run]) for run in runs
        ]

    def responses_at(self, stretch: Stretch) -> Floats:
        """This pass's response at the samples of another pass's stretch."""
        parts = []
        for other in stretch.steps:
            own = next(
                step.played.trace
                for step in self._steps[1:]
                if step.test == other.test and step.segment == other.segment
            )
            parts.append(np.interp(other.played.trace.time, own.time, own.response))
        return np.concatenate(parts)

    def _stretch(self, before: Step, steps: Sequence[Step]) -> Stretch:
        analysis, places, rows = self.analysis, [], []
        earlier = before.played.trace[analysis.signal]
        resting = float(earlier[-max(len(earlier) // 10, 1) :].mean())
        begun = 0
        for step in steps:
            assert step.segment is not None
            trace, inputs = step.played.trace, step.segment.inputs
            time = np.arange(round(trace.time[-1] / self.period) + 1) * self.period
            injected = inputs[analysis.input](time) if analysis.input in inputs else 0.0
            effort = np.interp(time, trace.time, trace[analysis.signal]) - resting - injected
            setpoint, speed, acceleration = (inputs[SETPOINT](time, order) for order in range(3))
            rows.append([setpoint - before.target, speed, acceleration, effort])
            places.append(begun + trace.time / self.period)
            begun += len(time)
        length = next_fast_len(math.ceil((1 + PADDING) * begun), real=True)
        hertz = rfftfreq(length, self.period)
        hertz[0] = hertz[1] / 100  # an integrator has no value at zero
        spectra = np.array([_spectrum(parts, length) for parts in zip(*rows, strict=True)])
        responses = self._continued(hertz)
        return Stretch(
            steps=steps,
            places=np.concatenate(places),
            length=length,
            hertz=hertz,
            setpoints=spectra[:-1],
            effort=spectra[-1],
            sensitivity=responses[analysis.signal],
            responses=responses,
        )

    def _continued(self, hertz: Floats) -> dict[str, Complexes]:
        """Each signal's response to the injection at any frequency, also beyond the band."""
        sensitivity, own = self.sensitivity.smoothed, self.response.smoothed
        band = sensitivity.frequencies
        response = np.asarray(np.interp(hertz, band, own.ratios, right=0.0), dtype=np.complex128)
        response[hertz < band[0]] = self._below_the_band(hertz[hertz < band[0]])
        responses = {"response": response}

        first = int(np.argmax(np.abs(sensitivity.ratios) > CLEARLY * sensitivity.errors))
        second = min(int(np.searchsorted(band, 2 * band[first])), len(band) - 1)
        is_low, apart = hertz < band[first], math.log(band[second] / band[first] + 1e-9)
        names = {*["effort"] * (self.injected.effort is not None), *self.rig.signals}
        for name in sorted(names - {"response", self.analysis.input}):
            ratios = self.analysis.response_of(self.injected, name).smoothed.ratios
            inside = np.interp(hertz, band, ratios, right=float(name == self.analysis.signal))
            responses[name] = np.asarray(inside, dtype=np.complex128)
            # A signal over the response depends on the plant alone.
            near, far = ratios[[first, second]] / (own.ratios[[first, second]] + 1e-300)
            power = min(max(math.log(abs(far / (near + 1e-300)) + 1e-12) / apart, 0.0), 2.0)
            plant = near * (hertz[is_low] / band[first]) ** power
            responses[name][is_low] = plant * response[is_low]
        return responses

    def _below_the_band(self, hertz: Floats) -> Complexes:
        """Of the response. There its inverse is close to a PID beside a mass, which is fitted."""
        lines, ratios = self.response.frequencies, self.response.ratios

        def terms(at: Floats) -> Complexes:
            return np.asarray((1j * at[:, None] / lines[0]) ** np.arange(-1, 3))

        weights = np.abs(ratios) / (self.response.errors + LEAST_ERROR * np.abs(ratios) + 1e-300)
        rows = (terms(lines) * (ratios * weights)[:, None])[:LOWEST_LINES]
        gains, *_ = np.linalg.lstsq(parts_of(rows), parts_of(weights[:LOWEST_LINES]), rcond=None)
        return np.asarray(1 / (terms(hertz) @ gains + 1e-300))


def margins_test(rig: Rig) -> tuple[int, MarginsAnalysis]:
    """The first one, with its place. Raises `StopIteration` if there is none."""
    analyses = (getattr(test.analysis, "inner", test.analysis) for test in rig.tests)
    return next((at, one) for at, one in enumerate(analyses) if isinstance(one, MarginsAnalysis))


def parts_of(rows: Complexes | Floats) -> Floats:
    """The real parts above the imaginary ones, for a fit with real coefficients."""
    return np.concatenate([rows.real, rows.imag])


def _spectrum(parts: Sequence[Floats], length: int) -> Complexes:
    """Of the samples, continued at their last level and faded out, so that their end is no jump."""
    samples = np.concatenate(parts)
    fading = np.cos(np.linspace(0, math.pi / 2, (length - len(samples)) * 2 // 3)) ** 2
    last = samples[-max(len(parts[-1]) // 20, 1) :].mean()
    return np.asarray(rfft(np.concatenate([samples, last * fading]), length))
