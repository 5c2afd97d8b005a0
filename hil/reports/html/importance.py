"""Which parameters matter: how much worse a model predicts unseen trials without each of them.

A search moves all parameters at once, so each of them goes along with the falling grade. Leaving
one out of the model and fitting again credits it only with what no other can account for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.trace import Floats

FOLDS = 4
# Trials are held out in stretches: a neighbour in the run is too alike to count as unseen.
STRETCHES = 16
FEWEST_TRIALS = 30
TRIALS_PER_TERM = 5
MOST_TERMS_PER_PARAMETER = 5
MOST_TERMS = 400
# Steadies the fit of a short run. It does not grow with the trials, so a long run outweighs it.
RIDGE = 4.0
STANDARD_ERRORS = 2.0
LEAST_EXPLAINED = 0.1


@dataclass(frozen=True)
class Importance:
    """Each parameter's share of the influence on the grade."""

    shares: Sequence[float]
    """They sum to 1 over the parameters whose effect stands out from chance; the rest have 0."""
    explained: float
    """The share of the variance in unseen trials that the model predicts."""
    trials: int


def trials_needed(parameters: int) -> int:
    return max(FEWEST_TRIALS, TRIALS_PER_TERM * parameters)


def estimate(points: Floats, grades: Floats) -> Importance | None:
    """`grades` has a row for each point and a column for each step, with NaN where not played.

    Each step gets its own model. That uses the passes that were dropped early, without which
    only good trials would be left. Returns None if no step has enough trials.
    """
    gains = np.zeros(points.shape)
    is_used = np.zeros(len(points), dtype=bool)
    unexplained = total = 0.0
    for column in grades.T:
        played = ~np.isnan(column)
        if played.sum() >= trials_needed(points.shape[1]):
            # On a log scale, or the few wild trials would decide everything.
            outcome = np.log(column[played])
            errors, errors_without = _held_out_errors(points[played], outcome - outcome.mean())
            gains[played] += errors_without - errors[:, None]
            is_used |= played
            unexplained += float(errors.sum())
            total += float(outcome.var()) * len(outcome)
    if not is_used.any():
        return None
    gains = gains[is_used]
    explained = max(1 - unexplained / total, 0.0) if total > 1e-12 else 0.0
    gain, doubt = gains.mean(axis=0), gains.std(axis=0) / math.sqrt(len(gains))
    clear = np.where((gain > STANDARD_ERRORS * doubt) & (explained >= LEAST_EXPLAINED), gain, 0.0)
    return Importance((clear / (clear.sum() or 1.0)).tolist(), explained, len(gains))


def _held_out_errors(points: Floats, outcome: Floats) -> tuple[Floats, Floats]:
    """Squared errors of each trial while held out: with all parameters, and without each."""
    count, parameters = points.shape
    affordable = min(count // TRIALS_PER_TERM, MOST_TERMS) // parameters
    terms = min(max(affordable, 1), MOST_TERMS_PER_PARAMETER)
    design = _ramps(points, terms)
    errors, errors_without = np.empty(count), np.empty(points.shape)
    for fold in range(FOLDS):
        unseen = np.arange(count) * STRETCHES // count % FOLDS == fold
        seen, tested = design[~unseen], design[unseen]
        inverse = np.linalg.inv(seen.T @ seen + RIDGE * np.eye(design.shape[1]))
        weights = inverse @ (seen.T @ outcome[~unseen])
        residual = outcome[unseen] - tested @ weights
        errors[unseen] = residual**2
        for index in range(parameters):
            own = slice(index * terms, (index + 1) * terms)
            # How the fit changes when these weights are held at zero; it needs no new fit.
            change = inverse[:, own] @ np.linalg.solve(inverse[own, own], weights[own])
            errors_without[unseen, index] = (residual + tested @ change) ** 2
    return errors, errors_without


def _ramps(points: Floats, terms: int) -> Floats:
    """For each parameter, the pieces of a broken line with its corners at quantiles."""
    corners = np.quantile(points, np.linspace(0, 1, terms + 1), axis=0).T
    widths = np.maximum(np.diff(corners), 1e-12)
    ramps = np.clip((points[:, :, None] - corners[:, :-1]) / widths, 0.0, 1.0)
    ramps = ramps.reshape(len(points), -1)
    return np.asarray(ramps - ramps.mean(axis=0))
