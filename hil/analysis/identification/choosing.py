"""Fits each kind of plant, and keeps the simplest that the held-out samples do not refute."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.identification.evidence import Evidence, pace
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
class Choice:
    chosen: Validated
    tried: Sequence[Validated]


def title(family: ModelStructure) -> str:
    return family.name + _VARIANTS.get(type(family), "")


def check_model_name(name: str | None) -> None:
    if name is not None and name not in FAMILIES:
        raise InputError(f"--model: {name!r} is unknown; {advice(name, FAMILIES)}")


def choose_model(evidence: Evidence, wanted: str | None) -> Choice:
    contest = _Contest(evidence)
    if wanted == "valve":
        contest.enter(_valve(contest), 0.0)
    elif wanted is not None:
        contest.enter(contest.fit(FAMILIES[wanted]), 0.0)
    else:
        for name in _TEXTBOOK:
            if name != "integrating" or evidence.cause.reveals_plant:
                contest.enter(contest.fit(FAMILIES[name]), WORTH_AN_ORDER)
        if contest.has_room(WORTH_A_ZERO):
            contest.enter(contest.fit(FAMILIES["second-order-lead"]), WORTH_A_ZERO)
        if evidence.cause.reveals_plant and _may_be_unstable(evidence):
            contest.enter(contest.fit(FAMILIES["unstable"]), WORTH_AN_ORDER)
    if evidence.cause.reveals_plant and wanted != "valve":
        _try_nonlinearities(contest, wanted)
    return Choice(contest.winner, contest.tried)


def _try_nonlinearities(contest: _Contest, wanted: str | None) -> None:
    evidence, names = contest.evidence, [wanted] if wanted else _TEXTBOOK
    levels = int(np.sum(np.histogram(evidence.efforts, 20)[0] > 0.002 * len(evidence.efforts)))
    # Two levels of effort cannot show a curve, and a few more cannot show where it bends.
    is_rich = levels > 5
    if is_rich and evidence.given_range is None:
        contest.enter_variants(Saturating, names)
    if levels > 2:
        contest.enter_variants(lambda inner: Curved(inner, evidence.seen_range), names)
    is_rich = is_rich and wanted is None and _goes_back_and_forth(evidence)
    if is_rich and contest.has_room(WORTH_A_NONLINEARITY):
        contest.enter(_valve(contest), WORTH_A_NONLINEARITY)


def _may_be_unstable(evidence: Evidence) -> bool:
    estimates = initial_estimates(evidence.records, 2)
    growth = [max(-rate.real for rate in estimate.rates) for estimate in estimates]
    return bool(np.median(growth) * len(evidence.efforts) > ENDLESS)


class _Contest:
    """Models enter in order of their size."""

    def __init__(self, evidence: Evidence):
        self.evidence = evidence
        self.tried: list[Validated] = []
        self._leaders: list[Validated] = []
        self._horizon = _horizon(evidence)

    @property
    def leader(self) -> Validated:
        return self._leaders[-1]

    @property
    def winner(self) -> Validated:
        """The leader, or an integrating model that says nearly the same."""
        leader = self.leader
        if leader.fit.family.memory(leader.fit.theta) > ENDLESS * len(self.evidence.efforts):
            for other in sorted(self.tried, key=lambda one: one.held_out):
                if other.fit.family.name == "integrating":
                    return leader if leader.beats(other, WORTH_A_NONLINEARITY) else other
        return leader

    def enter_variants(
        self, variant: Callable[[ModelStructure], ModelStructure], names: Sequence[str]
    ) -> None:
        for family in (variant(FAMILIES[name]) for name in names):
            is_shown = type(self.leader.fit.family) is type(family)
            share = WORTH_AN_ORDER if is_shown else WORTH_A_NONLINEARITY
            if self.has_room(share):
                self.enter(self.fit(family), share)

    def fit(self, family: ModelStructure, start: Sequence[float] | None = None) -> Fit:
        records, period = self.evidence.records, self.evidence.period
        limits = self.evidence.effort_range
        return fit(family, records, period, limits, start=start, horizon=self._horizon)

    def has_room(self, share: float) -> bool:
        """Whether noise and the number of samples leave a larger model any chance."""
        evidence, leader = self.evidence, self.leader
        is_long = len(evidence.responses) > _SAMPLES_PER_CONSTANT * len(leader.fit.theta)
        return is_long and (1 - share) * leader.held_out > max(evidence.floor, leader.negligible)

    def enter(self, fitted: Fit, share: float) -> None:
        if share > WORTH_AN_ORDER and self._is_hopeless(fitted, share):
            return
        entrant = validate(fitted, self.evidence.records, self.evidence.effort_range)
        self.tried.append(entrant)
        if not self._leaders or self._wins(entrant, share):
            self._leaders.append(entrant)

    def _is_hopeless(self, fitted: Fit, share: float) -> bool:
        """Validation takes four more fits, which a model that gains so little is not worth."""
        return fitted.rms > (1 - share / 2) * self.leader.fit.rms

    def _wins(self, entrant: Validated, share: float) -> bool:
        leader = self.leader
        if len(entrant.fit.theta) <= len(leader.fit.theta):
            return entrant.held_out < leader.held_out
        return entrant.beats(leader, share)


def _horizon(evidence: Evidence) -> int:
    """The same for all models, or their errors could not be compared."""
    liveliest = max(evidence.records, key=lambda r: float(np.nanstd(r.response)) * len(r.effort))
    efforts = evidence.efforts
    # With few steps of the input, a fresh starting state could stand in for one of them.
    moves = int(np.sum(np.abs(np.diff(efforts)) > 1e-3 * np.ptp(efforts)))
    between = 4 * len(efforts) // max(moves, 1)
    horizon = max(HORIZON_PACES * pace(liveliest.response), between, SHORTEST_HORIZON)
    return min(horizon, max(len(record.effort) for record in evidence.records))


def _goes_back_and_forth(evidence: Evidence) -> bool:
    """Only turns of the response tell friction and hysteresis from a further lag."""
    responses = evidence.responses
    coarse = responses[:: max(pace(responses) // 2, 1)]
    moves = np.abs(np.diff(coarse))
    return bool(moves[moves > 0.03 * np.ptp(responses)].sum() > 2 * np.ptp(responses))


def _valve(contest: _Contest) -> Fit:
    """With an offset only if it has one, and with end stops only if it runs into them."""
    evidence = contest.evidence
    responses, plain = evidence.responses, FAMILIES["valve"]
    best = contest.fit(OffsetValve())
    if abs(best.level) > 0.1 * np.ptp(responses):
        return best
    centred = contest.fit(plain, best.theta[:-1].tolist())
    if centred.rms <= 1.1 * best.rms:
        best = centred
    size = np.abs(responses)
    if np.mean(size >= size.max() - 7 * evidence.noise) > 0.02:
        stopped = contest.fit(EndStopped(plain))
        if stopped.rms < (1 - WORTH_A_ZERO) * best.rms:
            return stopped
    return best
