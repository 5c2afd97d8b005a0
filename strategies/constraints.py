"""Constraints that can be computed from a point, without measuring it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from strategies import checks
from strategies.checks import Array, Mask

Constraint = Callable[[Array], ArrayLike]
EQUALITY_TOLERANCE = 1e-4


class Constraints:
    """g(x) >= 0 and h(x) = 0, where each function returns one number or several."""

    def __init__(self, inequalities: Constraint | None, equalities: Constraint | None) -> None:
        for what, given in (("constraints", inequalities), ("equalities", equalities)):
            if given is not None and not callable(given):
                raise ValueError(f"{what} must be a function of one point, not {given!r}")
        self.inequalities, self.equalities = inequalities, equalities

    def __bool__(self) -> bool:
        return self.inequalities is not None or self.equalities is not None

    def margins(self, point: Array) -> Array:
        """g(x)."""
        return _evaluated("constraints", self.inequalities, point)

    def misses(self, point: Array) -> Array:
        """h(x)."""
        return _evaluated("equalities", self.equalities, point)

    def are_met(self, points: Array) -> Mask:
        return np.asarray(self.violations(points) == 0)

    def violations(self, points: Array) -> Array:
        """p of eq. 44: 0 where feasible. Each constraint counts in shares of its worst breach."""
        if not self or not len(points):
            return np.zeros(len(points))
        breaches = np.array(
            [
                np.concatenate([-self.margins(x), np.abs(self.misses(x)) - EQUALITY_TOLERANCE])
                for x in points
            ]
        ).clip(0.0)
        known = np.isfinite(breaches)
        worst = breaches.max(axis=0, where=known, initial=np.finfo(float).tiny)
        return np.asarray(np.where(known, breaches / worst, 2.0).sum(axis=1))


def _evaluated(what: str, function: Constraint | None, point: Array) -> Array:
    if function is None:
        return np.empty(0)
    return checks.numbers(f"the value of {what}", function(point.copy())).ravel()
