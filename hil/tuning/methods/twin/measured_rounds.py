"""The rounds of `twin` on a rig with a margins test: design on the last pass, and play the next."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from fuzzy_quality.rules import FAILED
from hil.core.records import Purpose, Step
from hil.core.results import TRIPPED, Findings
from hil.execution.candidate import Candidate, Pass
from hil.execution.interrupts import raise_if_interrupted
from hil.execution.scorecard import Assessment
from hil.rig.experiment.margins import MarginsGrade
from hil.rig.file import Rig
from hil.tuning.final_selection import Selection
from hil.tuning.methods.model_free import ModelFreeMethod
from hil.tuning.methods.twin.measured_loop import MeasuredLoop, margins_test
from hil.tuning.methods.twin.model_spec import model_spec
from hil.tuning.methods.twin.optimiser import Optimiser
from hil.tuning.search import RunContext

MOST_ROUNDS = 8
MOST_SURPRISES = 2
GENERATIONS_PER_PARAMETER = 9
# A design is played if it promises this much less grade than the leader has.
WORTHWHILE = 0.1
# A peak sensitivity that is this many times the predicted one shows that the law is not the rig's.
SURPRISING = 1.4
# How far a round may change the loop: at first, once the law has proved right, and if it is bold.
BOLDNESS = (0.8, 2.5, 10.0)
VERIFY_PASSES = 3


class MeasuredTwinMethod:
    """Ends when no design promises more, or hands over to the model-free search."""

    def __init__(self, context: RunContext):
        self._evaluator, self._settings = context.evaluator, context.settings
        self._model_free = ModelFreeMethod(context)
        self._leader = self._evaluator.start
        self._heard: list[Step] = []
        self._steps: dict[Candidate, Sequence[Step]] = {}
        self._evaluator.observers.append(self._hear)
        self._fresh: list[Pass] = []
        self._expected: float | None = None
        self._handover: str | None = None

    def run(self) -> None:
        """An extension of the budget goes to the model-free search."""
        if not self._steps:
            if (problem := self._follow_designs() or self._verify()) is None:
                return
            self._handover = f"{problem}, so the model-free search took over"
            self._evaluator.cursor.record_once("handover", {"reason": self._handover})
        self._fresh = []
        if self._model_free.strategy is None and self._leader.is_sound:
            self._model_free.search.repeats.confirm(self._leader)
        self._model_free.run()

    def finalists(self) -> list[Candidate]:
        return [self._leader, *self._model_free.finalists()]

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
        evaluator, base = self._evaluator, self._leader
        if isinstance(problem := self._play(base, Purpose.BASELINE), str):
            return f"with the starting parameters, {problem}"
        surprises, boldness = 0, BOLDNESS[0 if self._settings.cautious else 2]
        for number in range(1, MOST_ROUNDS + 1):
            plan = evaluator.cursor.decide("plan", partial(self._design, base, boldness, number))
            evaluator.start_afresh()
            if plan["expected"] > self._leader.value - WORTHWHILE:
                break
            candidate = evaluator.candidate(tuple(plan["parameters"]))
            peak = self._play(candidate, Purpose.SEARCH)
            if isinstance(peak, str) or peak > SURPRISING * plan["peak_sensitivity"]:
                surprises, base, boldness = surprises + 1, self._leader, min(boldness, 1) / 2
                if surprises >= MOST_SURPRISES:
                    return "the rig does not answer other parameters as model.controller would"
                continue
            base, boldness = candidate, max(boldness, BOLDNESS[1])
            if candidate.value < self._leader.value:
                self._leader, self._expected = candidate, plan["expected"]
                evaluator.homing.trust(candidate)
                evaluator.cursor.record_once(
                    "best", {"trial": candidate.trial, "grade": candidate.value}
                )
        return None

    def _verify(self) -> str | None:
        if self._leader is self._evaluator.start:
            return "no design was better than the start"
        while len(self._fresh) < VERIFY_PASSES:
            self._fresh.append(self._evaluator.evaluate(self._leader, Purpose.VERIFY))
            if trip := self._fresh[-1].trip:
                return f"the design tripped: {trip}"
        return None

    def _play(self, candidate: Candidate, purpose: Purpose) -> float | str:
        """Returns the measured peak sensitivity, or why there is none."""
        del self._heard[:-1]
        played = self._evaluator.evaluate(candidate, purpose)
        self._steps[candidate] = list(self._heard)
        if played.trip:
            return str(played.trip)
        return _peak_sensitivity(self._evaluator.rig, played)

    def _hear(self, step: Step, assessment: Assessment | None) -> None:
        if self._model_free.strategy is None:
            self._heard.append(step)

    def _design(self, base: Candidate, boldness: float, number: int) -> dict[str, Any]:
        evaluator, rig = self._evaluator, self._evaluator.rig
        evaluator.devices.halt()  # nobody will watch them for a while

        def tick() -> None:
            raise_if_interrupted()
            evaluator.cursor.notify("thinking", {"about": "designing", "round": number})

        loop = MeasuredLoop(rig, model_spec(rig), self._steps[base], boldness)
        rng = np.random.default_rng([self._settings.seed, number])
        optimiser = Optimiser(rig, self._settings, {None: loop}, rng, tick)
        # A search can stick in a corner or with a notch in the wrong place. If it fails or gains
        # nothing, it is repeated from the middle of the ranges.
        good_enough = FAILED if boldness > 1 else TRIPPED  # a small first change cannot do more
        points, middle = [], np.full(len(base.point), 0.5)
        for origin in (base.point, middle):
            found = optimiser.search(origin, GENERATIONS_PER_PARAMETER * len(origin))
            assert found.best is not None
            points += [found.recommend(), found.best[0]]
            point = min(points, key=optimiser.evaluate)
            if optimiser.evaluate(point) < min(self._leader.value - WORTHWHILE, good_enough):
                break
        # What the law does not read must not wander, as nothing would show the harm.
        values, usual = list(rig.space.values(point)), rig.space.values(middle)
        for index, parameter in enumerate(rig.space.parameters):
            if not loop.has_effect(usual, (*usual[:index], parameter.max, *usual[index + 1 :])):
                values[index] = base.values[index]
        predicted = optimiser.predicted_pass(rig.space.point(values))
        peak = _peak_sensitivity(rig, predicted) if predicted.is_complete else ""
        # A design whose margins could not be measured is none.
        expected, peak = (TRIPPED, 0.0) if isinstance(peak, str) else (predicted.value, peak)
        return {
            "problem": None,
            "parameters": values,
            "expected": expected,
            "peak_sensitivity": peak,
        }


def _peak_sensitivity(rig: Rig, played: Pass) -> float | str:
    graded = played.tests[margins_test(rig)[0]]
    assert isinstance(graded, MarginsGrade)
    return graded.doubt or graded.values["peak_sensitivity"] or 0.0
