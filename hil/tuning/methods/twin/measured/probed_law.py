"""Learns what each parameter does to an unknown controller, from one probing pass for each.

The plant is the same in every pass, so the ratio of two measured open loops is the ratio of the two
controllers. Its logarithm is taken to be linear in the logarithms of the parameters, which holds
near the measured ones. A notch is recognised, as it may have to move far. What is then left of the
change in the traces is put down to feed-forward.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from fuzzy_quality.spectrum import Complexes
from fuzzy_quality.trace import Floats
from hil.rig.parameters import Space, Values
from hil.tuning.methods.twin.measured.prediction import Change
from hil.tuning.methods.twin.measured.spectra import MeasuredPass, parts_of

# A parameter on a linear scale is treated as linear within this share of its range around zero.
NEAR_ZERO = 0.02
# Relative errors of a ratio: the least that is believed, and the most that is still of use.
ERROR_RANGE = (0.003, 0.5)
# A richer curve must make the measurement this much likelier, as a natural logarithm.
CONVINCING = 6.0
# Residuals of more than this many standard errors are not put down to noise.
MOST_SPREAD = 2.0
POLES_PER_OCTAVE = 2
POLE_DAMPING = 0.3
# The expected size of a slope that is constant, and of each real and each resonant pole's part.
PRIOR_SIZES = (1.0, 0.3, 0.3)
# In hertz: a frequency is entered in hertz or in radians per second.
FREQUENCY_UNITS = (1.0, 1 / math.tau)
USUAL_DAMPINGS, MOST_DAMPING = (0.15, 0.5), 2.5
DEEP = 0.15  # of the usual first damping, for a second attempt at a sharp notch
SLOPE_TOLERANCE, SWITCHED_OFF = 0.35, 0.15
# A notch's parameter has a slope below this at a tenth of the notch's frequency.
FAINT = 0.35
# A notch may leave this share of a probe's effect unexplained, as sampling warps its shape.
UNEXPLAINED = 0.1
# A parameter acts on the feed-forward if that explains this share of its change in the response.
EXPLAINED = 0.5
FORWARD_TERMS = 5
RIDGE = 1e-4


class LogScale:
    """The logarithm of each parameter, in a form that also serves a range through zero."""

    def __init__(self, space: Space):
        self._units = np.array(
            [NEAR_ZERO * (p.min if p.scale == "log" else p.max - p.min) for p in space.parameters]
        )

    def of(self, values: Sequence[float]) -> Floats:
        return np.asarray(np.arcsinh(np.array(values) / self._units))

    def values(self, logarithms: Floats) -> Floats:
        return np.asarray(np.sinh(logarithms) * self._units)


@dataclass(frozen=True)
class _Probe:
    """The effect of one parameter on the open loop, at the lines of the margins test."""

    value: float
    distance: float
    """From the measured value, on the `LogScale`."""
    log_ratio: Complexes
    weights: Floats
    slope: Floats
    """The smoothed `log_ratio` over `distance`, as the weights of `_curves`. Zero for no effect."""
    misfit: float
    """The weighted sum of squares that the smoothing leaves."""
    is_sharp: bool
    """Whether it has an effect that no smooth curve follows. Its `slope` is then zero."""

    @property
    def has_effect(self) -> bool:
        return self.is_sharp or bool(self.slope.any())

    def residuals(self, log_ratio: Complexes) -> Complexes:
        """Weighted, and without whole turns of the phase."""
        return np.asarray(np.log(np.exp(self.log_ratio - log_ratio)) * self.weights)

    def squares(self, log_ratio: Complexes) -> float:
        """The weighted sum of squares that a model leaves."""
        return float(np.sum(np.abs(self.residuals(log_ratio)) ** 2))

    def unexplained(self, log_ratio: Complexes) -> float:
        """What another model leaves beyond `misfit`, over what it may leave."""
        effect = max(self.squares(0 * log_ratio) - self.misfit, 0.0)
        return (self.squares(log_ratio) - self.misfit) / (UNEXPLAINED * effect + 4 * CONVINCING)


@dataclass(frozen=True)
class _Notch:
    """(x² + 2·ζ₁·x + 1)/(x² + 2·ζ₂·x + 1), where x is s over the notch's frequency."""

    place: int
    """Of the parameter that is its frequency, in this `unit`."""
    unit: float
    shapers: Sequence[int]
    """The places of the parameters that change its dampings, such as a depth or a width."""
    dampings: Floats
    """The logarithms of ζ₁ and ζ₂ as measured, and then a row of slopes for each shaper."""

    def response(self, hertz: Floats, frequency: float, distances: Floats) -> Complexes:
        """`distances` are those of all parameters from the measured ones."""
        logarithms = self.dampings[0] + distances[list(self.shapers)] @ self.dampings[1:]
        above, below = np.exp(np.minimum(logarithms, 9.0))
        x = hertz / (self.unit * max(frequency, 1e-9))
        return np.asarray((1 - x * x + 2j * above * x) / (1 - x * x + 2j * below * x))


class ProbedLaw:
    """A `ControllerModel` for the parameters at the places of `probes`.

    Those at the places `forward` have proved to be feed-forward before, and so are of no notch.
    """

    def __init__(
        self, measured: MeasuredPass, probes: Mapping[int, MeasuredPass], forward: Sequence[int]
    ):
        self._measured, self.scale = measured, LogScale(measured.rig.space)
        self._lines, self._origin = measured.sensitivity.frequencies, self.scale.of(measured.values)
        self._probes = {place: self._effect(place, probe) for place, probe in probes.items()}
        self.notches = self._find_notches([place for place in probes if place not in forward])
        in_notches = {place for notch in self.notches for place in (notch.place, *notch.shapers)}
        self._smooth = [p for p in probes if self._probes[p].slope.any() and p not in in_notches]
        self.in_feedback = {*self._smooth, *in_notches}
        """The places of the parameters that change the open loop."""
        self.sharp = {place for place in probes if self._probes[place].is_sharp}
        """Of those whose effect on it is too sharp to be predicted, unless they are of a notch."""
        self.in_forward: set[int] = set()
        """Of those that change only the response to the set point. The rest showed no effect."""
        self._fixed_forward = np.zeros(FORWARD_TERMS)
        self._forward = np.zeros((len(self._origin), FORWARD_TERMS))
        if any(stretch.setpoints.any() for stretch in measured.stretches):
            self._fit_forward(probes)

    def change_at(self, hertz: Floats, setpoints: Complexes) -> Change:
        curves, measured = _curves(hertz, self._lines), np.array(self._measured.values)
        slopes = np.zeros((len(measured), len(hertz)), dtype=np.complex128)
        for place in self._smooth:
            slopes[place] = curves @ self._probes[place].slope
        before = [n.response(hertz, measured[n.place], 0 * measured) for n in self.notches]
        terms = _forward_terms(hertz, setpoints)
        fixed = self._fixed_forward @ terms

        def change(values: Values) -> tuple[Complexes, Complexes]:
            distances = self.scale.of(values) - self._origin
            ratio = np.exp(distances @ slopes)
            for notch, old in zip(self.notches, before, strict=True):
                ratio *= notch.response(hertz, values[notch.place], distances) / old
            # A feed-forward is linear in its gains, however far they move.
            for place in self.in_forward:
                distances[place] = values[place] - measured[place]
            return ratio, (1 - ratio) * fixed + distances @ self._forward @ terms

        return change

    def probed(self, place: int) -> tuple[float, float]:
        """How far this parameter's probe went on the `LogScale`, and its effect on the loop."""
        probe = self._probes[place]
        slope = np.abs(_curves(self._lines, self._lines) @ probe.slope).max()
        return abs(probe.distance), abs(probe.distance) * float(slope)

    def _effect(self, place: int, probe: MeasuredPass) -> _Probe:
        log_ratio, errors = _log_ratio(self._measured, probe)
        distance = float(self.scale.of(probe.values)[place] - self._origin[place])
        weights = (errors < ERROR_RANGE[1]) / np.hypot(errors, ERROR_RANGE[0])
        rows = parts_of(_curves(self._lines, self._lines) * distance * weights[:, None])
        seen = parts_of(log_ratio * weights)
        slope, misfit, spread = _simplest_fit(rows, seen)
        is_sharp = spread > MOST_SPREAD and misfit * spread**2 > UNEXPLAINED * float(seen @ seen)
        if is_sharp:
            slope, misfit, spread = 0 * slope, float(np.count_nonzero(seen)), 1.0
        value = probe.values[place]
        return _Probe(value, distance, log_ratio, weights / spread, slope, misfit, is_sharp)

    def _find_notches(self, free: Sequence[int]) -> list[_Notch]:
        """Among the parameters at these places. The notch that explains the most is taken first."""
        found = []
        for place, unit in product(free, FREQUENCY_UNITS):
            frequency = unit * self._measured.values[place]
            if not self._lines[0] < frequency < 2 * self._lines[-1]:
                continue
            below = _curves(np.geomspace(self._lines[0] / 2, frequency / 10, 5), self._lines)
            local = [p for p in free if np.abs(below @ self._probes[p].slope).max() < FAINT]
            # A notch that is switched off shows only in the probes of its shape.
            shapers = [p for p in local if p != place and self._probes[p].has_effect]
            if place in local and (fit := self._fit_notch(place, unit, shapers)):
                found.append(fit)
        if not found:
            return []
        notch, _ = max(found, key=lambda fit: fit[1])
        rest = [place for place in free if place not in (notch.place, *notch.shapers)]
        return [notch, *self._find_notches(rest)]

    def _fit_notch(
        self, place: int, unit: float, shapers: Sequence[int]
    ) -> tuple[_Notch, float] | None:
        """With as many of the `shapers` as a notch explains, and the sum of squares it explains."""
        if not (shapers or self._probes[place].has_effect):
            return None
        probes = {member: self._probes[member] for member in (place, *shapers)}
        frequency, steps = self._measured.values[place], np.eye(len(self._origin))
        usual = np.append(np.log(USUAL_DAMPINGS), np.zeros(2 * len(shapers)))

        def log_ratios(notch: _Notch) -> list[Complexes]:
            old = notch.response(self._lines, frequency, 0 * steps[0])
            moved = [(probes[place].value, 0 * steps[0])]
            moved += [(frequency, probes[member].distance * steps[member]) for member in shapers]
            return [np.log(notch.response(self._lines, *where) / old) for where in moved]

        def residuals(dampings: Floats) -> Floats:
            found = log_ratios(_Notch(place, unit, shapers, dampings.reshape(-1, 2)))
            pairs = zip(probes.values(), found, strict=True)
            left = np.concatenate([probe.residuals(own) for probe, own in pairs])
            return np.append(parts_of(left), dampings - usual)

        deep = usual + np.log(DEEP) * (np.arange(len(usual)) == 0)
        starts = [usual, deep] if any(probe.is_sharp for probe in probes.values()) else [usual]
        fits = (least_squares(residuals, start, method="lm", ftol=1e-3) for start in starts)
        dampings = min(fits, key=lambda fit: fit.cost).x
        notch = _Notch(place, unit, shapers, dampings.reshape(-1, 2))
        fitted = dict(zip(probes, log_ratios(notch), strict=True))
        left = {member: probes[member].unexplained(own) for member, own in fitted.items()}
        # While both dampings are alike, only the difference of their slopes shows.
        if np.ptp(notch.dampings[0]) > SWITCHED_OFF:
            for member, slopes in zip(shapers, notch.dampings[1:], strict=True):
                left[member] = max(left[member], _strangeness(*slopes))
        if max(left.values()) <= 1 and notch.dampings[0].max() < math.log(MOST_DAMPING):
            gains = (
                probes[m].squares(0 * own) - probes[m].squares(own) for m, own in fitted.items()
            )
            return notch, sum(gains)
        if not shapers:
            return None
        worst = max(shapers, key=left.__getitem__)
        return self._fit_notch(place, unit, [member for member in shapers if member != worst])

    def _fit_forward(self, probes: Mapping[int, MeasuredPass]) -> None:
        """First the feed-forward that no feedback gain scales, and then each parameter's own."""
        stretches = self._measured.stretches
        changes = [self.change_at(stretch.hertz, stretch.setpoints) for stretch in stretches]
        own, shared, left = {}, {}, {}
        for place, probe in probes.items():
            blocks = []
            for stretch, change in zip(stretches, changes, strict=True):
                ratio, nothing = change(probe.values)
                terms = stretch.closed(ratio, _forward_terms(stretch.hertz, stretch.setpoints))
                injections = [stretch.equivalent_injection(ratio, nothing), *terms]
                injections += list((1 - ratio) * terms)
                rows = np.array([stretch.change("response", one) for one in injections])
                seen = probe.responses_at(stretch) - self._measured.responses_at(stretch)
                rows[0] = seen - rows[0]
                blocks.append(rows.T)
            table = np.vstack(blocks)
            left[place], (own[place], shared[place]) = table[:, 0], np.hsplit(table[:, 1:], 2)
        if scaled := sorted(self.in_feedback):
            rows = np.vstack([shared[place] for place in scaled])
            self._fixed_forward = _ridge(rows, np.concatenate([left[place] for place in scaled]))
        for place, effect in self._probes.items():
            rest = left[place] - shared[place] @ self._fixed_forward
            gains = _ridge(own[place], rest)
            is_explained = np.sum((own[place] @ gains) ** 2) > EXPLAINED * np.sum(rest**2)
            if place in self.in_feedback:
                self._forward[place] = gains / effect.distance
            elif is_explained and not effect.is_sharp:
                self._forward[place] = gains / (effect.value - self._measured.values[place])
                self.in_forward.add(place)


def _strangeness(above: float, below: float) -> float:
    """Above 1 if no depth or width of a notch changes its two dampings with these slopes.

    A depth changes only the first, in any unit. Any other entry is the second, or scales both.
    """
    usual = [(above, 0), (0, 1), (1, 1), (0, -1), (-1, -1)]
    return min(math.dist((above, below), slopes) for slopes in usual) / SLOPE_TOLERANCE


def _log_ratio(old: MeasuredPass, new: MeasuredPass) -> tuple[Complexes, Floats]:
    """Of the two open loops, with its standard error. The effort and the response both show it."""
    before, after = old.sensitivity.ratios + 1e-300, new.sensitivity.ratios + 1e-300
    errors = old.sensitivity.errors, new.sensitivity.errors
    by_effort = (1 / after - 1) / (1 / before - 1)
    effort_error = np.hypot(
        errors[0] / np.abs(before * (1 - before)), errors[1] / np.abs(after * (1 - after))
    )

    gain = (old.response.ratios + 1e-300) / (new.response.ratios + 1e-300)
    gain_error = np.abs(gain) * np.hypot(
        *(one.response.errors / (np.abs(one.response.ratios) + 1e-300) for one in (old, new))
    )
    # The response follows the sensitivity if the parameter acts before the injection. If it acts
    # behind it, as the gain of an inner loop does, the response follows the rest to one.
    noise = np.hypot(np.hypot(*errors), gain_error) + 1e-300
    ahead, behind = (
        np.sum(np.abs((after - expected) / noise) ** 2)
        for expected in (before / gain, 1 - (1 - before) / gain)
    )
    is_behind = behind < ahead - 2 * CONVINCING
    share = before if is_behind else 1 - before
    change = (gain - 1) / share
    by_response = (1 + change) ** (-1 if is_behind else 1)
    response_error = np.hypot(gain_error, np.abs(change) * errors[0]) / np.abs(share * (1 + change))

    weights = 1 / (np.array([effort_error, response_error]) ** 2 + 1e-12) + 1e-12
    surer = np.where(weights[0] > weights[1], by_effort, by_response)
    offsets = np.log(np.array([by_effort, by_response]) / surer)
    total = weights.sum(axis=0)
    return np.log(surer) + np.sum(weights * offsets, axis=0) / total, total**-0.5


def _curves(hertz: Floats, lines: Floats) -> Complexes:
    """Columns whose sums are causal and smooth: a constant, real poles, and resonant ones."""
    octaves = math.log2(lines[-1] / lines[0])
    corners = np.geomspace(lines[0] / 4, lines[-1] * 4, round(POLES_PER_OCTAVE * (octaves + 4)))
    x = 1j * hertz[:, None] / corners
    resonant = 2 * POLE_DAMPING / (1 + 2 * POLE_DAMPING * x + x * x)
    constant, real, paired = PRIOR_SIZES
    columns = [constant * np.ones((len(hertz), 1)), real / (1 + x)]
    return np.hstack([*columns, paired * resonant, paired * x * resonant])


def _simplest_fit(rows: Floats, seen: Floats) -> tuple[Floats, float, float]:
    """Bayesian regression on none of `_curves`, on the constant, up to the real poles, or on all.

    Returns the likeliest one's coefficients, its sum of squares, and by how many times the errors
    were understated.
    """
    count = rows.shape[1]

    def fit(used: int, spread: float) -> tuple[float, Floats, float]:
        a, b = rows[:, :used] / spread, seen / spread
        normal = a.T @ a + np.eye(used)
        found = np.linalg.solve(normal, a.T @ b)
        squares = float(np.sum((b - a @ found) ** 2))
        cost = (squares + found @ found + np.linalg.slogdet(normal)[1]) / 2
        return cost, np.pad(found, (0, count - used)), squares

    spread = math.sqrt(max(fit(count, 1.0)[2] / max(int(np.count_nonzero(seen)), 1), 0.25))
    fits = [fit(used, spread) for used in (0, 1, 1 + count // 3, count)]
    best = int(np.argmin([cost + CONVINCING * rank for rank, (cost, *_) in enumerate(fits)]))
    return fits[best][1], fits[best][2], spread


def _forward_terms(hertz: Floats, setpoints: Complexes) -> Complexes:
    """The set point with its speed, acceleration and jerk, and the kick that a step gives."""
    setpoint, speed, acceleration = setpoints
    rate = 1j * hertz / (1 + 2j * hertz / hertz[-1])
    return np.array([setpoint, speed, acceleration, rate * acceleration, rate * setpoint])


def _ridge(rows: Floats, seen: Floats) -> Floats:
    """Least squares, in which columns that are nearly alike do not get large opposite weights."""
    sizes = np.linalg.norm(rows, axis=0) + 1e-300
    scaled = rows / sizes
    normal = scaled.T @ scaled + RIDGE**2 * np.eye(len(sizes))
    return np.asarray(np.linalg.solve(normal, scaled.T @ seen) / sizes)
