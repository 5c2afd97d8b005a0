"""Which points to measure next (§6.2, §8.2.4). All are in the unit cube."""

from dataclasses import dataclass

import numpy as np

from strategies import fronts
from strategies.box import Box, confine
from strategies.checks import Array, Mask
from strategies.constraints import Constraints
from strategies.surrogate.model import SurrogateModel
from strategies.surrogate.samples import SampleMeans

GENERATIONS = 3
BROOD = 80
BREEDING_SHARE = 0.05  # at least; the whole front always breeds
STEP_RATIO = 30  # between the longest and the shortest mutations
SEPARATION = (0.02, 0.3)  # the range of a new point's least distance from others, in reaches


@dataclass(frozen=True, eq=False)
class BatchPlanner:
    """Proposes points near the samples, or far from them, that meet the constraints."""

    box: Box
    boundary: str
    constraints: Constraints
    samples: SampleMeans
    reach: float  # how far from a sample the model is believed
    rng: np.random.Generator

    def promising(self, model: SurrogateModel, leaders: SampleMeans, count: int) -> Array:
        """Up to `count` points that would, if the model is right, add most to the front."""
        known = model.levels.of(leaders.values)
        cloud, predicted = self._evolved(model, leaders.unit)
        if not len(cloud):
            return cloud
        front = np.vstack([known, predicted[fronts.nondominated(predicted)]])
        known, predicted = fronts.scaled(known, front), fronts.scaled(predicted, front)
        # By how much a point could worsen in every objective before a known one covers it.
        gains = (known[:, None] - predicted).max(axis=2).min(axis=0)
        apart = fronts.distances(cloud, self.samples.unit).min(axis=1)
        chosen = []
        for least in np.geomspace(*SEPARATION, count) * self.reach:
            if len(free := np.flatnonzero(apart > least)):
                chosen.append(pick := free[gains[free].argmax()])
                gains = np.minimum(gains, (predicted[pick] - predicted).max(axis=1))
                apart = np.minimum(apart, np.linalg.norm(cloud - cloud[pick], axis=1))
        return cloud[chosen]

    def unexplored(self, cloud: Array, count: int, planned: Array) -> Array:
        """The points of lowest confidence (eq. 87), each counting as measured for the next."""
        cloud = self.box.centred(cloud)
        clearance, is_safe = self._surroundings(cloud)
        if len(planned):
            clearance = np.minimum(clearance, fronts.distances(cloud, planned).min(axis=1))
        violations = self.constraints.violations(self.box.from_unit(cloud))
        chosen = []
        for _ in range(count):
            chosen.append(pick := np.lexsort((-clearance, ~is_safe, clearance == 0, violations))[0])
            clearance = np.minimum(clearance, np.linalg.norm(cloud - cloud[pick], axis=1))
        return cloud[chosen]

    def around(self, centres: Array, size: int, step: float | Array) -> Array:
        """Normal draws, of which a few also move by a whole number."""
        drawn = centres[self.rng.integers(len(centres), size=size)]
        moved = drawn + step * self.rng.standard_normal(drawn.shape)
        moved = confine(moved, self.boundary, self.rng)
        return self.box.nudged(moved, self.rng) if self.box.integers.any() else moved

    def _evolved(self, model: SurrogateModel, parents: Array) -> tuple[Array, Array]:
        """A few generations of a plus strategy on the model: all their points and predictions."""
        cloud, predicted = parents, model.predict(parents)
        dimension, leaders = parents.shape[1], len(parents)
        for _ in range(GENERATIONS):
            lengths = self.reach * STEP_RATIO ** -self.rng.random((BROOD, 1))
            brood = self.around(parents, BROOD, lengths / np.sqrt(dimension))
            # Half of them then move along the line to another parent, as a front tends to run.
            mates = parents[self.rng.integers(len(parents), size=BROOD)]
            shares = self.rng.uniform(-0.25, 0.5, (BROOD, 1)) * (np.arange(BROOD) % 2)[:, None]
            brood = self.box.centred((brood + shares * (mates - brood)).clip(0.0, 1.0))
            brood = brood[self._is_admissible(brood)]
            cloud = np.vstack([cloud, brood])
            predicted = np.vstack([predicted, model.predict(brood)])
            rank = fronts.ranks(predicted)
            parents = cloud[rank <= np.quantile(rank, BREEDING_SHARE)]
        return cloud[leaders:], predicted[leaders:]

    def _is_admissible(self, points: Array) -> Mask:
        # One whole number is the least step there is, however far that is in the cube.
        reach = np.hypot(self.reach, self.box.cells.max())
        clearance, is_safe = self._surroundings(points)
        feasible = self.constraints.are_met(self.box.from_unit(points))
        return np.asarray(is_safe & feasible & (clearance <= reach))

    def _surroundings(self, points: Array) -> tuple[Array, Mask]:
        """The distance to the nearest sample, and whether that did not fail."""
        if not len(self.samples):
            return np.full(len(points), np.inf), np.ones(len(points), dtype=bool)
        apart = fronts.distances(points, self.samples.unit)
        return apart.min(axis=1), ~self.samples.failed[apart.argmin(axis=1)]
