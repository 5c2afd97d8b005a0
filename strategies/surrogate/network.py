"""A network of Gaussian radial basis functions, one for each sample (§3.2.2)."""

import math
from dataclasses import dataclass

import numpy as np

from strategies import fronts
from strategies.checks import Array

WIDTHS = np.geomspace(0.02, 1.5, 20)  # in diagonals of the samples' bounding box
RIDGES = np.geomspace(1e-8, 1.0, 17)
CONFIDENCE_WIDTH = 0.15  # so that a confidence of 0.8 means a sample within 0.1
SPLITS = 10
TOLERANCE = 0.05


@dataclass(frozen=True, eq=False)
class Smoothing:
    """The width of the basis functions and the ridge penalty, for each output."""

    widths: Array
    ridges: Array

    @classmethod
    def tuned(
        cls, unit: Array, outputs: Array, counts: Array, former: "Smoothing | None" = None
    ) -> "Smoothing":
        """With the least leave-one-out error (§7.3.2). Given `former`, only widths near its."""
        widths = WIDTHS * max(float(np.linalg.norm(np.ptp(unit, axis=0))), 1e-6)
        if former is not None:
            nearest = np.abs(np.log(widths[:, None] / former.widths)).argmin(axis=0)
            widths = widths[np.unique((nearest[:, None] + [-1, 0, 1]).clip(0, len(widths) - 1))]
        apart, root = fronts.distances(unit, unit), np.sqrt(counts)[:, None]
        centred = root * (outputs - outputs.mean(axis=0))
        errors = np.empty((len(widths), len(RIDGES), outputs.shape[1]))
        for place, width in enumerate(widths):
            # One decomposition serves every ridge and every output.
            spectrum, basis = np.linalg.eigh(root * _bell(apart, width) * root.T)
            gains = 1 / (spectrum.clip(0.0)[:, None] + RIDGES)
            diagonals = basis**2 @ gains
            for output, projected in enumerate(centred.T @ basis):
                misses = basis @ (gains * projected[:, None]) / diagonals
                errors[place, :, output] = np.abs(misses).mean(axis=0)
        rows, columns = np.divmod(errors.reshape(-1, outputs.shape[1]).argmin(axis=0), len(RIDGES))
        return cls(widths[rows], RIDGES[columns])


@dataclass(frozen=True, eq=False)
class Validation:
    """Errors on held-out samples (eq. 86), for each output, as shares of its range."""

    mean_error: Array
    largest_error: Array
    within_tolerance: Array  # the share of the errors that are at most 5 %


class Network:
    """Maps (k, n) points of the unit cube to (k, m) outputs.

    A sample is a distinct point, and `counts` says of how many measurements it is the mean.
    """

    def __init__(
        self,
        unit: Array,
        outputs: Array,
        counts: Array | None = None,
        smoothing: Smoothing | None = None,
    ) -> None:
        from scipy.linalg import lapack

        self.centres, self.outputs = unit, outputs
        self.counts = np.ones(len(unit)) if counts is None else counts
        self.smoothing = smoothing or Smoothing.tuned(unit, outputs, self.counts)
        self._level = outputs.mean(axis=0)  # what is predicted far from all samples
        self._weights = np.empty(outputs.shape)
        self.left_out = np.empty(outputs.shape)  # each sample as the others predict it
        apart = fronts.distances(unit, unit)
        for output, width in enumerate(self.smoothing.widths):
            system = _bell(apart, width) + np.diag(self.smoothing.ridges[output] / self.counts)
            root = lapack.dtrtri(np.linalg.cholesky(system), lower=1)[0]
            weights = root.T @ (root @ (outputs[:, output] - self._level[output]))
            self._weights[:, output] = weights
            self.left_out[:, output] = outputs[:, output] - weights / (root**2).sum(axis=0)

    def predict(self, unit: Array) -> Array:
        apart = fronts.distances(unit, self.centres)
        columns = zip(self.smoothing.widths, self._weights.T, strict=True)
        sums = np.column_stack([_bell(apart, width) @ weights for width, weights in columns])
        return np.asarray(self._level + sums)

    def confidence(self, unit: Array) -> Array:
        """Closeness to a sample, from 0 to 1 (§6.5.2.3). It is no estimate of the error."""
        nearest = fronts.distances(unit, self.centres).min(axis=1)
        return _bell(nearest, _confidence_width(unit.shape[1]))

    def held_out(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """The (splits, k, m) outputs and predictions of ten random fifths, each left out."""
        size = math.ceil(len(self.centres) / 5)
        actual, predicted = [], []
        for _ in range(SPLITS):
            test, train = np.split(rng.permutation(len(self.centres)), [size])
            part = self.centres[train], self.outputs[train], self.counts[train]
            actual.append(self.outputs[test])
            predicted.append(Network(*part, self.smoothing).predict(self.centres[test]))
        return np.array(actual), np.array(predicted)

    def validate(self, rng: np.random.Generator) -> Validation:
        return validation(*self.held_out(rng), self.outputs)


def validation(actual: Array, predicted: Array, outputs: Array) -> Validation:
    errors = np.abs(fronts.scaled(predicted, outputs) - fronts.scaled(actual, outputs))
    return Validation(
        errors.mean(axis=(0, 1)),
        errors.max(axis=1).mean(axis=0),
        (errors <= TOLERANCE).mean(axis=(0, 1)),
    )


def distance_at(confidence: float, dimension: int) -> float:
    """How far from the nearest sample the confidence has fallen to that value."""
    widths = math.sqrt(-2 * math.log(confidence)) if confidence else math.inf
    return widths * _confidence_width(dimension)


def _confidence_width(dimension: int) -> float:
    """Beyond three coordinates it grows as distances do, or each could hardly move."""
    return CONFIDENCE_WIDTH * math.sqrt(max(dimension / 3, 1.0))


def _bell(distance: Array, width: float) -> Array:
    # Cut off, because arithmetic on numbers near underflow is slow.
    return np.asarray(np.exp(-0.5 * np.minimum(distance / width, 10.0) ** 2))
