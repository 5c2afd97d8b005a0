"""Output-error least squares, by multiple shooting."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from plants.base import Plant
from plants.compiled import Floats
from plants.fitting.family import ModelStructure, Range
from plants.fitting.initial_estimates import MOST_SAMPLES, liveliest
from plants.fitting.least_squares import covariance, jacobian_of, levenberg_marquardt
from plants.fitting.record import Record, checked, sensor_noise
from plants.fitting.replaying import predict

# Unless told otherwise, the plant runs free for this many times as long as it takes to answer.
HORIZON_MEMORIES = 8
SHORTEST_HORIZON = 100
# So many of the best starts get so many rounds each.
_SCREENINGS = ((10, 3), (3, 10))
_ALIKE = 0.3
_ROUNDS = 40
_WILD = 1e6


@dataclass(frozen=True)
class Fit:
    """A fitted plant: `family.plant(theta, ...)`, with the sensor noise of the records added.

    `covariance` is that of theta. `rms` is the error that is left, in the response's unit, when
    the plant runs free for `horizon` samples at a time.
    """

    family: ModelStructure
    plant: Plant
    theta: Floats
    covariance: Floats
    rms: float
    horizon: int
    level: float = 0.0
    """Added to the plant's output, by a family whose plants have no offset of their own."""

    def predict(self, record: Record, horizon: int | None = None) -> Floats:
        effort = self.family.acting(self.theta, record.effort, self.plant.effort_range)
        lowered = Record(effort, record.response - self.level)
        return predict(self.family, self.plant, lowered, horizon) + self.level


def fit(
    family: ModelStructure,
    records: Iterable[tuple[ArrayLike, ArrayLike]],
    sample_period: float,
    effort_range: Range,
    *,
    start: ArrayLike | None = None,
    horizon: int | None = None,
) -> Fit:
    """The plant of `family` that best turns each record's effort into its response.

    `start` is a theta to go on from, in place of the family's guesses. Raises `ValueError` if
    the records are too short or nothing moves in them.
    """
    given = checked(records)
    efforts, responses = (np.concatenate(values) for values in zip(*given, strict=True))
    if np.ptp(efforts) == 0 or np.nanmin(responses) == np.nanmax(responses):
        raise ValueError("a fit needs an effort and a response that both change")
    # Far from zero, an offset and the gain could only change together.
    movable = family.raised(family.bounds[0], 0.0, effort_range) is not None
    level = float(np.nanmean(responses)) if movable else 0.0

    def raised(theta: Floats, rise: float) -> Floats:
        moved = family.raised(theta, rise, effort_range)
        return theta if moved is None else moved

    centred = [Record(effort, response - level) for effort, response in given]
    size = float(np.nanstd(responses))
    problem = _Problem(family, centred, sample_period, effort_range, size, horizon)
    if start is None:
        theta = _best_start(problem)
    else:
        theta = family.clipped(raised(family.clipped(np.asarray(start, dtype=float)), -level))
    problem = replace(problem, horizon=horizon or usual_horizon(family, theta))
    theta = levenberg_marquardt(problem.errors, theta, family, _ROUNDS)
    errors = problem.errors(theta)
    jacobian = jacobian_of(problem.errors, theta, family, errors)
    shift = jacobian_of(lambda near: raised(near, level), theta, family)
    theta = raised(theta, level)
    plant = family.plant(theta, sample_period, effort_range)
    return Fit(
        family,
        plant.model_copy(update={"noise": sensor_noise(given)}),
        theta,
        shift @ covariance(jacobian, errors) @ shift.T,
        size * float(np.sqrt(np.mean(errors**2))),
        problem.horizon or 0,
        family.level(theta, effort_range),
    )


def usual_horizon(family: ModelStructure, theta: Floats) -> int:
    return max(round(HORIZON_MEMORIES * family.memory(theta)), SHORTEST_HORIZON)


@dataclass(frozen=True)
class _Problem:
    """The errors of a family's plants on the records, as shares of `size`."""

    family: ModelStructure
    records: Sequence[Record]
    sample_period: float
    effort_range: Range
    size: float
    horizon: int | None

    def errors(self, theta: Floats) -> Floats:
        plant = self.family.plant(theta, self.sample_period, self.effort_range)
        level, parts = self.family.level(theta, self.effort_range), []
        for effort, response in self.records:
            record = Record(self.family.acting(theta, effort, self.effort_range), response - level)
            missed = predict(self.family, plant, record, self.horizon) - record.response
            parts.append(missed[np.isfinite(response)])
        errors = np.concatenate(parts)
        return np.fmax(np.fmin(errors / self.size, _WILD), -_WILD)

    def cost(self, theta: Floats) -> float:
        return float(np.sum(self.errors(theta) ** 2))


def _best_start(problem: _Problem) -> Floats:
    """The best of a few short descents from the family's guesses, on a part of the records."""
    family = problem.family
    guesses = family.guesses(problem.records, problem.effort_range)
    typical = int(np.median([usual_horizon(family, guess) for guess in guesses]))
    excerpt = liveliest(problem.records, MOST_SAMPLES)
    problem = replace(problem, records=excerpt, horizon=problem.horizon or typical)
    for count, rounds in _SCREENINGS:
        starts = _distinct(sorted(guesses, key=problem.cost))[:count]
        guesses = [levenberg_marquardt(problem.errors, start, family, rounds) for start in starts]
    return min(guesses, key=problem.cost)


def _distinct(thetas: Sequence[Floats]) -> list[Floats]:
    kept: list[Floats] = []
    for theta in thetas:
        if all(np.abs(theta - other).max() > _ALIKE for other in kept):
            kept.append(theta)
    return kept
