"""Plays the steps that a linear model is fitted to, and makes a plan from them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from fuzzy_quality import Trace
from hil.core.device import Described
from hil.core.records import Purpose, Step
from hil.core.segments import Segment
from hil.core.worker import LONGEST_WAIT
from hil.execution.candidate import Candidate, Pass
from hil.execution.evaluator import Evaluator
from hil.execution.interrupts import raise_if_interrupted
from hil.execution.operator import tell
from hil.execution.ownership import listed
from hil.execution.pieces import Pacer
from hil.rig.parameters import Values
from hil.tuning.methods.twin.linear.fitting import FittedLoop, LinearTwin
from hil.tuning.methods.twin.linear.pacing import SETTLED, Pacing, start_job
from hil.tuning.methods.twin.linear.planner import LinearPlan, LinearPlanner, require_close
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import RecordedStep
from plants.prediction import compile_for
from plants.recognition import EXPLAINED, Traces


class Trials:
    """The steps and passes that test a linear model, and the plans that are made from them.

    A trial returns a *surprise*, in words, if it tripped or left the prediction. Inside `with`,
    each step lasts only as long as `Pacing` finds it needed.
    """

    def __init__(
        self,
        evaluator: Evaluator,
        spec: ModelSpec,
        require: float | None,
        seeds: Sequence[Values] = (),
    ):
        self._evaluator, self._cursor = evaluator, evaluator.cursor
        self.spec, self._require, self._seeds = spec, require, seeds
        self._steps: dict[str | None, list[RecordedStep]] = {
            case: [] for case in evaluator.rig.units
        }
        self.steps = next(iter(self._steps.values()))
        """Those of the first case."""
        self.plan: LinearPlan | None = None
        """The latest that found no problem."""
        self._is_stopped = dict.fromkeys(self._steps, True)
        self._member = next(iter(evaluator.devices.members.values()))
        journal = self._cursor.journal
        self._sittings = {e.after_step for e in journal.events("sitting")} if journal else set()
        self._has_snapshot, self._share = False, SETTLED
        self._pacing = Pacing(evaluator.rig, self.steps, self._member.time)
        self._planner: LinearPlanner | None = None
        self._is_over: Callable[[], bool] | None = None
        self._rounds = 0

    def __enter__(self) -> None:
        # Several devices play each step together, so none of them can end it.
        self._evaluator.pacing = None if self._evaluator.rig.cases else self._pacer
        self.listen()

    def __exit__(self, *_: object) -> None:
        self._evaluator.pacing = None
        self._evaluator.observers.remove(self._hear)

    def listen(self) -> None:
        """Outside of `with`, this takes in the steps that others play, for whole holds."""
        self._evaluator.observers.append(self._hear)

    @property
    def is_stopped(self) -> bool:
        """Whether a trip or a fault has stopped a device since its last whole step."""
        return any(self._is_stopped.values())

    def is_near(self, step: Step) -> bool:
        """Whether a step began so near its set point that it has told nothing."""
        return step.played.is_whole and self._pacing.is_near(step.played.trace, step.target)

    def step(self, candidate: Candidate, level: float, once: bool = False) -> list[Step]:
        experiment = self._evaluator.rig.tables.experiment
        hold = experiment.hold
        if self._member.is_operated and self._cursor.is_live:
            # An operator's step begins at rest: where the last one led, or else at a neighbour.
            origins = [step.target for step in self.steps[-1:] if step.target != level]
            origins += [a if b == level else b for a, b in experiment.steps if level in (a, b)]
            self._member.settle(candidate.values, Segment.step(origins[0], hold))
        return self._evaluator.home(candidate, Segment.step(level, hold), once)

    def try_step(self, candidate: Candidate, level: float, share: float = SETTLED) -> str | None:
        """Until it stays within this share of the band, or else `BRIEF`ly."""
        self._share = share
        try:
            steps = self.step(candidate, level)
            if self._member.is_operated and self._is_mistyped(steps[0]):
                self.steps.pop()
                steps = self.step(candidate, level)
            trips = [step.played.trip for step in steps if step.played.trip]
        finally:
            self._share = SETTLED
        return f"a trial tripped: {trips[0]}" if trips else self._departure()

    def try_pass(self, candidate: Candidate) -> tuple[Pass, str | None]:
        departures: list[str | None] = [None]

        def end_if_off(grades: Sequence[float]) -> float | None:
            departures.append(self._departure())
            return max(grades) if departures[-1] else None

        played = self._evaluator.evaluate(candidate, Purpose.VERIFY, end_if_off)
        return played, f"a trial tripped: {played.trip}" if played.trip else departures[-1]

    def replan(self, leader: Candidate) -> LinearPlan:
        """`leader` holds the rig meanwhile, and is what a proposal has to beat."""
        evaluator, cursor = self._evaluator, self._cursor
        self._rounds += 1
        while not cursor.is_live and not cursor.is_due("plan"):
            self.step(leader, self.steps[-1].target, once=True)
        plan = cast(LinearPlan, cursor.decide("plan", lambda: self._plan_while_holding(leader)))
        if plan["problem"] is None:
            if self.plan is None and plan["derived"]:
                cursor.record_once("derived", plan["derived"])
                evaluator.adopt(evaluator.rig.completed(plan["derived"]))
                self._pacing.rig = evaluator.rig
            self.plan = plan
        return plan

    def fit(self) -> dict[str | None, FittedLoop]:
        """A model of each case. The devices are halted, as nobody watches them meanwhile."""
        planner = self.planner()
        self._evaluator.devices.halt()
        loops = {case: planner.fit(steps) for case, steps in self._steps.items()}
        require_close(loops.values())
        return loops

    def _is_mistyped(self, step: Step) -> bool:
        """Whether an operator's step seems to have been made under other values. It says so."""

        def decision() -> dict[str, bool]:
            assert self.plan is not None
            form, (former, last) = LinearTwin.from_stored(self.plan["twin"]).form, self.steps[-2:]
            if form is None or last.trace.effort is None:
                return {"is_mistyped": False}

            def unexplained(values: Values, may_scale: bool = False) -> float:
                recording = self.planner().recording([replace(last, values=values)])
                traces = Traces(recording.runs, recording.period)
                return traces.refine(form, may_scale)[1] if traces.is_telling else 0.0

            # Coarse rows leave much unexplained under any values, so a rival must do far better.
            rival = min(unexplained(former.values), unexplained(last.values, may_scale=True))
            return {"is_mistyped": unexplained(last.values) > max(2 * rival, EXPLAINED)}

        if not (step.played.is_whole and self._cursor.decide("trial", decision)["is_mistyped"]):
            return False
        if self._cursor.is_live:
            values = listed(self._evaluator.rig.space.named(step.parameters))
            tell(f"The output in this export does not follow from these values: {values}")
            tell("See that the controller has them, and make the step again.")
        return True

    def _departure(self) -> str | None:
        stored = self._cursor.decide("trial", lambda: {"departure": self._pacing.departure})
        return cast(str | None, stored["departure"])

    def _plan_while_holding(self, leader: Candidate) -> dict[str, Any]:
        """Makes a plan. A device on which time passes is held at its level meanwhile."""
        self._cursor.notify("thinking", {"about": "fitting and designing", "round": self._rounds})
        steps = {case: list(own) for case, own in self._steps.items()}
        planning = partial(self.planner().plan, steps, leader.values, self.plan)
        job, evaluator = start_job(planning, self._member.time.is_real), self._evaluator
        self._is_over = lambda: job.is_done
        try:
            while not job.is_done and not self.is_stopped:
                if self._cursor.steps + len(steps) > evaluator.step_limit():
                    evaluator.devices.halt()
                    break
                self.step(leader, self.steps[-1].target, once=True)
        finally:
            self._is_over = None
        while not job.wait(LONGEST_WAIT):
            raise_if_interrupted()
        return dict(job.result())

    def planner(self) -> LinearPlanner:
        """Made on first use, as it asks the device, and a run that is read back has none."""
        if self._planner is None:
            member, rig = self._member, self._evaluator.rig
            device = member.device
            known = member.with_retries(device.describe) if isinstance(device, Described) else None
            held = member.with_retries(lambda: member.device.read_parameters())
            self.spec = self.spec.with_untuned(held, rig.space.names)
            compile_for(self.spec.law)  # later, a live device would go unwatched meanwhile
            self._pacing.period = known.sample_period if known else self.spec.sample_period
            start, ranges = self._evaluator.start.values, known.ranges if known else {}
            self._planner = LinearPlanner(rig, self.spec, start, self._require, ranges, self._seeds)
        return self._planner

    def _pacer(self, values: Values, segment: Segment) -> Pacer:
        def recorded(trace: Trace) -> RecordedStep:
            return RecordedStep(
                values, segment.target, trace, self._pause(None, self._cursor.steps)
            )

        planner, self._pacing.departure = self.planner(), None
        if self._is_over:
            return self._pacing.until(self._is_over)
        if self.plan is None:
            return self._pacing.exploring(planner, recorded)
        twin = LinearTwin.from_stored(self.plan["twin"])
        return self._pacing.following(planner, twin, recorded, self._share)

    def _hear(self, step: Step, _: object) -> None:
        if step.played.fault is None:
            pause = self._pause(step.case, step.number - step.cost)
            recorded = RecordedStep(step.parameters, step.target, step.played.trace, pause)
            self._steps[step.case].append(recorded)
        self._is_stopped[step.case] = not (step.played.is_whole or self._member.is_operated)
        self._has_snapshot = step.snapshot is not None

    def _pause(self, case: str | None, after_step: int) -> float | None:
        """The unrecorded seconds before a step, or None if the device was stopped in them."""
        # Only a simulation or an operator goes on where an earlier process left off.
        goes_on = self._has_snapshot or self._member.is_operated
        was_left = after_step in self._sittings and not goes_on
        if was_left or self._is_stopped[case]:
            return None
        return self._evaluator.devices.members[case].time.pause
