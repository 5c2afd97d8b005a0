"""Recognises a PID law in the traces of a closed loop, and checks any law against them.

The effort is an exact function of set point and reading, so it can be regressed on them. Where
the effort is at a limit or the parameters change, the integral does what its maker chose. Each
stretch between such places therefore gets a constant of its own.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from plants.base import Law
from plants.compiled import Floats
from plants.pid_forms import FORMS, PidForm

# A law explains the effort if it leaves no more than this share of its variation.
EXPLAINED = 0.08
FEWEST_SAMPLES = 12
# A polled device is not sampled in step with its controller, which shows in the quickest changes.
_SMOOTHING = 3
# A less usual form must leave this much less unexplained, and errors below the second are none.
_BETTER, _NEGLIGIBLE = 0.7, 2e-4
_OWN_UNIT = 2.0
_USUAL_SCALES = (1.0, 1 / 255, 0.01, 100.0)
# A scale within this share of a usual one is taken for that: so many times what is unexplained.
_SURE_SCALE, _SCALE_DOUBT, _UNSURE_SCALE = 0.04, 3.0, 0.15
_USUAL_WEIGHTS = (0.0, 1.0)
_UNITS: tuple[Any, ...] = ("s", "min", "sample", "ms")
_LAGS = (0.0, 1.0, 0.5)

Match = tuple[PidForm, float]
"""A form, and the share of the effort's variation that it leaves unexplained."""
_share = itemgetter(1)


@dataclass(frozen=True)
class ControllerTrace:
    """Evenly spaced samples under one set of parameters, by the law's names."""

    parameters: Mapping[str, float]
    setpoint: Floats
    response: Floats
    effort: Floats


class Traces:
    """What a controller did. Each of the `runs` is a sequence without a stop."""

    def __init__(self, runs: Sequence[Sequence[ControllerTrace]], period: float):
        self._runs, self._period = runs, period
        self._played = played = [one for run in runs for one in run]
        # Hundreds of forms are tried with the same few filters.
        self._speeds = lru_cache(maxsize=8)(self._filtered_speeds)
        self._has_derivative = any(one.parameters.get("kd") for one in played)
        lengths = [len(one.effort) for one in played]
        effort = np.concatenate([one.effort for one in played])
        is_free = (effort > effort.min()) & (effort < effort.max())
        is_first = np.append(True, ~is_free[:-1])
        is_new = [a is None or a.parameters != b.parameters for r in runs for a, b in _pairs(r)]
        is_first[np.cumsum([0, *lengths[:-1]])[is_new]] = True
        stretch = np.cumsum(is_first)
        # Smoothing must not reach across the ends of a stretch.
        is_inner = is_free & ~is_first & np.append(~is_first[1:] & is_free[1:], False)
        self._rows = np.flatnonzero(is_inner)
        self._stretch = np.unique(stretch[self._rows], return_inverse=True)[1]
        self._counts = np.bincount(self._stretch)
        self._effort = self._centred(effort)
        self._size = float(np.linalg.norm(self._effort))
        self.is_telling = len(self._rows) >= FEWEST_SAMPLES and self._size > 0
        """Whether the effort has moved freely for long enough to judge a law by."""

    def unexplained(self, law: type[Law], effort_range: tuple[float, float]) -> float:
        """The share of the effort's variation that the law misses."""
        controller, parts = law(self._period, effort_range), []
        for run in self._runs:
            state = controller.rest_state(float(run[0].response[0]))
            parts += [controller.efforts(p.parameters, state, p.setpoint, p.response) for p in run]
        missed = self._centred(np.nan_to_num(np.concatenate(parts))) - self._effort
        return float(np.linalg.norm(missed)) / self._size

    def with_windup(self, form: PidForm, effort_range: tuple[float, float]) -> PidForm:
        """The form, with the anti-windup that tells better when and how saturation ends."""
        other = replace(form, winds_up=not form.winds_up)
        errors = [self._saturation_error(one, effort_range) for one in (form, other)]
        return other if errors[1] < _BETTER**2 * errors[0] else form

    def _saturation_error(self, form: PidForm, effort_range: tuple[float, float]) -> float:
        """The squared errors of the effort at and just after a limit.

        Wherever the effort is free, it shows the integral, so the law's is corrected there.
        """
        law, (low, high), total = form.law()(self._period, effort_range), effort_range, 0.0
        for run in self._runs:
            state, was_free = law.rest_state(float(run[0].response[0])), True
            for one in run:
                constants = law.constants(one.parameters)
                for setpoint, reading, effort in zip(
                    one.setpoint, one.response, one.effort, strict=True
                ):
                    error = effort - law.respond(constants, state, setpoint, reading)
                    is_free = low < effort < high
                    total += 0.0 if is_free and was_free else error**2
                    state[law.integral_place] += error * is_free
                    was_free = is_free
        return total

    def recognise(self, likely: PidForm) -> Match:
        """The form that explains the effort best.

        `likely` is kept where the traces cannot tell, as with the derivative of a PI controller.
        """
        best = self.refine(likely, may_scale=True)
        if best[1] <= _NEGLIGIBLE:
            return best
        # A wrong filter can hide the right form, so the forms are compared with several.
        filters = [0.0, 1.5, 4.0, 10.0, 25.0] if self._has_derivative else [likely.filter_samples]
        closest = [
            min(
                (self._regressed(replace(form, filter_samples=n), True) for n in filters),
                key=_share,
            )
            for form in _other_forms(likely)
        ]
        least = min(map(_share, closest))
        near = [form for form, share in closest if share <= 2 * least + _NEGLIGIBLE][:6]
        best = _preferred(best, [self.refine(form, may_scale=True) for form in near])
        # Gains for each sample of an unknown period have a unit of their own, which fits anything.
        # A single set of gains cannot tell such structures apart, so `likely` may be the wrong one.
        own = self._with_own_unit(likely)
        if len({tuple(one.parameters.values()) for one in self._played}) > 1:
            others = (form for form in _other_forms(likely) if form.time_unit == "s")
            own = _preferred(own, [self._with_own_unit(form) for form in others])
        own = self._with_own_unit(self.refine(own[0], True)[0])
        price = _OWN_UNIT if isinstance(best[0].time_unit, str) else 1.0
        return own if price * own[1] + _NEGLIGIBLE < best[1] else best

    def _with_own_unit(self, form: PidForm) -> Match:
        logarithms = np.linspace(-9.0, 9.0, 19)
        for _ in range(4):
            units = [float(f"{unit:.3g}") for unit in np.exp(logarithms)]
            found = [self._regressed(replace(form, time_unit=unit), True) for unit in units]
            place = min(range(len(found)), key=lambda index: found[index][1])
            logarithms = logarithms[place] + (logarithms[1] - logarithms[0]) * np.linspace(-1, 1, 9)
        return found[place]

    def refine(self, form: PidForm, may_scale: bool = False) -> Match:
        """As `recognise`, but only the filter, the weights and the integration may change."""
        best = self._regressed(form, may_scale)
        lags = [replace(form, integral_lag=lag) for lag in _LAGS]
        best = self._best(best, lags, may_scale)
        if not self._has_derivative:
            return best
        form = best[0]
        samples = [0, 1, 2, 3, 4, 5, *np.geomspace(0.25, 400, 34).tolist()]
        filters = [replace(form, tf=count * self._period, n=0.0) for count in samples]
        filters += [replace(form, n=n) for n in (2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0, 16.0, 20.0)]
        best = self._best(best, filters, may_scale)
        return self._best(best, [replace(best[0], integral_lag=lag) for lag in _LAGS], may_scale)

    def _best(self, leader: Match, forms: Iterable[PidForm], may_scale: bool) -> Match:
        return _preferred(leader, [self._regressed(form, may_scale) for form in forms])

    def _regressed(self, form: PidForm, may_scale: bool) -> Match:
        """With the scale and the set-point weights that suit best."""
        columns = self._columns(form)
        is_seen = np.linalg.norm(columns, axis=1) > 1e-6 * np.linalg.norm(columns[0])
        given = self._played[0].parameters
        is_free = is_seen & [may_scale, "b" not in given, "c" not in given]
        is_free[1] &= form.structure != "cascade"
        only_scale = is_free & [True, False, False]
        (factor, _, _), share = self._weights(columns, only_scale)
        (freed, more_b, more_c), left = self._weights(columns, is_free)
        # Free weights leave the scale less sure, so they have to explain much more.
        if freed and left < _BETTER * share:
            b = _snapped(min(max(form.b + more_b / freed, 0.0), 1.0), _USUAL_WEIGHTS, 0.1)
            c = _snapped(min(max(form.c + more_c / freed, 0.0), 1.0), _USUAL_WEIGHTS, 0.3)
            form = replace(form, b=b, c=c)
            (factor, _, _), share = self._weights(self._columns(form), only_scale)
        if not (scale := factor * form.scale):
            return form, 1.0
        # Samples that are not in step with the controller bias the scale, and leave much over.
        tolerance = min(max(_SURE_SCALE, _SCALE_DOUBT * share), _UNSURE_SCALE)
        size = _snapped(abs(scale), _USUAL_SCALES, tolerance * abs(scale))
        return replace(form, scale=math.copysign(size, scale)), share

    def _weights(self, columns: Floats, is_free: Any) -> tuple[list[float], float]:
        weights = np.array([1.0, 0.0, 0.0])
        missed = self._effort - columns[0]
        weights[is_free] += np.linalg.lstsq(columns[is_free].T, missed, rcond=None)[0]
        left = float(np.linalg.norm(weights @ columns - self._effort))
        return weights.tolist(), left / self._size

    def _columns(self, form: PidForm) -> Floats:
        """The effort by this form, and what a further unit of b and of c would add to it."""
        gains = [form.gains(one.parameters, self._period) for one in self._played]
        pieces = zip(gains, self._speeds(tuple(one.tf for one in gains)), strict=True)
        parts = []
        for run in self._runs:
            integral = np.zeros(1)
            for one, ((kp, ki, kd, _, b, c, _), speeds) in zip(run, pieces, strict=False):
                r, y = one.setpoint, one.response
                integral = integral[-1] + ki * self._period * np.cumsum(r - y)
                effort = kp * (b * r - y) + integral
                parts.append([effort + kd * (c * speeds[0] - speeds[1]), kp * r, kd * speeds[0]])
        return np.array([self._centred(row) for row in np.concatenate(parts, axis=1)])

    def _filtered_speeds(self, filters: tuple[float, ...]) -> list[Floats]:
        """For each trace, the rates of set point and reading under its filter time."""
        found, times = [], iter(filters)
        for run in self._runs:
            before, speeds = np.full((2, 1), run[0].response[0]), np.zeros((2, 1))
            for one, tf in zip(run, times, strict=False):
                signals = np.array([one.setpoint, one.response])
                kept = max(tf, 0.0) / (max(tf, 0.0) + self._period)
                changes = np.diff(signals, prepend=before) / self._period
                speeds = lfilter([1 - kept], [1, -kept], changes, zi=kept * speeds[:, -1:])[0]
                found.append(speeds)
                before = signals[:, -1:]
        return found

    def _centred(self, values: Floats) -> Floats:
        inner = uniform_filter1d(values, _SMOOTHING)[self._rows]
        means = np.bincount(self._stretch, inner) / self._counts
        return np.asarray(inner - means[self._stretch])


def _pairs(
    run: Sequence[ControllerTrace],
) -> Iterable[tuple[ControllerTrace | None, ControllerTrace]]:
    return zip([None, *run], run, strict=False)


def _preferred(leader: Match, others: Sequence[Match]) -> Match:
    """The leader unless it is clearly beaten, and else the first of those that beat it most."""
    least = min(map(_share, others)) + _NEGLIGIBLE
    if least > _BETTER * leader[1]:
        return leader
    return next(one for one in others if one[1] <= 1.05 * least)


def _other_forms(form: PidForm) -> Iterable[PidForm]:
    """The more usual ones first."""
    plain = replace(form, scale=1.0, band=False, repeats=False)
    for unit in _UNITS:
        yield replace(plain, structure="parallel", time_unit=unit)
    structures: tuple[Any, ...] = ("standard", "series")
    choices = product(structures, (form.band, not form.band), (False, True), _UNITS)
    for structure, band, repeats, unit in choices:
        yield replace(plain, structure=structure, band=band, repeats=repeats, time_unit=unit)
    yield FORMS["odrive"]


def _snapped(value: float, usual: Sequence[float], tolerance: float) -> float:
    return next((one for one in usual if abs(value - one) <= tolerance), float(f"{value:.3g}"))
