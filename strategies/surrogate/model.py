"""What the samples say: predictions anywhere, and estimates at the samples themselves."""

import math
from dataclasses import replace

import numpy as np

from strategies import fronts
from strategies.checks import Array
from strategies.surrogate.network import Network, Smoothing, Validation, validation
from strategies.surrogate.samples import SampleMeans

TRUSTED_ERROR = 0.1  # of an objective's range
LARGEST_LEVEL = 10.0


class Levels:
    """A scale for each objective that is linear among its best quarter and logarithmic beyond.

    It leaves dominance as it is, and keeps a few wild responses from bending the whole model.
    """

    def __init__(self, values: Array) -> None:
        self._ends = np.array([values.min(axis=0), values.max(axis=0)])
        shares = fronts.scaled(values)
        # An objective such as overshoot is often exactly at its least.
        above = [column[column > 0] for column in shares.T]
        self._knee = np.array([max(np.quantile(a, 0.25), 1e-100) if len(a) else 1.0 for a in above])

    def of(self, values: Array) -> Array:
        levels = np.arcsinh(fronts.scaled(values, self._ends) / self._knee)
        return np.asarray(levels.clip(-LARGEST_LEVEL, LARGEST_LEVEL))

    def values(self, levels: Array) -> Array:
        shares = np.sinh(levels.clip(-LARGEST_LEVEL, LARGEST_LEVEL)) * self._knee
        least, most = self._ends
        with np.errstate(over="ignore"):
            return np.asarray(np.nan_to_num(2 * (least / 2 + shares * (most / 2 - least / 2))))


class SurrogateModel:
    """A network on the levels of the samples that did not fail."""

    def __init__(
        self, sound: SampleMeans, repeats: Array, smoothing: Smoothing | None, retune: bool
    ) -> None:
        self.levels = Levels(sound.values)
        measured = self.levels.of(sound.values)
        if retune or smoothing is None:
            smoothing = Smoothing.tuned(sound.unit, measured, sound.counts, smoothing)
        self.network = Network(sound.unit, measured, sound.counts, smoothing)
        noise = np.zeros(measured.shape[1])
        if len(repeats):
            changes = np.abs(self.levels.of(repeats[:, 1]) - self.levels.of(repeats[:, 0]))
            noise = changes.mean(axis=0) * math.sqrt(math.pi) / 2  # its deviation, if normal
        misses = self.network.left_out - measured
        allowed = np.maximum(TRUSTED_ERROR * np.ptp(measured, axis=0), 2 * noise)
        self.is_trusted = bool((np.abs(misses).mean(axis=0) <= allowed).all())

        # A front of raw readings is a front of lucky ones. Each reading therefore moves towards
        # what the other samples predict, by the share of their disagreement that noise explains.
        variance = noise**2 / sound.counts[:, None]
        typical = (np.median(np.abs(misses), axis=0) / 0.6745) ** 2
        # A large disagreement is an edge that the network cannot follow, and no luck.
        disagreement = np.maximum(np.maximum(typical, misses**2 / 4), variance)
        shift = misses * variance / np.maximum(disagreement, 1e-300)
        self._residuals = measured + shift - self.network.predict(sound.unit)
        estimates = self.levels.values((measured + shift).clip(0.0))
        self.estimates = replace(sound, values=np.where(shift == 0, sound.values, estimates))

    def predict(self, unit: Array) -> Array:
        """The levels at these points.

        A smooth network misses narrow valleys and edges, and would promise the same gain there for
        ever. So what it misses at the samples is spread around them.
        """
        weights = (fronts.distances(unit, self.network.centres) ** 2 + 1e-12) ** -2
        correction = weights @ self._residuals / weights.sum(axis=1, keepdims=True)
        return np.asarray(self.network.predict(unit) + correction)

    def validate(self, rng: np.random.Generator) -> Validation:
        """The held-out errors of the network alone, in the objectives' own units."""
        actual, predicted = map(self.levels.values, self.network.held_out(rng))
        return validation(actual, predicted, self.levels.values(self.network.outputs))
