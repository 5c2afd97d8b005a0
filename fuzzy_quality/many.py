"""Approximate grades of very many responses at once, for a model that predicts features."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np

from fuzzy_quality.closed_form import school_grade
from fuzzy_quality.rules import BEST, FAILED, WORST, Rules, default_rules
from fuzzy_quality.trace import Floats

# Beyond this many vetoes, every response has failed.
MOST_VETOES = 6.0
GRID = 61


def grade_many(
    ratios: Floats, names: Sequence[str], rules: Mapping[str, Rules] | None = None
) -> Floats:
    """`grade_ratios` over the last axis, which holds the named features, to within 0.05."""
    from scipy.ndimage import map_coordinates

    chosen = [(rules or {}).get(name) or default_rules(name) for name in names]
    weight = sum(own.weight for own in chosen)
    centre, veto, penalty = np.zeros((3, *ratios.shape[:-1]))
    for ratio, own in zip(np.moveaxis(ratios, -1, 0), chosen, strict=True):
        centre += own.weight / weight * np.interp(ratio, own.peaks, own.grades)
        veto += np.interp(ratio, own.peaks, own.vetoes)
        size = np.log(np.maximum(ratio, own.penalty_peaks[0]))
        penalty += own.weight / weight * np.interp(size, np.log(own.penalty_peaks), own.penalties)
    places = np.array([(centre - BEST) / (FAILED - BEST), np.sqrt(veto / MOST_VETOES)]) * (GRID - 1)
    school = map_coordinates(_school_grades(), places, order=1, mode="nearest")
    return np.asarray(np.minimum(school + penalty, WORST))


@cache
def _school_grades() -> Floats:
    vetoes = MOST_VETOES * np.linspace(0, 1, GRID) ** 2
    centres = np.linspace(BEST, FAILED, GRID)
    return np.array([[school_grade(c, v) for v in vetoes.tolist()] for c in centres.tolist()])
