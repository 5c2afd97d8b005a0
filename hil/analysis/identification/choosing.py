"""Fits each kind of plant, and keeps the simplest that the held-out samples do not refute."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.analysis.identification.evidence import Evidence, pace
from hil.errors import InputError
from hil.rig.complaints import advice
from plants.fitting import FAMILIES, Fit, ModelStructure, fit
from plants.fitting.solving import SHORTEST_HORIZON
from plants.fitting.validation import Validated, validate
from plants.fitting.variants import EndStopped, OffsetValve, Saturating

# A model runs free for this many times as long as the response's fastest large move takes.
HORIZON_PACES = 12
# The share of the held-out error that a model must save to replace a simpler one.
WORTH_AN_ORDER = 0.02
WORTH_A_ZERO = 0.2
WORTH_A_NONLINEARITY = 0.3
_TEXTBOOK = ("first-order", "integrating", "second-order")
_SAMPLES_PER_CONSTANT = 10


@dataclass(frozen=True)
class Choice:
    chosen: Validated
    tried: Sequence[Validated]


def title(family: ModelStructure) -> str:
    return f"{family.name}, saturating" if isinstance(family, Saturating) else family.name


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
    # A few levels of effort cannot show a curve: some gain would always do as well.
    levels = np.histogram(evidence.efforts, 20)[0] > 0.002 * len(evidence.efforts)
    is_rich = evidence.cause.reveals_plant and levels.sum() > 5
    if is_rich and evidence.given_range is None and wanted != "valve":
        for name in [wanted] if wanted else _TEXTBOOK:
            is_shown = isinstance(contest.leader.fit.family, Saturating)
            share = WORTH_AN_ORDER if is_shown else WORTH_A_NONLINEARITY
            if contest.has_room(share):
                contest.enter(contest.fit(Saturating(FAMILIES[name])), share)
    is_rich = is_rich and _goes_back_and_forth(evidence)
    if is_rich and wanted is None and contest.has_room(WORTH_A_NONLINEARITY):
        contest.enter(_valve(contest), WORTH_A_NONLINEARITY)
    return Choice(contest.leader, contest.tried)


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
            # A lag that outlasts the data is an integrator by another name.
            memory = leader.fit.family.memory(leader.fit.theta)
            is_endless = memory > 3 * len(self.evidence.efforts) and not leader.beats(entrant)
            return is_endless or entrant.held_out < leader.held_out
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
