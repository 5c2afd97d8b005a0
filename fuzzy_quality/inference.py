"""The two-strand fuzzy inference, rule by rule, on scikit-fuzzy (Ottersbach, chapter 7)."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from fuzzy_quality.rules import BEST, FAILED, HALF_WIDTH, Rules, premises

OUTPUT_POINTS = 2001


@dataclass(frozen=True)
class FiredRule:
    """If `feature` is near `peak`, then a grade, a veto's strength, or penalty points."""

    feature: str
    peak: float
    kind: Literal["grade", "veto", "penalty"]
    conclusion: float
    activation: float


@dataclass(frozen=True)
class Inference:
    """How a grade came about."""

    fired: tuple[FiredRule, ...]
    centre: float
    """The school grade that the positive rules alone would give."""
    school_grade: float
    """The same after the vetoes."""
    penalty: float

    @property
    def grade(self) -> float:
        return self.school_grade + self.penalty


def infer(ratios: Mapping[str, float], rules: Mapping[str, Rules] | None = None) -> Inference:
    """Grade features given as ratios to their allowed values, and keep the rules that fired."""
    fired: list[FiredRule] = []
    weights = {}
    for name, ratio, own in premises(ratios, rules):
        weights[name] = own.weight
        for term, activation in _active_terms(ratio, own.peaks):
            peak = own.peaks[term]
            fired.append(FiredRule(name, peak, "grade", own.grades[term], activation))
            if own.vetoes[term]:
                fired.append(FiredRule(name, peak, "veto", own.vetoes[term], activation))
        log_peaks = [math.log(peak) for peak in own.penalty_peaks]
        for term, activation in _active_terms(math.log(ratio or math.ulp(0)), log_peaks):
            if own.penalties[term]:
                peak = own.penalty_peaks[term]
                fired.append(FiredRule(name, peak, "penalty", own.penalties[term], activation))

    def centre_of(kind: str) -> float:
        moments = (
            weights[r.feature] * r.activation * r.conclusion for r in fired if r.kind == kind
        )
        return sum(moments) / sum(weights.values())

    centre = centre_of("grade")
    veto = sum(rule.activation * rule.conclusion for rule in fired if rule.kind == "veto")
    return Inference(tuple(fired), centre, _hyperinference(centre, veto), centre_of("penalty"))


def _active_terms(value: float, peaks: Sequence[float]) -> list[tuple[int, float]]:
    import skfuzzy

    # The outer terms are shoulders: beyond the last peak nothing changes.
    point = np.array([min(max(value, peaks[0]), peaks[-1])])
    corners = [peaks[0], *peaks, peaks[-1]]
    degrees = (skfuzzy.trimf(point, corners[term : term + 3])[0] for term in range(len(peaks)))
    return [(term, float(degree)) for term, degree in enumerate(degrees) if degree > 0]


def _hyperinference(centre: float, veto: float) -> float:
    import skfuzzy

    universe = np.linspace(centre - HALF_WIDTH, centre + HALF_WIDTH, OUTPUT_POINTS)
    recommended = 1 - ((universe - centre) / HALF_WIDTH) ** 2
    far_left = BEST - 2 * HALF_WIDTH
    too_good = skfuzzy.trapmf(universe, [far_left, far_left, BEST, FAILED])
    permitted = np.maximum(recommended - veto * too_good, 0.0)
    if not permitted.any():
        return FAILED
    return min(max(float(skfuzzy.defuzz(universe, permitted, "centroid")), BEST), FAILED)
