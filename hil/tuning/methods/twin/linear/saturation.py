"""Finds where an actuator saturates, for a device that reports no effort.

The effort is then rebuilt from the law, which knows no limits. So limits are tried, and those
are kept under which a simple plant explains the response best.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.optimize import minimize

from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import Recording
from plants import Law
from plants.fitting import Record
from plants.fitting.projection import StructureFit
from plants.fitting.transfer_function import TransferFit
from plants.pid_forms import PidForm
from plants.transfer import UNLIMITED, LinearModel

LEVELS, MOST_REFINEMENTS = 5, 40
# A limit has to lower the misfit to this share.
WORTH_A_LIMIT = 0.97
# A simple plant that saturates is preferred to a linear one, up to this many times its misfit.
AS_CLOSE = 1.2
# A misfit within this many times the noise cannot be bettered.
AT_NOISE = 1.15
NO_FIT = 10.0


Saturation = tuple[PidForm | None, Bounds]
"""The form of a PID law with its anti-windup, and the limits of the effort."""


@dataclass(frozen=True)
class SaturationSearch:
    """The search for the limits of an unreported effort.

    `fit` fits a plain model, and `noise` is the misfit that noise alone would leave.
    """

    spec: ModelSpec
    recording: Recording
    fit: Callable[[Recording], TransferFit]
    noise: float

    def run(
        self, form: PidForm | None, former: tuple[LinearModel, Bounds | None] | None
    ) -> Saturation:
        """Even stated limits may be off, as the integral that the device began with is unknown."""
        stated, limits = self.recording.effort_range, UNLIMITED
        with suppress(ValueError):
            if stated != UNLIMITED and _is_simple(self.fit(self.recording)):
                return form, stated
        if not _is_simple(linear := self.fit(self.recording.within(UNLIMITED))):
            simple = min(
                linear.candidates, key=lambda c: (abs(c.structure.poles - 2), c.structure.size)
            )
            # The former model is the better start, as it has seen gentler steps.
            starts = [(simple.like(former[0]), former[1] or stated)] if former else []
            least = AS_CLOSE * linear.best.misfit
            found = (self._best(form, *start, least) for start in [*starts, (simple, stated)])
            form, limits = next(filter(None, found), (form, limits))
        return form, _with_span(limits, stated, self.recording, self.spec.law_of(form))

    def _best(
        self, form: PidForm | None, start: StructureFit, guess: Bounds, least: float
    ) -> Saturation | None:
        """With either kind of anti-windup. None if no limits bring the misfit below `least`."""
        best = None
        for one in [form, replace(form, winds_up=not form.winds_up)] if form else [None]:
            limits, misfit = _best_limits(self.recording, self.spec.law_of(one), start, guess)
            if misfit < least:
                least, best = WORTH_A_LIMIT * misfit, (one, limits)
            if misfit < AT_NOISE * self.noise:
                break
        return best


def _is_simple(fit: TransferFit) -> bool:
    return fit.is_exact and fit.best.structure.size <= 3


def _best_limits(
    recording: Recording, law: type[Law], fit: StructureFit, guess: Bounds
) -> tuple[Bounds, float]:
    """The best limits, and the misfit under them of a plant like that of `fit`.

    Both sides are searched together, as a limit that is missing on one hides that on the other.
    """
    found: dict[Bounds, StructureFit] = {}

    def records(limits: Bounds) -> list[Record]:
        return recording.within(limits).records(law)[0]

    def misfit(limits: Iterable[float]) -> float:
        low, high = map(float, limits)
        if low < high and (low, high) not in found:
            with suppress(ValueError):
                found[low, high] = fit.refitted(records((low, high)), rounds=1)
        return found[low, high].misfit if (low, high) in found else NO_FIT

    efforts = _efforts(recording, law, UNLIMITED)
    levels, span = _levels(efforts), float(np.ptp(efforts))
    best = min([guess, UNLIMITED, *combinations(levels.tolist(), 2)], key=misfit)
    for share in (0.05, 0.01):
        fit, centre = found[best].refitted(records(best)), np.clip(best, *levels[[0, -1]])
        found = {best: fit}
        simplex = centre + share * span * np.array([[0, 0], [1, 0], [0, -1]])
        minimize(
            misfit,
            centre,
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "maxfev": MOST_REFINEMENTS, "xatol": span / 500},
        )
        best = min(found, key=misfit)
    for side in (0, 1):
        without = (best[0], UNLIMITED[1]) if side else (UNLIMITED[0], best[1])
        if misfit(best) > WORTH_A_LIMIT * misfit(without):
            best = without
    return best, found[best].refitted(records(best)).misfit


def _with_span(limits: Bounds, stated: Bounds, recording: Recording, law: type[Law]) -> Bounds:
    """A limit that was never reached is put as far from the other as the stated ones are."""
    if stated == UNLIMITED:
        return limits
    efforts, span = _efforts(recording, law, limits), stated[1] - stated[0]
    span = max(span, float(np.ptp(efforts)))
    if limits == UNLIMITED:
        low = float(efforts.min() + efforts.max() - span) / 2
    else:
        low = limits[1] - span if limits[0] == UNLIMITED[0] else limits[0]
    return low, low + span if limits[1] == UNLIMITED[1] else limits[1]


def _efforts(recording: Recording, law: type[Law], limits: Bounds) -> Floats:
    return np.concatenate([record.effort for record in recording.within(limits).records(law)[0]])


def _levels(efforts: Floats) -> Floats:
    """From the least effort to the greatest. Quantiles are added, as peaks are brief and high."""
    shares = np.linspace(0, 1, LEVELS + 2)
    return np.union1d(efforts.min() + shares * np.ptp(efforts), np.quantile(efforts, shares))
