"""Fits each kind of plant, and keeps the simplest that the held-out samples do not refute."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.identification.fit_data import FitData, pace
from hil.errors import InputError
from hil.rig.validation import advice
from plants.fitting import FAMILIES, Fit, ModelStructure, fit
from plants.fitting.initial_estimates import initial_estimates
from plants.fitting.solving import SHORTEST_HORIZON
from plants.fitting.validation import Validated, validate
from plants.fitting.variants import Curved, EndStopped, OffsetValve, Saturating

# A model runs free for this many times as long as the response's fastest large move takes.
HORIZON_PACES = 12
# The share of the held-out error that a model must save to replace a simpler one.
WORTH_AN_ORDER = 0.02
WORTH_A_ZERO = 0.2
WORTH_A_NONLINEARITY = 0.3
_TEXTBOOK = ("first-order", "integrating", "second-order")
_SAMPLES_PER_CONSTANT = 10
_VARIANTS: dict[type, str] = {Saturating: ", saturating", Curved: ", with a changing gain"}
# A lag this many times as long as the data is an integrator by another name.
ENDLESS = 3


@dataclass(frozen=True)
class ModelSelection:
    """The chosen model, among all that were fitted and validated."""

    chosen: Validated
    tried: Sequence[Validated]


def title(family: ModelStructure) -> str:
    return family.name + _VARIANTS.get(type(family), "")


def check_model_name(name: str | None) -> None:
    if name is not None and name not in FAMILIES:
        raise InputError(f"--model: {name!r} is unknown; {advice(name, FAMILIES)}")


def select_model(data: FitData, wanted: str | None) -> ModelSelection:
    selector = _Selector(data)
    if wanted == "valve":
        selector.consider(_valve(selector), 0.0)
    elif wanted is not None:
        selector.consider(selector.fit(FAMILIES[wanted]), 0.0)
    else:
        for name in _TEXTBOOK:
            if name != "integrating" or data.cause.reveals_plant:
                selector.consider(selector.fit(FAMILIES[name]), WORTH_AN_ORDER)
        if selector.has_room(WORTH_A_ZERO):
            selector.consider(selector.fit(FAMILIES["second-order-lead"]), WORTH_A_ZERO)
        if data.cause.reveals_plant and _may_be_unstable(data):
            selector.consider(selector.fit(FAMILIES["unstable"]), WORTH_AN_ORDER)
    if data.cause.reveals_plant and wanted != "valve":
        _try_nonlinearities(selector, wanted)
    return ModelSelection(selector.chosen, selector.tried)


def _try_nonlinearities(selector: _Selector, wanted: str | None) -> None:
    data, names = selector.data, [wanted] if wanted else _TEXTBOOK
    levels = int(np.sum(np.histogram(data.efforts, 20)[0] > 0.002 * len(data.efforts)))
    # Two levels of effort cannot show a curve, and a few more cannot show where it bends.
    is_rich = levels > 5
    if is_rich and data.given_range is None:
        selector.consider_variants(Saturating, names)
    if levels > 2:
        selector.consider_variants(lambda inner: Curved(inner, data.seen_range), names)
    is_rich = is_rich and wanted is None and _goes_back_and_forth(data)
    if is_rich and selector.has_room(WORTH_A_NONLINEARITY):
        selector.consider(_valve(selector), WORTH_A_NONLINEARITY)


def _may_be_unstable(data: FitData) -> bool:
    estimates = initial_estimates(data.records, 2)
    growth = [max(-rate.real for rate in estimate.rates) for estimate in estimates]
    return bool(np.median(growth) * len(data.efforts) > ENDLESS)


class _Selector:
    """Keeps the best of the models that it is given, which come in order of their size."""

    def __init__(self, data: FitData):
        self.data = data
        self.tried: list[Validated] = []
        self.best: Validated
        self._horizon = _horizon(data)

    @property
    def chosen(self) -> Validated:
        """The best model, or an integrating model that says nearly the same."""
        best = self.best
        if best.fit.family.memory(best.fit.theta) > ENDLESS * len(self.data.efforts):
            for other in sorted(self.tried, key=lambda one: one.held_out):
                if other.fit.family.name == "integrating":
                    return best if best.beats(other, WORTH_A_NONLINEARITY) else other
        return best

    def consider_variants(
        self, variant: Callable[[ModelStructure], ModelStructure], names: Sequence[str]
    ) -> None:
        for family in (variant(FAMILIES[name]) for name in names):
            is_shown = type(self.best.fit.family) is type(family)
            share = WORTH_AN_ORDER if is_shown else WORTH_A_NONLINEARITY
            if self.has_room(share):
                self.consider(self.fit(family), share)

    def fit(self, family: ModelStructure, start: Sequence[float] | None = None) -> Fit:
        records, period = self.data.records, self.data.period
        limits = self.data.effort_range
        return fit(family, records, period, limits, start=start, horizon=self._horizon)

    def has_room(self, share: float) -> bool:
        """Whether noise and the number of samples leave a larger model any chance."""
        data, best = self.data, self.best
        is_long = len(data.responses) > _SAMPLES_PER_CONSTANT * len(best.fit.theta)
        return is_long and (1 - share) * best.held_out > max(data.floor, best.negligible)

    def consider(self, fitted: Fit, share: float) -> None:
        """Takes a larger model as the best if it saves `share` of the held-out error."""
        if share > WORTH_AN_ORDER and self._is_hopeless(fitted, share):
            return
        candidate = validate(fitted, self.data.records, self.data.effort_range)
        if not self.tried or self._is_better(candidate, share):
            self.best = candidate
        self.tried.append(candidate)

    def _is_hopeless(self, fitted: Fit, share: float) -> bool:
        """Validation takes four more fits, which a model that gains so little is not worth."""
        return fitted.rms > (1 - share / 2) * self.best.fit.rms

    def _is_better(self, candidate: Validated, share: float) -> bool:
        best = self.best
        if len(candidate.fit.theta) <= len(best.fit.theta):
            return candidate.held_out < best.held_out
        return candidate.beats(best, share)


def _horizon(data: FitData) -> int:
    """The samples for which a model runs free. It is the same for all, so that errors compare."""
    liveliest = max(data.records, key=lambda r: float(np.nanstd(r.response)) * len(r.effort))
    efforts = data.efforts
    # With few steps of the input, a fresh starting state could stand in for one of them.
    moves = int(np.sum(np.abs(np.diff(efforts)) > 1e-3 * np.ptp(efforts)))
    between = 4 * len(efforts) // max(moves, 1)
    horizon = max(HORIZON_PACES * pace(liveliest.response), between, SHORTEST_HORIZON)
    return min(horizon, max(len(record.effort) for record in data.records))


def _goes_back_and_forth(data: FitData) -> bool:
    """Only turns of the response tell friction and hysteresis from a further lag."""
    responses = data.responses
    coarse = responses[:: max(pace(responses) // 2, 1)]
    moves = np.abs(np.diff(coarse))
    return bool(moves[moves > 0.03 * np.ptp(responses)].sum() > 2 * np.ptp(responses))


def _valve(selector: _Selector) -> Fit:
    """Fits the valve, with an offset and with end stops only where the data show them."""
    data = selector.data
    responses, plain = data.responses, FAMILIES["valve"]
    best = selector.fit(OffsetValve())
    if abs(best.level) > 0.1 * np.ptp(responses):
        return best
    centred = selector.fit(plain, best.theta[:-1].tolist())
    if centred.rms <= 1.1 * best.rms:
        best = centred
    size = np.abs(responses)
    if np.mean(size >= size.max() - 7 * data.noise) > 0.02:
        stopped = selector.fit(EndStopped(plain))
        if stopped.rms < (1 - WORTH_A_ZERO) * best.rms:
            return stopped
    return best
