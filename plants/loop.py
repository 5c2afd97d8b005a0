"""Linear analysis of a closed loop: stability, margins, and responses to loads and set points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property

import numpy as np

from plants.compiled import Floats
from plants.transfer import Complexes, LinearLaw, LinearModel, UncertainModel, polynomial

STANDARD_ERRORS = 2.0
# The grid follows the dead time's phase for this many radians. Beyond, the worst phase is assumed.
_FOLLOWED_PHASE = 30.0
# A response is worked out for this many radians of the crossover frequency, or up to twice that.
_WINDOW = 30.0
_TIME_POINTS = 1024
# What is left after a window is damped by exp(-this) before it wraps around.
_DAMPING = 6.0
_FOR_EVER = 1e4
# Without it, a spectrum that is cut off would ring.
_TAPER = np.cos(np.linspace(0, math.pi / 2, _TIME_POINTS // 2 + 1)) ** 2


@dataclass(frozen=True)
class Margins:
    """A loop's margins of stability, in degrees, decibels, seconds and hertz.

    A margin is None if the loop has no such crossing. `gain_margin` is how far the gain may rise
    or fall, whichever is less.
    """

    peak_sensitivity: float
    phase_margin: float | None
    gain_margin: float | None
    delay_margin: float | None
    crossover: float | None


def margins(omega: Floats, loop: Complexes) -> Margins:
    """The margins of a stable loop, from its open-loop response at rising frequencies in rad/s."""
    size, phase = np.log(np.abs(loop) + 1e-300), np.unwrap(np.angle(-loop))
    rows, log_omega = np.arange(len(omega), dtype=np.float64), np.log(omega)
    peak = float(1 / max(np.abs(1 + loop).min(), 1e-300))
    # sin(phase/2) is zero wherever the loop is real and negative, as it may be at the last row.
    half = np.sin(phase / 2)
    opposed = np.append(_zeros(half), rows[-1:][np.abs(half[-1:]) < 1e-6])
    gains = np.abs(np.interp(opposed, rows, size)) * 20 / math.log(10)
    gain_margin = float(gains.min()) if len(gains) else None
    if not len(crossings := _zeros(size)):
        return Margins(peak, None, gain_margin, None, None)
    at = np.exp(np.interp(crossings, rows, log_omega))
    leads = np.interp(crossings, rows, phase) % math.tau
    angles = np.minimum(leads, math.tau - leads)
    least = int(angles.argmin())
    delay_margin, crossover = float((leads / at).min()), float(at[least]) / math.tau
    return Margins(peak, math.degrees(angles[least]), gain_margin, delay_margin, crossover)


def _zeros(values: Floats) -> Floats:
    """The fractional rows at which the sign changes."""
    rows = np.flatnonzero((values[:-1] > 0) != (values[1:] > 0))
    return np.asarray(rows + values[rows] / (values[rows] - values[rows + 1]))


class PlantResponse:
    """A model's frequency response, worked out once for all the laws that are tried on it.

    The first row of `rows` is the nominal model's, and the others are of its alternatives.
    """

    def __init__(self, model: UncertainModel | LinearModel):
        self.model = model if isinstance(model, UncertainModel) else UncertainModel(model)
        nominal = self.model.nominal
        models = [nominal, *self.model.alternatives]
        self.period, self.omega = nominal.period, _frequencies(models)
        s = np.asarray(1j * self.omega, dtype=np.complex128)
        self.shift = np.expm1(s * self.period)
        self.rows = np.array([one.response(s) for one in models])
        self.is_followed = self.omega * max(one.delay for one in models) <= _FOLLOWED_PHASE
        self.denominators = np.array(
            [np.prod(-np.expm1((one.poles[:, None] - s) * self.period), axis=0) for one in models]
        )
        self.errors = self.model.relative_errors(s)
        self.spreads = (np.abs(self.errors) ** 2).sum(axis=0), (self.errors**2).sum(axis=0)
        self._powers: dict[int, Complexes] = {}
        self._windows: dict[int, tuple[Complexes, Complexes, Floats]] = {}

    @cached_property
    def sign(self) -> float:
        """1 if a controller must raise the effort to raise the response, and else -1."""
        nominal = self.model.nominal
        lowest = np.trim_zeros(np.array(nominal.numerator), "b")[-1]
        return math.copysign(1.0, lowest * nominal.denominator[0])

    @cached_property
    def phase(self) -> Floats:
        """The nominal model's phase, as for a positive gain. An unstable pole starts it at -π."""
        phase = np.unwrap(np.angle(self.sign * self.rows[0]))
        return np.asarray(phase - math.tau * (phase[0] > 0.25 * math.pi))

    def power_of_z(self, order: int) -> Complexes:
        if order not in self._powers:
            self._powers[order] = (1 + self.shift) ** order
        return self._powers[order]

    def row_at_lag(self, degrees: float) -> int:
        """The row above which the plant lags by more than this.

        For a plant that does so everywhere, it is where it lags a little more than at its best.
        """
        phase = np.degrees(self.phase[self.is_followed & (self.omega * self.period < 2)])
        return int(np.flatnonzero(phase >= min(-degrees, phase.max() - degrees / 7))[-1])

    def window(self, samples: int) -> tuple[Complexes, Complexes, Floats]:
        """z - 1 and the plant on the line that an inverse Laplace transform by FFT follows.

        Their last entry is at a tiny real s. The third array undoes the line's damping.
        """
        if samples not in self._windows:
            count = min(samples, _TIME_POINTS)
            line = np.append(_DAMPING + 1j * math.tau * np.arange(count // 2 + 1), 1 / _FOR_EVER)
            plant = self.model.nominal.response(line / (samples * self.period))
            growth = np.exp(_DAMPING * np.arange(count // 2) / count) * count / samples
            self._windows[samples] = np.expm1(line / samples), plant, growth
        return self._windows[samples]


def _frequencies(models: list[LinearModel]) -> Floats:
    period, delay = models[0].period, max(model.delay for model in models)
    poles = np.concatenate([model.poles for model in models])
    highest = math.pi / period
    rates = np.abs(poles)[np.abs(poles) > 1e-5 * highest]
    lowest = max(min(1 / (delay + period), *rates, highest) / 100, 1e-6 * highest)
    parts = [
        np.geomspace(1e-9 * highest, lowest, 40),
        np.geomspace(lowest, highest, round(55 * math.log10(highest / lowest))),
        np.arange(2.0, _FOLLOWED_PHASE, 0.15) / (delay + period),
    ]
    for pole in poles[poles.imag > 5 * np.abs(poles.real)].tolist():
        width = max(abs(pole.real), 1e-5 * pole.imag)
        parts.append(pole.imag + width * np.sinh(np.linspace(-3.5, 3.5, 50)))
    omega = np.unique(np.concatenate(parts))
    return np.asarray(omega[(omega > 0) & (omega <= highest)])


@dataclass(frozen=True)
class TimeResponse:
    """The response to a unit step. `error` is the integral of its absolute error, to the end."""

    interval: float
    values: Floats
    error: float
    settles: bool
    """Whether the error dies away. If not, `error` is that of a very long time."""

    @property
    def time(self) -> Floats:
        return np.arange(len(self.values), dtype=np.float64) * self.interval


class Loop:
    """A plant under a linear law."""

    def __init__(self, plant: PlantResponse, law: LinearLaw):
        self.plant, self.law = plant, law
        self._denominator = polynomial(law.denominator, plant.shift)
        self.controller: Complexes = polynomial(law.feedback, plant.shift) / self._denominator
        self.rows: Complexes = plant.rows * self.controller

    @cached_property
    def stability(self) -> list[bool]:
        """Whether each row is stable, by the argument principle on the characteristic function."""
        plant = self.plant
        common = self._denominator / plant.power_of_z(len(self.law.denominator) - 1)
        characteristic = (1 + self.rows) * plant.denominators * common
        turns = np.angle(characteristic[:, 1:] * characteristic[:, :-1].conj()).sum(axis=1)
        first = np.angle(characteristic[:, 0])
        is_lost = (np.abs(self.rows[:, ~plant.is_followed]) >= 1).any(axis=1)
        return list((np.abs(first) < 0.75 * math.pi) & (np.abs(first + turns) < 1.5) & ~is_lost)

    @property
    def is_stable(self) -> bool:
        return bool(self.stability[0])

    @cached_property
    def margins(self) -> Margins | None:
        """Those of the nominal model, or None if that loop is unstable."""
        return margins(self.plant.omega, self.rows[0]) if self.is_stable else None

    @cached_property
    def worst_peaks(self) -> tuple[float, float]:
        """The largest |S| and |T| across the uncertainty, if every loop is stable."""
        size = np.abs(self.rows)
        distance = np.where(self.plant.is_followed, np.abs(1 + self.rows), np.abs(1 - size))
        sensitivity = 1 / (distance + 1e-12)
        complementary = size * sensitivity
        nominal, (power, square) = 1 / (1 + self.rows[0]), self.plant.spreads
        # A relative error d of the plant changes ln|S| by -Re(T·d), and ln|T| by Re(S·d).
        for peaks, other in ((sensitivity, 1 - nominal), (complementary, nominal)):
            variance = (np.abs(other) ** 2 * power + (other * other * square).real) / 2
            rise = STANDARD_ERRORS * np.sqrt(np.abs(variance))
            peaks[0] *= 1 + rise * (1 + np.minimum(rise, 1))
        return float(sensitivity.max()), float(complementary.max())

    @cached_property
    def worst_margins(self) -> tuple[float, float]:
        """The least phase margin and gain margin across the uncertainty, if all is stable."""
        errors = self.plant.errors
        gain, lag = (
            np.minimum(STANDARD_ERRORS * np.linalg.norm(part, axis=0), 0.5)
            for part in (errors.real, errors.imag)
        )
        near_one = np.minimum(1 / (np.abs(self.rows[0]) + 1e-300), 1.0)
        corners = [self.rows[0] * np.exp((side * gain - 1j * lag) * near_one) for side in (1, -1)]
        found = [margins(self.plant.omega, row) for row in (*self.rows, *corners)]
        return (
            min(math.inf if one.phase_margin is None else one.phase_margin for one in found),
            min(math.inf if one.gain_margin is None else one.gain_margin for one in found),
        )

    @cached_property
    def noise_gain(self) -> float:
        """The effort's standard deviation for white noise of 1 on the reading."""
        power = np.abs(self.controller / (1 + self.rows[0])) ** 2
        area = (power[1:] + power[:-1]) @ np.diff(self.plant.omega) / 2
        return math.sqrt(area * self.plant.period / math.pi)

    @cached_property
    def pace(self) -> float:
        """The frequency in rad/s at which the loop stops following: about its crossover."""
        size = np.abs(self.rows[0])
        if size[0] <= 1:
            return float(self.plant.omega[self.plant.row_at_lag(60)])
        return float(self.plant.omega[np.argmax(size <= 1) or -1])

    @cached_property
    def load_response(self) -> TimeResponse:
        """The response to a step that is added to the effort."""
        return self._time_response(self.law.denominator, 0.0)

    @cached_property
    def setpoint_response(self) -> TimeResponse:
        return self._time_response(self.law.feedforward, 1.0)

    def figures(self, noise: float) -> dict[str, float | None]:
        """The margins of a stable loop, and what a load and this much sensor noise do to it."""
        assert self.margins is not None
        load = self.load_response
        return {
            **asdict(self.margins),
            "worst_peak_sensitivity": self.worst_peaks[0] if all(self.stability) else None,
            "load_error": load.error if load.settles else None,
            "load_peak": float(np.abs(load.values).max()),
            "effort_noise": noise * self.noise_gain,
        }

    @cached_property
    def _window(self) -> tuple[int, Complexes]:
        """The samples that a response takes, and the closed loop's denominator in that window."""
        samples = 2 ** max(math.ceil(math.log2(2 * _WINDOW / (self.pace * self.plant.period))), 6)
        shift, plant, _ = self.plant.window(samples)
        against = polynomial(self.law.denominator, shift)
        return samples, against + plant * polynomial(self.law.feedback, shift)

    def _time_response(self, source: Sequence[float], target: float) -> TimeResponse:
        period, (samples, closed) = self.plant.period, self._window
        shift, plant, growth = self.plant.window(samples)
        gain = plant * polynomial(source, shift) / closed
        transform = gain * (1 + shift) / shift
        if samples > _TIME_POINTS:
            transform[:-1] *= _TAPER
        values = np.fft.irfft(transform[:-1])[: len(growth)] * growth
        values -= values[-1] * math.exp(-_DAMPING)  # what has wrapped around
        interval, errors = period * samples / (2 * len(values)), values - target
        errors[0] *= (1 + period / interval) / 2  # the first point stands for half an interval
        # The error's plain integral is known exactly. What the window lacks of it is a slow tail.
        whole = float(((gain[-1] - target) / shift[-1]).real) * period
        within = float(np.abs(errors).sum()) * interval
        error = within + abs(whole - float(errors.sum()) * interval)
        return TimeResponse(interval, values, error, error < 0.02 * _FOR_EVER * within)
