"""Tries a fit on samples that it has not seen."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from plants.compiled import Floats
from plants.fitting.family import Range
from plants.fitting.least_squares import independent_samples
from plants.fitting.record import Record
from plants.fitting.replaying import stretch_count
from plants.fitting.solving import Fit, fit

FOLDS = 4
_FEWEST_BLOCKS = 3 * FOLDS
# Twice the logarithm of a likelihood ratio that counts as evidence.
_EVIDENCE = 8.0
_SHARED_START = 0.05
_ALWAYS_KNOWN = 2
# Errors below this share of the response's deviation are as good as none.
_NEGLIGIBLE = 1e-3


@dataclass(frozen=True)
class Validated:
    """A cross-validated fit.

    Each of the `refits` lacks one fold, and `held_out` is their root mean square error there.
    """

    fit: Fit
    refits: Sequence[Fit]
    held_out: float
    independent: float
    """How many independent samples the held-out errors are worth."""
    negligible: float

    def beats(self, other: Validated, by: float = 0.0) -> bool:
        """Whether its error is smaller by the share `by`, and by more than chance explains."""
        held_out = self._ratio(other.held_out, self.held_out)
        # Luck in the folds can favour a model that fits no better.
        surely = min(held_out, self._ratio(other.fit.rms, self.fit.rms))
        return (1 - by) * held_out > 1 and 2 * self.independent * math.log(surely) > _EVIDENCE

    def _ratio(self, theirs: float, ours: float) -> float:
        return math.hypot(theirs, self.negligible) / math.hypot(ours, self.negligible)


def validate(whole: Fit, records: Sequence[Record], effort_range: Range) -> Validated:
    """Cross-validation on interleaved blocks, so that even one step leaves something to predict."""
    folds = [_folds(record, whole.horizon) for record in records]
    errors = [np.empty(len(record.effort)) for record in records]
    period, refits = whole.plant.sample_period, []
    for fold in range(FOLDS):
        known = [
            Record(effort, np.where(own == fold, np.nan, response))
            for (effort, response), own in zip(records, folds, strict=True)
        ]
        refit = fit(
            whole.family, known, period, effort_range, start=whole.theta, horizon=whole.horizon
        )
        refits.append(refit)
        for record, part, own, error in zip(records, known, folds, errors, strict=True):
            missed = refit.predict(part, whole.horizon) - record.response
            error[own == fold] = missed[own == fold]
    responses = np.concatenate([record.response for record in records])
    missed = np.concatenate(errors)[np.isfinite(responses) & (np.concatenate(folds) >= 0)]
    spread = float(np.nanstd(responses))
    missed = np.fmax(np.fmin(missed / spread, 1e6), -1e6)
    rms = spread * float(np.sqrt(np.mean(missed**2)))
    return Validated(whole, refits, rms, independent_samples(missed), _NEGLIGIBLE * spread)


def _folds(record: Record, horizon: int) -> NDArray[np.intp]:
    """The fold of each sample. Blocks are short where the response moves, as that tells most."""
    seen = np.isfinite(record.response)
    count = len(seen)
    marks = np.linspace(0, count - 1, min(count, 20 * _FEWEST_BLOCKS))
    coarse: Floats = np.interp(marks, np.arange(count), record.bridged())
    travel = np.append(0.0, np.abs(np.diff(coarse)).cumsum())
    moved = np.interp(np.arange(count), marks, travel / (travel[-1] or 1.0))
    # Every stretch of the shooting keeps enough samples to find its starting state.
    by_time = max(_FEWEST_BLOCKS / 2, FOLDS * count / horizon) * seen.cumsum() / seen.sum()
    blocks = (by_time + _FEWEST_BLOCKS / 2 * moved).astype(np.intp)
    # All folds share the samples that tell a stretch's starting state, and the first block,
    # which may hold the only sight of the level before a step.
    rows, stretches = np.arange(count), stretch_count(count, horizon)
    place = ((rows + 1) * stretches - 1) % count
    folds = np.where((blocks == 0) | (place < _SHARED_START * count), rows, blocks) % FOLDS
    # A very quick lag shows its starting state in the first samples alone, so they are in no fold.
    return np.where(place < _ALWAYS_KNOWN * stretches, -1, folds)
