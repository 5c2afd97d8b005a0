"""The rounds of `twin` for a linear law: step, fit, design, try the result, refit, and verify."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from hil.core.records import Purpose
from hil.core.results import Findings, FittedPlant, Prediction
from hil.core.wording import significant
from hil.errors import InputError, RigError
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import OutOfSteps
from hil.rig.parameters import Values
from hil.tuning.budget import default_budget
from hil.tuning.final_selection import Selection
from hil.tuning.methods.model_free import ModelFreeMethod
from hil.tuning.methods.twin.handover import record_handover, shortfall
from hil.tuning.methods.twin.linear.design import GRADES_PER_COST
from hil.tuning.methods.twin.linear.fitting import LinearTwin
from hil.tuning.methods.twin.linear.pacing import BRIEF, COVERED, THOROUGH
from hil.tuning.methods.twin.linear.planner import LinearPlan, predicted_pass
from hil.tuning.methods.twin.linear.trials import Trials
from hil.tuning.methods.twin.model_spec import model_spec
from hil.tuning.search import RunContext, tripping_start

MOST_ROUNDS = 6
MOST_SURPRISES = 3
# For an operator: confirmed parameters stand after this many steps, and have this many digits.
MOST_EXPORTS, TYPED_DIGITS = 4, 3
# Parameters that the rig has confirmed stand, unless the model now promises this much less cost.
WORTH_A_STEP, WORTH_A_PASS = 0.04, 0.08
# A budget that the user gives buys a further pass, before and after, for every so many in it.
PASSES_PER_REPEAT, MOST_REPEATS = 12, 5
UNSETTLED = (
    "the model still changed with the last trial, so the plant is not quite linear and the margins "
    "are rough; a stricter [robustness] leaves more room"
)
UNSEEN = (
    "the device reports no effort, so the margins hold only if its actuator did not saturate; "
    "give model.effort_range to allow for that"
)
NONLINEAR = {
    "dead_zone": "the actuator seems to have a dead zone of {0.size:.2g} in the effort; the "
    "margins hold outside it, and near it the loop is slower",
    "backlash": "the actuator seems to have a backlash of {0.size:.2g} in the effort; the margins "
    "hold for moves well beyond that, and the loop may hunt around its set point",
    "rate_limit": "the actuator seems to follow the effort by at most {0.size:.2g} a second; the "
    "margins hold for small moves, and steps larger than the experiment's may overshoot far more",
}


class _ModelError(Exception):
    """The model cannot be followed any further."""


@dataclass
class _Confirmed:
    """Parameters that did as predicted, and that the refitted model finds within the limits."""

    candidate: Candidate
    plan: LinearPlan
    passes: list[Pass]


class LinearTwinMethod:
    """The method that designs on a linear model, and tries each design on the rig.

    It ends with parameters on which rig and model agree, or hands over to the model-free search.
    """

    def __init__(self, context: RunContext):
        self._context, self._spec = context, model_spec(context.evaluator.rig)
        self._evaluator, self._cursor = context.evaluator, context.evaluator.cursor
        earlier = context.settings.warm_start
        seeds = list(map(tuple, earlier["seeds"])) if earlier else []
        self._trials = Trials(context.evaluator, self._spec, context.settings.require, seeds)
        self._leader = context.evaluator.start
        self._plants: list[FittedPlant] = []
        self._surprises, self._is_unsettled = 0, False
        self._reached: list[float] = []
        self._confirmed: _Confirmed | None = None
        self._before: list[Pass] = []
        self._model_free: ModelFreeMethod | None = None
        self._handover: str | None = None

    def run(self) -> None:
        evaluator, usual_limit = self._evaluator, self._evaluator.step_limit
        if self._model_free is None:
            # No steps are kept back for a race.
            evaluator.step_limit = lambda: evaluator.clock.horizon(self._cursor.steps)
            try:
                with self._trials:
                    self._follow_the_model()
            except _ModelError as problem:
                self._hand_over(str(problem))
            finally:
                evaluator.step_limit = usual_limit
        if self._model_free:
            self._model_free.run()

    def complete_rig(self) -> None:
        """Only works out what the rig file leaves out, from a step of the start."""
        try:
            with self._trials:
                self._explore()
        except _ModelError as problem:
            self._require_complete(str(problem))

    def finalists(self) -> list[Candidate]:
        return self._model_free.finalists() if self._model_free else []

    def selection(self) -> Selection | None:
        if self._confirmed is None:
            return None
        winner, plan, rig = self._confirmed.candidate, self._confirmed.plan, self._evaluator.rig
        played = self._confirmed.passes
        earlier = played if winner is self._evaluator.start else self._before
        before = earlier or [predicted_pass(plan["start"], rig)]
        after = played or [predicted_pass(plan["leader"], rig)]
        steps = self._cursor.steps
        return Selection(winner, before, after, True, steps, (), not earlier, not played)

    def findings(self) -> Findings:
        if self._confirmed is None:
            return {"model": {"plants": self._plants, "expected": None, "handover": self._handover}}
        plan = self._confirmed.plan
        before, after = plan["start"], plan["leader"]
        twin, robustness = LinearTwin.from_stored(plan["twin"]), after["robustness"]
        prediction = Prediction(
            law=str(twin.form) if twin.form else None,
            goal=self._evaluator.rig.tables.quality.goal,
            limits=plan["limits"],
            given_up=[*plan["given_up"], *self._caveats(twin)],
            derived=plan["derived"],
            before=before["curves"],
            after=after["curves"],
            trial=plan["trial"],
        )
        return {
            "model": {"plants": plan["plants"], "expected": after["grade"], "handover": None},
            "robustness": robustness and {**robustness, "before": before["robustness"]},
            "prediction": prediction,
        }

    def _caveats(self, twin: LinearTwin) -> Iterator[str]:
        """The reasons why the margins may not hold in service."""
        if twin.actuator:
            yield NONLINEAR[twin.actuator.kind].format(twin.actuator)
        if self._is_unsettled:
            yield UNSETTLED
        is_silent = any(step.trace.effort is None for step in self._trials.steps)
        if is_silent and self._spec.effort_range is None:
            yield UNSEEN

    def _follow_the_model(self) -> None:
        rig, clock = self._evaluator.rig, self._evaluator.clock
        is_given = clock.deadline is not None or clock.budget != default_budget(rig)
        is_given = self._cursor.decide("trial", lambda: {"is_given": is_given})["is_given"]
        if self._trials.plan is None:
            self._explore()
        # Only a goal that nothing is required beside can do without steps that have settled.
        needs_grades = rig.stated_features or self._context.settings.require is not None
        is_brief = rig.tables.quality.goal and not (needs_grades or is_given or rig.cases)
        if is_brief or self._evaluator.devices.is_operated:
            self._agree_on_steps()
            return
        self._agree_on_a_pass()
        if is_given:
            self._repeat()

    def _explore(self) -> None:
        """Plays the start until a model can be fitted. Homing serves if the way is long."""
        evaluator, start = self._evaluator, self._evaluator.start
        first = evaluator.rig.tests[evaluator.order[0]]
        levels = [first.homing.target, first.segments[0].target]
        if evaluator.devices.is_operated:  # the operator does the homing
            levels.reverse()
        step, *_ = self._trials.step(start, levels[0])
        for attempt in range(2):
            if attempt or self._trials.is_near(step):
                levels.reverse()
                step, *_ = self._trials.step(start, levels[0])
            if (trip := step.played.trip) and evaluator.devices.is_hardware:
                if step.target == first.homing.target:
                    raise _ModelError(f"the starting parameters tripped on the way: {trip}")
                raise tripping_start(trip)
            is_blind = not self._spec.is_declared and step.played.trace.effort is None
            try:
                plan = self._replan()
            except _ModelError:
                if attempt or is_blind:
                    raise
            else:
                if plan["trips_on_the_way"]:
                    self._trials.try_step(start, step.target)
                return

    def _agree_on_steps(self) -> None:
        """Tries each design briefly on the next step, until one stands and all levels are known."""
        levels, is_operated = self._next_levels(), self._evaluator.devices.is_operated
        for _ in range(MOST_ROUNDS):
            if is_operated and self._confirmed and len(self._trials.steps) >= MOST_EXPORTS:
                break
            if self._stands(WORTH_A_STEP) and self._has_seen_all_levels():
                return
            is_first, candidate = self._leader is self._evaluator.start, self._candidate()
            for _ in self._evaluator.rig.tests:
                surprise = self._trials.try_step(candidate, level := next(levels), BRIEF)
                self._reached += [level] * (surprise is None)
                if surprise or is_first or is_operated or self._has_seen_all_levels():
                    break
            self._learn(candidate, surprise, [])
        self._require_confirmation()
        self._is_unsettled = not self._stands(WORTH_A_STEP)

    def _agree_on_a_pass(self) -> None:
        """Tries a design on the way to the first level. After the refit, a pass verifies it."""
        evaluator = self._evaluator
        level = evaluator.rig.tests[evaluator.order[0]].homing.target
        has_held, plan = self._confirmed is not None, self._trials.plan
        if plan and plan["homing"] and not has_held:
            candidate = evaluator.candidate(tuple(plan["homing"]))
            surprise = self._trials.try_step(candidate, level, THOROUGH)
            self._learn(candidate, surprise, [])
            has_held = surprise is None
        for _ in range(MOST_ROUNDS):
            if self._confirmed and self._confirmed.passes and self._pass_stands(self._confirmed):
                break
            candidate, passes = self._candidate(), []
            if (surprise := self._trials.try_step(candidate, level)) is None and has_held:
                played, surprise = self._trials.try_pass(candidate)
                passes.append(played)
            has_held = surprise is None
            self._learn(candidate, surprise or self._shortfall(candidate, passes), passes)
        self._require_confirmation()

    def _shortfall(self, candidate: Candidate, passes: list[Pass]) -> str | None:
        """Where the grade is the aim: how far a pass has stayed behind its prediction."""
        plan = self._trials.plan
        if plan is None or not passes or self._evaluator.rig.tables.quality.goal:
            return None
        expected = plan["leader" if candidate is self._leader else "proposal"]["grade"]
        return shortfall(expected, passes[0].value)

    def _repeat(self) -> None:
        """Spends a little of a given budget on measuring the result again, and the start."""
        evaluator, confirmed = self._evaluator, self._require_confirmation()
        room = int(evaluator.step_limit() - self._cursor.steps) // (evaluator.rig.pass_cost + 1)
        repeats = min(max(room // PASSES_PER_REPEAT, int(room >= 2)), MOST_REPEATS)
        repeats = self._cursor.decide("trial", lambda: {"repeats": repeats})["repeats"]
        with suppress(OutOfSteps):
            for _ in range(repeats):
                played, surprise = self._trials.try_pass(confirmed.candidate)
                if played.trip:
                    raise _ModelError(surprise)
                confirmed.passes += [played] * (surprise is None)
            if repeats:
                self._learn(confirmed.candidate, None, confirmed.passes)
                self._agree_on_a_pass()
            evaluator.pacing = None
            for _ in range(repeats if self._leader is not evaluator.start else 0):
                if evaluator.start.trip is None:
                    played = evaluator.evaluate(evaluator.start, Purpose.BASELINE)
                    self._before += [played] * played.is_complete

    def _learn(self, candidate: Candidate, surprise: str | None, passes: list[Pass]) -> None:
        self._surprises += surprise is not None
        if surprise and self._surprises >= MOST_SURPRISES:
            raise _ModelError(surprise)
        if surprise is None:
            self._leader = candidate
        plan = self._replan()
        is_confirmed = surprise is None and plan["leader"]["cost"] is not None
        self._confirmed = _Confirmed(candidate, plan, passes) if is_confirmed else None

    def _replan(self) -> LinearPlan:
        plan = self._trials.replan(self._leader)
        self._plants = plan["plants"]
        if plan["problem"]:
            raise _ModelError(plan["problem"])
        return plan

    def _stands(self, worth: float) -> bool:
        return self._confirmed is not None and not _promises(self._confirmed.plan, worth)

    def _pass_stands(self, confirmed: _Confirmed) -> bool:
        """Where the grade is the aim, a measured one counts for more than the model's doubts."""
        promised = confirmed.plan["proposal"]["grade"] + WORTH_A_PASS * GRADES_PER_COST
        is_as_good = (
            not self._evaluator.rig.tables.quality.goal and confirmed.passes[0].value <= promised
        )
        return is_as_good or self._stands(WORTH_A_PASS)

    def _require_confirmation(self) -> _Confirmed:
        if self._confirmed is None:
            raise _ModelError("the model kept changing with each trial")
        return self._confirmed

    def _candidate(self) -> Candidate:
        evaluator, plan = self._evaluator, self._trials.plan
        assert plan is not None
        if not _promises(plan, 0.0):
            return self._leader
        values = tuple(plan["proposal"]["parameters"])
        if evaluator.devices.is_operated:
            values = self._for_an_operator(values)
        return evaluator.start if values == evaluator.start.values else evaluator.candidate(values)

    def _for_an_operator(self, values: Values) -> Values:
        """In few digits. Nothing cuts such a trial short, so after a surprise it goes half way."""
        space = self._evaluator.rig.space
        if self._surprises:
            here = space.point(self._leader.values)
            values = space.values(here + (space.point(values) - here) / 2**self._surprises)
        pairs = zip(space.parameters, values, strict=True)
        return tuple(p.permitted(significant(value, TYPED_DIGITS)) for p, value in pairs)

    def _next_levels(self) -> Iterator[float]:
        """The rest of the present step if much of it is left, and then the experiment's own."""
        experiment, last = self._evaluator.rig.tables.experiment, self._trials.steps[-1]
        first, latest = last.trace.response[[0, -1]].tolist()
        # A step that only held its level has a way of nothing, and a trial on that proves nothing.
        way = max(abs(last.target - first), min(experiment.heights))
        if abs(last.target - latest) > way / 2 and not self._trials.is_stopped:
            yield last.target
        levels = experiment.levels
        path = levels[:-1] if levels[-1] == levels[0] else levels
        for place in count(path.index(last.target) + 1):
            # After a stop the rig may be anywhere, and a trial with no way to go proves nothing.
            if self._trials.is_stopped:
                self._trials.try_step(self._leader, path[(place - 1) % len(path)], BRIEF)
            yield path[place % len(path)]

    def _has_seen_all_levels(self) -> bool:
        levels = self._evaluator.rig.tables.experiment.levels
        seen = np.concatenate([self._reached, *(s.trace.response for s in self._trials.steps)])
        slack = (1 - COVERED) * (max(levels) - min(levels))
        return bool(
            np.nanmin(seen) <= min(levels) + slack and np.nanmax(seen) >= max(levels) - slack
        )

    def _require_complete(self, problem: str) -> None:
        if missing := (rig := self._evaluator.rig).missing:
            raise InputError(
                f"{rig.name}: {problem}, so {', '.join(missing)} cannot be worked out; "
                "give the hold, and each parameter's min and max"
            )

    def _hand_over(self, problem: str) -> None:
        evaluator = self._evaluator
        if evaluator.devices.is_operated:
            raise RigError(f"{problem}, and a search without a model would take hundreds of steps")
        self._require_complete(problem)
        self._confirmed, self._handover = None, record_handover(self._cursor, problem)
        evaluator.homing.trust(evaluator.start)
        # The ranges may have been worked out since the run began.
        region = RunContext.of(evaluator, self._context.settings).region
        self._model_free = ModelFreeMethod(replace(self._context, region=region))


def _promises(plan: LinearPlan, gain: float) -> bool:
    """Whether the proposal is better than the leader by this much, or alone within the limits."""
    leader, proposal = plan["leader"]["cost"], plan["proposal"]["cost"]
    return leader is None or (proposal is not None and proposal < leader - gain)
