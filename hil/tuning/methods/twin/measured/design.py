"""Searches a measured loop for the best parameters, and chooses the probes to play around them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import product

import numpy as np
from scipy.optimize import fmin_slsqp

import strategies
from fuzzy_quality.trace import Floats
from hil.rig.parameters import Space, Values
from hil.tuning.methods.twin.measured.prediction import LoopPredictor, with_value
from hil.tuning.methods.twin.measured.probed_law import FAINT, FREQUENCY_UNITS, LogScale, ProbedLaw
from hil.tuning.settings import Settings

PREDICTIONS_PER_PARAMETER = 50
FIRST_SPREAD = 0.15
# A descent's first step is this share of the ranges, if the grade falls by one across them.
FIRST_STEP = 0.02
# While the feedback changes, a feed-forward gain stays where it alone would cost this much grade.
FORWARD_LEEWAY = 1.5
# So many times the reach is allowed to a parameter whose kind of effect is known.
FARTHER = 2.5
# A parameter that needs a larger probe than this has a weak effect, and may go farther.
WEAK = 0.4
# A notch within this ratio of a resonance is already on it.
NEAR = 1.15
# A probe aims to change the logarithm of the open loop by this much. It changes that of its
# parameter by at least as much, and by at most twice as much as the probe before it.
PROBE, LARGEST_PROBE = 0.25, 1.5
SHARP_PROBE = 0.08
FORWARD_PROBE = 0.05  # the least share of its range by which a feed-forward is probed
# A probe is made smaller if it would raise the peak sensitivity by more than this factor.
PROBE_RISK = 1.15
NEAR_BOUND = 0.05  # a share of the range


class MeasuredDesigner:
    """One round's search, within the region in which the loop's predictions can be trusted.

    `unknown` are the places of the parameters that no declared law reads, and `reach` is how far
    their logarithms may move. `tick` is called before each prediction.
    """

    def __init__(
        self,
        loop: LoopPredictor,
        probed: ProbedLaw,
        unknown: Sequence[int],
        reach: float,
        settings: Settings,
        rng: np.random.Generator,
        tick: Callable[[], None],
    ):
        self._loop, self._probed, self._unknown = loop, probed, unknown
        self._settings, self._rng, self._tick = settings, rng, tick
        self._space, self._measured = loop.measured.rig.space, loop.measured.values
        self._start = self._space.point(self._measured)
        self._lowest, self._highest = self._trust_region(reach)
        self._free = np.flatnonzero(self._lowest < self._highest).tolist()
        self._forward = [place for place in self._free if not self._is_in_feedback(place)]

    def design_forward(self) -> Values:
        """The best feed-forward for the measured feedback."""
        return self._values(self._best_forward)

    def design(self, resonances: Sequence[float]) -> Values:
        """It begins at the best feed-forward, as that lies in a very narrow valley."""
        point = self._best_forward
        lowest, highest = self._lowest.copy(), self._highest.copy()
        for place in self._forward:
            width = self._leeway(point, place)
            lowest[place] = max(point[place] - width, lowest[place])
            highest[place] = min(point[place] + width, highest[place])
        origins = [point, *self._onto_resonances(point, resonances)]
        found = [self._search(origin, self._free, lowest, highest) for origin in origins]
        return self._values(min([point, *found], key=self._grade))

    def probe(self, values: Values, place: int) -> float:
        """A value near that of this parameter, which is predicted to be harmless."""
        allowed = PROBE_RISK * self._loop.predict(values).peak_sensitivity
        before, effect = self._probed.probed(place)
        distance = before * PROBE / max(effect, PROBE / 2)
        distance, least = min(max(distance, PROBE), LARGEST_PROBE), 0.0
        if place in self._probed.in_forward:
            distance, least = PROBE, FORWARD_PROBE
        elif place in self._probed.sharp:
            distance = SHARP_PROBE
        for share in (1.0, 0.5, 0.25):
            for value in probe_values(self._space, values, place, share * distance, share * least):
                if self._loop.predict(with_value(values, place, value)).peak_sensitivity <= allowed:
                    return value
        return value

    def is_settled(self, values: Values, place: int, is_early: bool) -> bool:
        """Whether this parameter is at a bound, or has hardly moved.

        In an early round the latter says little, as it may only matter at higher gains.
        """
        scale, point = LogScale(self._space), self._space.point(values)
        distance = abs(scale.of(values) - scale.of(self._measured))[place]
        is_at_a_bound = not NEAR_BOUND < point[place] < 1 - NEAR_BOUND
        return bool(is_at_a_bound or (distance < PROBE and not is_early))

    @cached_property
    def _best_forward(self) -> Floats:
        return self._search(self._start, self._forward, self._lowest, self._highest)

    def _trust_region(self, reach: float) -> tuple[Floats, Floats]:
        """Its corners in the unit cube. What showed no effect must not wander, and so is fixed."""
        reaches = np.full(len(self._start), math.inf)
        reaches[list(self._unknown)] = 0.0
        for place in self._probed.in_feedback:
            distance, _ = self._probed.probed(place)
            reaches[place] = reach * math.sqrt(max(distance / WEAK, 1.0))
        for place in self._probed.in_forward:
            is_linear = self._space.parameters[place].scale == "linear"
            reaches[place] = math.inf if is_linear else FARTHER * reach
        for notch in self._probed.notches:
            reaches[notch.place], reaches[list(notch.shapers)] = math.inf, FARTHER * reach
        lowest, highest = self._start.copy(), self._start.copy()
        for place in np.flatnonzero(reaches).tolist():
            for value in neighbours(self._space, self._measured, place, reaches[place]):
                edge = self._space.point(with_value(self._measured, place, value))[place]
                lowest[place], highest[place] = min(lowest[place], edge), max(highest[place], edge)
        return lowest, highest

    def _is_in_feedback(self, place: int) -> bool:
        if place in self._unknown:
            return place in self._probed.in_feedback
        usual = self._space.values(np.full(len(self._start), 0.5))
        other = with_value(usual, place, self._space.parameters[place].max)
        return not np.allclose(self._loop.ratio(other), self._loop.ratio(usual), rtol=1e-6, atol=0)

    def _leeway(self, point: Floats, place: int) -> float:
        """The distance at which this parameter alone makes the grade much worse."""
        tolerated, step = self._grade(point) + FORWARD_LEEWAY, np.eye(len(point))[place]
        for width in 0.5 ** np.arange(12):
            ends = (np.clip(point + side * width * step, 0, 1) for side in (-1, 1))
            if max(map(self._grade, ends)) < tolerated:
                break
        return 2 * float(width)

    def _onto_resonances(self, point: Floats, resonances: Sequence[float]) -> Iterator[Floats]:
        """Further origins, as no small move of a distant notch shows what it could do."""
        values, band = self._values(point), self._loop.measured.sensitivity.smoothed.frequencies
        declared = set(self._free) - {*self._forward, *self._unknown}
        for place in sorted(declared | {notch.place for notch in self._probed.notches}):
            parameter = self._space.parameters[place]
            for hertz, unit in product(resonances, FREQUENCY_UNITS):
                value = hertz / unit
                is_there = value / NEAR < values[place] < value * NEAR
                if is_there or not parameter.min < value < parameter.max:
                    continue
                moved = self._space.point(with_value(values, place, value))
                # Unlike a gain that happens to have such a range, a filter spares slow signals.
                slow = self._loop.ratio(self._values(moved))[np.searchsorted(band, hertz / 10)]
                if abs(slow - 1) < FAINT:
                    yield moved

    def _search(
        self, origin: Floats, places: Sequence[int], lowest: Floats, highest: Floats
    ) -> Floats:
        """Over the parameters at these places, with a strategy and then with a descent."""
        if not (places := list(places)):
            return origin
        best, least = origin, self._grade(origin)
        corner, widths = lowest[places], (highest - lowest)[places]

        def cost(shares: Floats) -> float:
            nonlocal best, least
            self._tick()
            point = origin.copy()
            point[places] = corner + widths * np.clip(shares, 0, 1)
            if (value := self._grade(point)) < least:
                best, least = point, value
            return FIRST_STEP * value

        def shares_of_best() -> Floats:
            return np.clip((best[places] - corner) / widths, 0, 1)

        budget = PREDICTIONS_PER_PARAMETER * len(places)
        strategy = strategies.create(
            self._settings.named_strategy or "cma",
            np.zeros(len(places)),
            np.ones(len(places)),
            int(self._rng.integers(2**31)),
            x0=shares_of_best(),
            spread=FIRST_SPREAD,
        )
        while budget > 0:
            batch = strategy.ask()
            strategy.tell(batch, [cost(shares) for shares in batch])
            budget -= len(batch)
        fmin_slsqp(
            cost,
            shares_of_best(),
            bounds=[(0.0, 1.0)] * len(places),
            iter=30,
            acc=1e-5,
            iprint=0,
            epsilon=1e-4,
        )
        return best

    def _grade(self, point: Floats) -> float:
        return self._loop.predict(self._values(point)).grade

    def _values(self, point: Floats) -> Values:
        """A parameter that has not moved keeps its value to the last digit."""
        pairs = zip(self._space.values(point), self._measured, point == self._start, strict=True)
        return tuple(old if is_same else new for new, old, is_same in pairs)


def neighbours(
    space: Space, values: Values, place: int, distance: float, least: float = 0.0
) -> list[float]:
    """Permitted values on each side of one, the side with more room first.

    They are `distance` away on the `LogScale`, but at least a step, and the share `least` of the
    range.
    """
    parameter, scale, point = space.parameters[place], LogScale(space), space.point(values)
    here, found = values[place], []
    for side in (1, -1) if point[place] < 0.5 else (-1, 1):
        farthest = max if side > 0 else min
        far = farthest(
            float(scale.values(scale.of(values) + side * min(distance, 99.0))[place]),
            space.values(np.clip(point + side * least, 0, 1))[place],
            here + side * (parameter.step or 0.0),
        )
        found.append(parameter.permitted(far))
    return found


def probe_values(
    space: Space, values: Values, place: int, distance: float, least: float = 0.0
) -> list[float]:
    """The `neighbours`, but for one that a bound keeps too near to show anything."""
    found = neighbours(space, values, place, distance, least)
    sizes = [abs(value - values[place]) for value in found]
    return [value for value, size in zip(found, sizes, strict=True) if size > max(sizes) / 2]
