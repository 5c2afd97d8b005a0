"""The rounds of `twin` on a rig with a margins test: design on the last pass, and play the next.

Before each design, every parameter that no declared law reads is probed with a pass of its own.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypedDict, cast

import numpy as np

from hil.core.records import Purpose, Step, Trip
from hil.core.results import Findings
from hil.execution.candidate import Candidate, Pass
from hil.execution.interrupts import raise_if_interrupted
from hil.execution.scorecard import Assessment
from hil.rig.experiment.margins import LAST_GAIN, POOR, MarginsGrade
from hil.tuning.final_selection import Selection
from hil.tuning.methods.model_free import ModelFreeMethod
from hil.tuning.methods.twin.handover import record_handover
from hil.tuning.methods.twin.measured.design import PROBE, MeasuredDesigner, probe_values
from hil.tuning.methods.twin.measured.prediction import (
    ControllerModel,
    DeclaredLaw,
    LoopPredictor,
    linear_law,
    with_value,
)
from hil.tuning.methods.twin.measured.probed_law import FREQUENCY_UNITS, ProbedLaw
from hil.tuning.methods.twin.measured.spectra import MeasuredPass
from hil.tuning.repeats import announce_leader
from hil.tuning.search import RunContext

EARLY_ROUNDS, MOST_ROUNDS = 2, 20
# A surprise is a design that trips or is far less robust than predicted. A setback is one that is
# no better than the pass that it was designed on.
MOST_SURPRISES, MOST_SETBACKS = 2, 3
# A design is played if it promises this much less grade than the leader has, and as much again
# for each setback. A feed-forward is played by itself if it promises the great gain.
WORTHWHILE, GREAT_GAIN = 0.12, 0.4
# A peak sensitivity that is this many times the predicted one shows that the model is wrong.
SURPRISING = 1.4
# How far a round may change the loop. A cautious run is timid until a design has proved right, and
# stays so on a plant that cannot be let go.
TIMID, PROVEN, BOLD = 0.8, 2.5, 10.0
# How far a round may move the logarithm of a probed parameter, and what a setback leaves of that.
REACH, RETREAT = 0.8, 0.5
# The first probes change a gain by at most this share of what could make the loop unstable.
FIRST_PROBE_RISK = 0.5
# A notch must not leave its resonance, so what could be its frequency gets this share of a probe.
FIRST_NOTCH_PROBE = 0.25
VERIFY_PASSES = 3


class _Plan(TypedDict):
    """A design, as the journal stores it."""

    problem: None
    parameters: Sequence[float]
    expected: float
    peak_sensitivity: float
    is_forward_only: bool
    forward: Sequence[int]
    """The places of the parameters that probes have shown to be feed-forward."""
    probes: Sequence[tuple[int, float | None]]
    """The next probe of each parameter by its place, or None if it needs no more."""


@dataclass(frozen=True)
class _Trial:
    """A candidate's complete pass, and the probes that have been played around it, by place."""

    candidate: Candidate
    measured: MeasuredPass
    margins: MarginsGrade
    probe_values: dict[int, float | None] = field(default_factory=dict)
    probes: dict[int, MeasuredPass | None] = field(default_factory=dict)
    """None for one that tripped, or is left out."""

    @property
    def peak_sensitivity(self) -> float:
        return float(np.abs(self.margins.sensitivity.smoothed.ratios).max())

    @property
    def is_fit_to_design_on(self) -> bool:
        """A slow loop may give no margins, and still show its resonances and its gain."""
        sensitivity = self.margins.sensitivity.smoothed
        error = np.median(sensitivity.errors / (np.abs(sensitivity.ratios) + 1e-300))
        shows_the_loop = error <= POOR and abs(self.margins.open_loop[-1]) <= LAST_GAIN
        return bool(shows_the_loop or not self.margins.doubt)


class MeasuredTwinMethod:
    """The method that designs on a measured pass, and plays each design as the next one.

    It ends when no design promises more, or hands over to the model-free search.
    """

    def __init__(self, context: RunContext):
        self._evaluator, self._settings = context.evaluator, context.settings
        self._rig, self._model_free = context.evaluator.rig, ModelFreeMethod(context)
        self._spec = linear_law(self._rig)
        self._unknown: Sequence[int] = range(len(self._rig.space.names))
        self._forward: Sequence[int] = ()
        self._round, self._has_ended = 0, False
        self._leader = self._evaluator.start
        self._tried: list[Candidate] = []
        self._heard: list[Step] = []
        self._evaluator.observers.append(self._hear)
        self._fresh: list[Pass] = []
        self._expected: float | None = None
        self._handover: str | None = None

    def run(self) -> None:
        """An extension of the budget goes to the model-free search, once the designs have ended."""
        if not self._has_ended:
            problem, self._has_ended = self._follow_designs() or self._verify(), True
            if problem is None:
                return
            self._handover = record_handover(self._evaluator.cursor, problem)
        self._fresh = []
        if self._model_free.strategy is None and self._leader.is_sound:
            self._model_free.search.repeats.confirm(self._leader)
        self._model_free.run()

    def finalists(self) -> list[Candidate]:
        """If the budget ended before a design, a probe may be the best there is."""
        best = sorted(self._tried, key=lambda candidate: candidate.value)[:1]
        return [self._leader, *best, *self._model_free.finalists()]

    def selection(self) -> Selection | None:
        if len(self._fresh) < VERIFY_PASSES:
            return None
        before = list(self._evaluator.start.passes)
        return Selection(self._leader, before, self._fresh, True, self._evaluator.cursor.steps)

    def findings(self) -> Findings:
        expected = None if self._handover else self._expected
        return {"model": {"plants": [], "expected": expected, "handover": self._handover}}

    def _follow_designs(self) -> str | None:
        """Returns what is wrong, if anything."""
        is_start = self._leader is self._evaluator.start
        base = self._play(self._leader, Purpose.BASELINE if is_start else Purpose.REPEAT)
        if isinstance(base, Trip) or not base.is_fit_to_design_on:
            problem = base if isinstance(base, Trip) else base.margins.doubt
            return f"with the {'starting' if is_start else 'best'} parameters, {problem}"
        self._plan_first_probes(best := base)
        boldness, reach = TIMID if self._settings.cautious else BOLD, REACH
        surprises = setbacks = 0
        for _ in range(MOST_ROUNDS):
            plan = self._next_plan(base, boldness, reach)
            worthwhile = WORTHWHILE * (1 + setbacks)
            if not plan["is_forward_only"] and plan["expected"] > self._leader.value - worthwhile:
                return None
            trial = self._play(self._evaluator.candidate(tuple(plan["parameters"])))
            if isinstance(trial, Trip) or (
                trial.peak_sensitivity > SURPRISING * plan["peak_sensitivity"]
            ):
                surprises, base = surprises + 1, best
                boldness, reach = min(boldness, 1) / 2, RETREAT * reach
                if surprises >= MOST_SURPRISES:
                    return self._misfit()
                continue
            if trial.candidate.value < self._leader.value:
                best, self._leader, self._expected = trial, trial.candidate, plan["expected"]
                announce_leader(self._evaluator, self._leader)
            if trial.candidate.value < base.candidate.value:
                reach = min(reach / math.sqrt(RETREAT), REACH)
            elif (setbacks := setbacks + 1) < MOST_SETBACKS:
                reach *= RETREAT
            else:
                break
            if not (plan["is_forward_only"] or self._rig.keeps_control):
                boldness = max(boldness, PROVEN)
            trial.probe_values.update(base.probe_values | dict(plan["probes"]))
            base = trial
        # The designs kept promising more than the rig did.
        return None if self._meets_requirements() else self._misfit()

    def _meets_requirements(self) -> bool:
        tests = self._leader.passes[-1].tests.values()
        return all(reading.ratio <= 1 for test in tests for reading in test.readings.values())

    def _misfit(self) -> str:
        model = "model.controller" if self._spec else "a linear loop"
        return f"the rig does not answer other parameters as {model} would"

    def _verify(self) -> str | None:
        if self._leader is self._evaluator.start:
            return None if self._meets_requirements() else "no design was better than the start"
        self._fresh = []
        while len(self._fresh) < VERIFY_PASSES:
            self._fresh.append(self._evaluator.evaluate(self._leader, Purpose.VERIFY))
            if trip := self._fresh[-1].trip:
                return f"the design tripped: {trip}"
        return None

    def _next_plan(self, base: _Trial, boldness: float, reach: float) -> _Plan:
        """Probes of the feedback mislead while the feed-forward is off, so that is mended first."""
        self._round += 1
        for places in [self._forward, self._unknown] if self._forward else [self._unknown]:
            for place in places:
                self._probe(base, place)
            design = partial(self._design, base, boldness, reach, places is self._unknown)
            plan = cast(_Plan, self._evaluator.cursor.decide("plan", design))
            self._evaluator.start_afresh()
            if plan["is_forward_only"] and plan["expected"] < base.candidate.value - GREAT_GAIN:
                break
        self._forward = plan["forward"]
        return plan

    def _plan_first_probes(self, start: _Trial) -> None:
        if self._spec:
            self._unknown = DeclaredLaw(self._rig, self._spec, start.measured).unread()
            # The first design has enough to do with the parameters that the law reads.
            start.probes.update(dict.fromkeys(self._unknown))
        distance = min(PROBE, FIRST_PROBE_RISK / start.peak_sensitivity)
        values, band = start.candidate.values, start.margins.sensitivity.frequencies
        crossover = start.margins.values["crossover"] or band[0]
        for place in self._unknown:
            may_be_a_notch = any(crossover < u * values[place] < band[-1] for u in FREQUENCY_UNITS)
            share = FIRST_NOTCH_PROBE if may_be_a_notch else 1.0
            near = probe_values(self._rig.space, values, place, share * distance)
            start.probe_values[place] = near[0]

    def _probe(self, base: _Trial, place: int) -> None:
        """After a trip the parameter stays as it is, until a probe to the other side is played."""
        if place in base.probes or (value := base.probe_values[place]) is None:
            return
        values = base.candidate.values
        probe = self._play(self._evaluator.candidate(with_value(values, place, value)))
        base.probes[place] = None if isinstance(probe, Trip) else probe.measured
        if isinstance(probe, Trip):
            near = probe_values(self._rig.space, values, place, PROBE / 2)
            others = (other for other in near if (other > values[place]) != (value > values[place]))
            base.probe_values[place] = next(others, None)

    def _play(self, candidate: Candidate, purpose: Purpose = Purpose.SEARCH) -> _Trial | Trip:
        self._tried.append(candidate)
        self._evaluator.homing.lose_track_unless_tripped()  # the prediction starts from rest
        del self._heard[:-1]
        played = self._evaluator.evaluate(candidate, purpose)
        if played.trip:
            return played.trip
        measured = MeasuredPass(self._rig, list(self._heard))
        margins = played.tests[measured.place]
        assert isinstance(margins, MarginsGrade)
        return _Trial(candidate, measured, margins)

    def _hear(self, step: Step, assessment: Assessment | None) -> None:
        if self._model_free.strategy is None:
            self._heard.append(step)

    def _design(self, base: _Trial, boldness: float, reach: float, is_probed: bool) -> _Plan:
        """Unless every unknown parameter `is_probed`, only the feed-forward is designed."""
        self._evaluator.devices.halt()  # nobody will watch them for a while

        def tick() -> None:
            raise_if_interrupted()
            self._evaluator.cursor.notify("thinking", {"about": "designing", "round": self._round})

        probes = {place: probe for place, probe in base.probes.items() if probe}
        probed = ProbedLaw(base.measured, probes, self._forward)
        models: list[ControllerModel] = [probed] * bool(self._unknown)
        if self._spec:
            models.insert(0, DeclaredLaw(self._rig, self._spec, base.measured))
        loop = LoopPredictor(base.measured, models, boldness)
        rng = np.random.default_rng([self._settings.seed, self._round])
        designer = MeasuredDesigner(loop, probed, self._unknown, reach, self._settings, rng, tick)
        values = designer.design_forward()
        is_great = loop.predict(values).grade < base.candidate.value - GREAT_GAIN
        is_forward_only = not is_probed or bool(probed.in_forward and is_great)
        if not is_forward_only:
            values = designer.design(base.margins.resonances)
        # Beside a declared law, probes are much of the cost, so they end once a value has settled.
        is_lasting = self._spec is None or is_forward_only
        is_early = self._round <= EARLY_ROUNDS
        due = {p for p in probes if is_lasting or not designer.is_settled(values, p, is_early)}
        expected, peak = loop.predict(values)
        return {
            "problem": None,
            "parameters": values,
            "expected": expected,
            "peak_sensitivity": peak,
            "is_forward_only": is_forward_only,
            "forward": sorted(probed.in_forward),
            "probes": [(p, designer.probe(values, p) if p in due else None) for p in probes],
        }
