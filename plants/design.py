"""Finds the parameters of a linear law that serve a goal best, within limits on robustness."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from cmaes import CMA
from scipy.optimize import least_squares

from plants.compiled import Floats
from plants.loop import Loop, PlantResponse
from plants.transfer import LinearLaw, polynomial

Goal = Literal["load", "setpoint", "balanced"]
Parameters = Mapping[str, float]
Cost = Callable[[Parameters, Sequence[Loop]], float]
"""Lower is better. A difference of 0.01 hardly matters, and one of 1 matters much."""

# A peak of 1.6 guarantees a gain margin of 8.5 dB and a phase margin of 36°.
USUAL_PEAK = 1.6
# The sensor's noise may move the effort by this share of its range, as a standard deviation.
NOISE_SHARE = 0.05
# The weight of the load error. A little of it keeps a set-point design from dropping the integral,
# and a little of the other error settles what loads cannot, such as a set-point weight.
_LOAD_WEIGHTS: Mapping[Goal, float] = {"load": 0.99, "balanced": 0.5, "setpoint": 0.05}
_FREE_OVERSHOOT, _OVERSHOOT_PRICE = 0.04, 2.0
_UNSTABLE = 100.0
_PENALTY = 12.0
_DIGITS = 4
_GENERATIONS = 45


@dataclass(frozen=True)
class DesignLimits:
    """What must hold across a model's uncertainty. Margins are in degrees and decibels."""

    peak_sensitivity: float = USUAL_PEAK
    peak_complementary: float = USUAL_PEAK
    phase_margin: float = 0.0
    gain_margin: float = 0.0
    noise_gain: float = math.inf
    load_error: float = math.inf

    def excesses(self, loop: Loop) -> dict[str, float]:
        """For each limit, the logarithm of how far it is passed. The loop must be stable."""
        sensitivity, complementary = loop.worst_peaks
        ratios = {
            "peak_sensitivity": sensitivity / self.peak_sensitivity,
            "peak_complementary": complementary / self.peak_complementary,
        }
        if self.phase_margin or self.gain_margin:
            phase, gain = loop.worst_margins
            ratios["phase_margin"] = self.phase_margin / max(phase, 1e-3)
            ratios["gain_margin"] = self.gain_margin / max(gain, 1e-3)
        if self.noise_gain < math.inf:
            ratios["noise_gain"] = loop.noise_gain / self.noise_gain
        if self.load_error < math.inf:
            ratios["load_error"] = loop.load_response.error / self.load_error
        return {name: math.log(max(ratio, 1e-300)) for name, ratio in ratios.items()}

    def excess(self, loops: Sequence[Loop]) -> float:
        """The sum of the excesses: 0 if every limit holds, and very large for an unstable loop."""
        if not all(all(loop.stability) for loop in loops):
            return _UNSTABLE
        passed = (max(value, 0.0) for loop in loops for value in self.excesses(loop).values())
        return min(sum(passed), _UNSTABLE / 2)


def cost_of(goal: Goal) -> Cost:
    """A weighted mean of the logarithms of the integrated absolute errors."""
    weight = _LOAD_WEIGHTS[goal]

    def of_one(loop: Loop) -> float:
        # On an integrating plant, the set point's error is the same whatever the overshoot.
        step = loop.setpoint_response
        overshoot = max(float(step.values.max()) - 1 - _FREE_OVERSHOOT, 0.0)
        load, setpoint = loop.load_response.error, step.error * (1 + _OVERSHOOT_PRICE * overshoot)
        return weight * math.log(load) + (1 - weight) * math.log(setpoint)

    return lambda _, loops: sum(map(of_one, loops)) / len(loops)


@dataclass(frozen=True)
class Design:
    """Parameters with the loops that they make. `excess` is 0 if these keep the limits."""

    parameters: Parameters
    loops: Sequence[Loop]
    cost: float
    excess: float

    @property
    def is_stable(self) -> bool:
        return self.excess < _UNSTABLE


def _rank(design: Design) -> tuple[float, float]:
    return design.excess, design.cost


def _merit(design: Design) -> float:
    return design.cost + _PENALTY * design.excess if design.is_stable else 1e4


class Designer:
    """Searches the `ranges` for parameters that suit all `plants`.

    `linearise` gives the law for a set of parameters, and `permitted` the nearest value of a
    parameter that the device can hold.
    """

    def __init__(
        self,
        plants: Sequence[PlantResponse],
        linearise: Callable[[Parameters], LinearLaw],
        ranges: Mapping[str, tuple[float, float]],
        permitted: Callable[[str, float], float] = lambda _, value: value,
    ):
        self._plants, self._linearise, self._permitted = plants, linearise, permitted
        self._names = tuple(ranges)
        self._bounds = np.array(list(ranges.values()))
        # The search is in asinh(value/unit): a logarithm that also passes through zero.
        nearest, farthest = np.sort(np.abs(self._bounds)).T
        has_zero = self._bounds.prod(axis=1) <= 0
        self._units = np.where(has_zero, 1e-6 * farthest, nearest / 10)
        self._box = np.arcsinh(self._bounds / self._units[:, None])

    def assess(self, parameters: Parameters, cost: Cost, limits: DesignLimits) -> Design:
        law = self._linearise(parameters)
        with np.errstate(all="ignore"):  # a user's law may give anything
            loops = [Loop(plant, law) for plant in self._plants]
            excess = limits.excess(loops)
        value = cost(parameters, loops) if excess < _UNSTABLE else math.inf
        return Design(parameters, loops, value, excess)

    def best(
        self,
        cost: Cost,
        limits: DesignLimits,
        starts: Sequence[Parameters] = (),
        length: float = 1.0,
    ) -> Design:
        """The least cost within the limits. `length` scales the length of the search."""
        # A start without some term would leave the search no slope towards using that term.
        seeds = [self._parameters(point) for point in self._rule_of_thumb(starts)]
        if not any(self.assess(seed, cost, limits).is_stable for seed in seeds):
            low, high = self._box.T
            anywhere = np.random.default_rng(1).uniform(low, high, (400, len(low)))
            seeds = [*map(dict, starts), *map(self._parameters, anywhere)]
        found = [self.improve(cost, limits, seeds, length)]
        return min([*found, *(self.assess(s, cost, limits) for s in starts)], key=_rank)

    def improve(
        self, cost: Cost, limits: DesignLimits, starts: Sequence[Parameters], length: float = 1.0
    ) -> Design:
        """As `best`, but it only goes on from the most promising of the starts."""
        found = [self.assess(start, cost, limits) for start in starts]

        def merit(point: Floats) -> float:
            within = np.clip(point, *self._box.T)
            found.append(self.assess(self._parameters(within), cost, limits))
            return _merit(found[-1]) + float(np.sum((point - within) ** 2))

        for spread, share in ((0.5, 0.6), (0.1, 0.4)):
            mean = self._point(min(found, key=_merit).parameters)
            _minimise(merit, mean, spread, round(share * length * _GENERATIONS * len(mean) / 3))
        return min(found, key=_rank)

    def attainable(
        self,
        cost: Cost,
        limits: DesignLimits,
        starts: Sequence[Parameters] = (),
        length: float = 1.0,
    ) -> tuple[Design, DesignLimits]:
        """As `best`, but |T| may peak higher where it has to, as it does for an unstable plant."""
        design = self.best(cost, limits, starts, length)
        if design.excess and design.is_stable:
            least = max(loop.worst_peaks[1] for loop in design.loops)
            if least > limits.peak_complementary:
                limits = replace(limits, peak_complementary=1.25 * least)
                design = self.best(cost, limits, [design.parameters, *starts], length)
        return design, limits

    def _point(self, parameters: Parameters) -> Floats:
        values = np.array([parameters[name] for name in self._names])
        return np.asarray(np.clip(np.arcsinh(values / self._units), *self._box.T))

    def _values(self, point: Floats) -> dict[str, float]:
        values = np.clip(np.sinh(point) * self._units, *self._bounds.T)
        return dict(zip(self._names, values.tolist(), strict=True))

    def _parameters(self, point: Floats) -> dict[str, float]:
        pairs = zip(self._values(point).items(), self._bounds.tolist(), strict=True)
        return {
            name: self._permitted(name, min(max(float(f"{value:.{_DIGITS}g}"), low), high))
            for (name, value), (low, high) in pairs
        }

    def _rule_of_thumb(self, starts: Sequence[Parameters]) -> list[Floats]:
        """The points at which the law is most like three PID controllers, from bold to timid."""
        plant = self._plants[0]
        low, high = self._box.T
        point = self._point(starts[0]) if starts else (low + high) / 2
        # A gain of zero leaves the search no slope to follow.
        is_negative = (high <= 0) | ((low < 0) & (plant.sign < 0))
        is_open = (np.abs(point) < 1) | ((low * high <= 0) & (not starts))
        point = np.where(is_open, np.where(is_negative, low + 4, high - 4), point)
        points = []
        for lag, share, rate in ((165, 0.45, 0.5), (135, 0.35, 0.2), (100, 0.1, 0.1)):
            row = plant.row_at_lag(lag)
            s = 1j * np.array([0.1, 0.5, 1.5])
            wanted = plant.sign * share / abs(plant.rows[0, row]) * (1 + 0.3 / s + rate * s)
            shift = np.expm1(s * plant.omega[row] * plant.period)

            def misses(point: Floats, wanted: Floats = wanted, shift: Floats = shift) -> Floats:
                law = self._linearise(self._values(point))
                given = polynomial(law.feedback, shift) / polynomial(law.denominator, shift)
                ratio = np.log(np.nan_to_num(given / wanted) + 1e-30)
                return np.append(ratio.real, ratio.imag)

            point = np.clip(point, low + 1e-6, high - 1e-6)
            point = least_squares(misses, point, bounds=(low, high), max_nfev=10, ftol=1e-2).x
            points.append(point)
        return points


def _minimise(
    merit: Callable[[Floats], float], mean: Floats, spread: float, generations: int
) -> None:
    # CMA-ES needs two dimensions, so a lone parameter gets an idle second one.
    count = len(mean)
    search = CMA(np.resize(mean, max(count, 2)), spread, seed=1, population_size=8)
    for _ in range(generations):
        points = [search.ask() for _ in range(search.population_size)]
        search.tell([(point, merit(point[:count])) for point in points])
