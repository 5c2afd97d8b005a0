"""Cautious search: stay near what has proved safe."""

from __future__ import annotations

import math

import numpy as np

from fuzzy_quality.rules import BEST, FAILED
from fuzzy_quality.trace import Floats
from hil.execution.candidate import Candidate
from hil.rig.parameters import Space

# Distances are root mean squares over the parameters, in shares of their ranges.
FIRST_SPREAD = 0.15
FIRST_RADIUS = 0.1
RADIUS_RANGE = (0.005, 0.5)
# A plant that cannot be let go must be caught in time, so no candidate may be very unstable.
HOLDING_RADIUS = 0.05
SHRINK = 0.6
# Growth and shrinking balance at this share of tripped trials, whatever the plant.
TOLERATED_TRIPS = 0.02
GROWTH = math.exp(-math.log(SHRINK) * TOLERATED_TRIPS / (1 - TOLERATED_TRIPS))
TOWARDS_A_TRIP = 0.4
# The share of the radius that surrogates may use while the grade is failed, for each parameter.
REACH_PER_PARAMETER = 0.25
LEAST_LEFT = 0.2
COARSE = 0.05
REMEMBERED = 256


def first_spread(dimension: int) -> float:
    """The step size that a strategy begins with: the more parameters move, the less each does."""
    return FIRST_SPREAD / math.cbrt(dimension)


def reach_at(grade: float, dimension: int) -> float:
    """The share of the radius that is worth its risk: the less is left to gain, the smaller.

    Surrogates of few parameters leap straight ahead, while those of many need room to learn.
    """
    left = min(max((grade - BEST) / (FAILED - BEST), LEAST_LEFT), 1.0)
    return min(REACH_PER_PARAMETER * dimension * left, 1.0)


class _Points:
    """The latest points of some kind."""

    def __init__(self, dimension: int):
        self._rows = np.empty((REMEMBERED, dimension))
        self._count = 0

    def add(self, point: Floats) -> None:
        self._rows[self._count % REMEMBERED] = point
        self._count += 1

    @property
    def rows(self) -> Floats:
        return self._rows[: self._count]


class SafeRegion:
    """Balls around the candidates that finished a pass, cut back where others tripped."""

    def __init__(self, space: Space, start: Floats, seed: int, keeps_control: bool = False):
        self._largest_radius = HOLDING_RADIUS if keeps_control else RADIUS_RANGE[1]
        self.radius = min(FIRST_RADIUS, self._largest_radius)
        self._space = space
        self._rng = np.random.default_rng([seed, len(start)])
        self._safe, self._tripped = _Points(len(start)), _Points(len(start))
        self._safe.add(start)

    def admit(self, point: Floats, reach: float = 1.0) -> Floats:
        """The point itself, or as far towards it as is prudent from the nearest safe one."""
        distances = np.mean((self._safe.rows - point) ** 2, axis=1)
        nearest = int(distances.argmin())
        anchor, distance = self._safe.rows[nearest], math.sqrt(distances[nearest])
        if distance == 0:
            return point
        share = min(reach * self.radius / distance, 1.0)
        move, dangers = point - anchor, self._tripped.rows - anchor
        approach = dangers @ move
        if (towards := approach > 0).any():
            room = np.sum(dangers[towards] ** 2, axis=1) / approach[towards]
            share = min(share, TOWARDS_A_TRIP * float(room.min()))
        return point if share >= 1 else np.clip(anchor + share * move, 0.0, 1.0)

    def hop(self, point: Floats) -> Floats:
        """A small move would always round back to the same value of a coarse parameter.

        So it goes to the neighbouring value by chance, the likelier the nearer it came.
        """
        hopped = point.copy()
        for index, parameter in enumerate(self._space.parameters):
            if parameter.step and parameter.step > COARSE * (parameter.max - parameter.min):
                values = list(self._space.values(point))
                here = self._space.point(values)[index]
                move = math.copysign(parameter.step, point[index] - here)
                values[index] = parameter.permitted(values[index] + move)
                there = self._space.point(values)[index]
                if self._rng.random() * abs(there - here) < abs(point[index] - here):
                    hopped[index] = there
        return hopped

    def learn(self, candidate: Candidate) -> None:
        if candidate.trip is not None:
            self._tripped.add(candidate.point)
        elif candidate.is_sound:
            self._safe.add(candidate.point)
        changed = self.radius * (GROWTH if candidate.trip is None else SHRINK)
        self.radius = min(max(changed, RADIUS_RANGE[0]), self._largest_radius)
