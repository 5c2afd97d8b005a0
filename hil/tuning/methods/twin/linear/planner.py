"""One round of planning for a linear law: from the steps so far to the parameters to try next."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, astuple
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from fuzzy_quality import Reading, StepGrade, grade_pass
from fuzzy_quality.trace import Floats
from hil.core.device import Bounds
from hil.core.results import TRIPPED, FittedPlant, LoopCurves, Robustness, TrialCurves
from hil.core.wording import significant
from hil.errors import InputError
from hil.execution.candidate import Pass
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.methods.twin.linear.derivation import (
    REACH,
    derived_band,
    derived_ranges,
    derived_requirements,
)
from hil.tuning.methods.twin.linear.design import LinearDesigner
from hil.tuning.methods.twin.linear.fitting import GROWTH, WORST_MISFIT, FittedLoop, LinearTwin
from hil.tuning.methods.twin.model_spec import ModelSpec
from hil.tuning.methods.twin.recording import RecordedStep, Recording, latest
from plants.design import Design
from plants.loop import Loop

CURVE_POINTS, CURVE_DIGITS = 160, 5
SAMPLES_TO_REFUTE = 100
# A load response is kept until it stays below this share of its peak.
FADED = 0.01
WEAK_AGAINST_LOADS = (
    "for the sake of the steps, a load leaves {:.0f} times the least error that these margins "
    'allow; if loads matter more, set goal = "load" in [quality] and require nothing of the steps'
)


class PredictedResult(TypedDict):
    """What the model says of one parameter set. `cost` is None if it passes a limit."""

    parameters: list[float]
    cost: float | None
    grade: float
    steps: list[dict[str, Any]]
    """For each distinct step, its grade and readings. Empty if one of them trips."""
    robustness: Robustness | None
    curves: LoopCurves | None


class LinearPlan(TypedDict):
    """What one round found. It is stored, so that a resumed run need not fit and design again."""

    problem: str | None
    """Why there is no model to go by. The other keys may then be missing."""
    plants: list[FittedPlant]
    expected: NotRequired[float]
    twin: NotRequired[dict[str, Any]]
    derived: NotRequired[dict[str, Any]]
    limits: NotRequired[dict[str, float]]
    given_up: NotRequired[list[str]]
    start: NotRequired[PredictedResult]
    leader: NotRequired[PredictedResult]
    proposal: NotRequired[PredictedResult]
    homing: NotRequired[list[float] | None]
    """Parameters for the first trial, if those of the proposal would take long to come to rest."""
    trips_on_the_way: NotRequired[bool]
    trial: NotRequired[TrialCurves | None]


class LinearPlanner:
    """Fits a linear model to the steps so far, and designs the parameters to try next.

    `accepted` are the ranges that the device gives. The design also starts from the `seeds`.
    """

    def __init__(
        self,
        rig: Rig,
        spec: ModelSpec,
        start: Values,
        require: float | None,
        accepted: Mapping[str, Bounds],
        seeds: Sequence[Values] = (),
    ):
        self._rig, self._spec, self._require, self._accepted = rig, spec, require, accepted
        self._start, self._seeds = rig.space.named(start), seeds

    def recording(self, steps: Sequence[RecordedStep]) -> Recording:
        spec = self._spec
        return Recording(latest(steps), spec.parameters, spec.sample_period, spec.effort_range)

    def fit(self, steps: Sequence[RecordedStep], earlier: LinearPlan | None = None) -> FittedLoop:
        former = LinearTwin.from_stored(earlier["twin"]) if earlier else None
        levels = self._rig.tables.experiment.levels
        return FittedLoop(self._spec, self.recording(steps), levels, former)

    def time_needed(self, steps: Sequence[RecordedStep]) -> float:
        """How long the last of these steps, which is still being played, should last for a plan."""
        trace = steps[-1].trace
        seconds = float(trace.time[-1])
        try:
            return self.fit(steps).time_needed(seconds)
        except InputError:  # the plan will refuse the law, unless more samples change that
            return seconds if len(trace) > SAMPLES_TO_REFUTE else GROWTH * seconds
        except ValueError:
            return GROWTH * seconds

    def predict(self, twin: LinearTwin, recording: Recording, seconds: float) -> Floats | None:
        """The recording's last step for so many seconds, after all that led to it."""
        run, holds = recording.runs[-1], recording.holds
        effort_range = twin.hidden_range or recording.effort_range
        holds[-1] = holds[-1]._replace(seconds=seconds)
        predictor = twin.predictor(self._spec.law_of(twin.form), effort_range)
        played = predictor.play(float(run[0].response[0]), holds)[-1]
        return None if played.tripped else played.response

    def plan(
        self,
        steps: Mapping[str | None, Sequence[RecordedStep]],
        leader: Values,
        earlier: LinearPlan | None,
    ) -> LinearPlan:
        plants: list[FittedPlant] = []
        try:
            loops = {case: self.fit(own, earlier) for case, own in steps.items()}
            plants = [loop.described(case) for case, loop in loops.items()]
            require_close(loops.values())
            if earlier is None and any(loop.may_be_the_controller for loop in loops.values()):
                raise ValueError("the plant was not at rest, so one step does not show it")
            return {**self._design(list(loops.values()), leader, earlier), "plants": plants}
        except ValueError as error:
            is_blind = any(s.trace.effort is None for own in steps.values() for s in own)
            may_saturate = is_blind and self._spec.is_declared and not self._spec.effort_range
            hint = " (if the actuator saturates, give model.effort_range)" * may_saturate
            return {"problem": f"{error}{hint}", "plants": plants}

    def _design(
        self, loops: Sequence[FittedLoop], leader: Values, earlier: LinearPlan | None
    ) -> LinearPlan:
        derived = (
            earlier["derived"] if earlier else self._rig.derived or self.derive(self._rig, loops)
        )
        rig = self._rig.completed(derived)
        designer = LinearDesigner(
            rig, self._spec, [loop.model for loop in loops], self._start, self._require
        )
        seeds = [leader, *([earlier["proposal"]["parameters"]] if earlier else self._seeds)]
        design = designer.design(list(map(rig.space.named, seeds)), earlier is None)
        if not design.is_stable:
            raise ValueError("no parameters in range make the model's loop stable")
        proposal = _predicted_result(designer, design, loops)
        last = loops[0].recording.runs[-1][-1]
        way = float(last.response[-1]), float(last.setpoint[-1])
        stronger, ratio = designer.for_loads(design) or (None, 1.0)
        # A weak integral would long keep what the start has left in it. A strong one clears it.
        homing = stronger.parameters if stronger and not earlier else None
        is_news = stronger is not None and designer.goal != "setpoint"
        limits = {
            name: limit for name, limit in asdict(designer.limits).items() if 0 < limit < math.inf
        }
        return {
            "problem": None,
            "plants": [],
            "expected": proposal["grade"],
            "twin": loops[0].twin.as_stored(),
            "derived": dict(derived),
            "limits": limits,
            "given_up": designer.given_up + [WEAK_AGAINST_LOADS.format(ratio)] * is_news,
            "start": _predicted_result(designer, designer.assess(self._start), loops),
            "leader": _predicted_result(designer, designer.assess(rig.space.named(leader)), loops),
            "proposal": proposal,
            "homing": list(homing.values()) if homing else None,
            "trips_on_the_way": designer.trips_on_the_way(homing or design.parameters, way),
            "trial": self._trial(loops[0].recording, earlier) if earlier else None,
        }

    def _trial(self, recording: Recording, earlier: LinearPlan) -> TrialCurves | None:
        """The last step beside what the earlier plan predicted for it."""
        last, period = recording.runs[-1][-1], recording.period
        twin, count = LinearTwin.from_stored(earlier["twin"]), len(last.response)
        if (predicted := self.predict(twin, recording, count * period)) is None:
            return None
        rows = np.unique(np.linspace(0, min(count, len(predicted)) - 1, CURVE_POINTS).astype(int))
        return {
            "setpoint": float(last.setpoint[-1]),
            "time": _listed(rows * period),
            "measured": last.response[rows].tolist(),
            "predicted": predicted[rows].tolist(),
        }

    def derive(self, rig: Rig, loops: Sequence[FittedLoop], reach: float = REACH) -> dict[str, Any]:
        """What the rig file leaves to the plant: ranges, the hold, and requirements."""
        noise = max(loop.twin.noise for loop in loops)
        derived: dict[str, Any] = {}
        if not all(parameter.has_range for parameter in rig.space.parameters):
            ranges = derived_ranges(
                rig, self._spec, loops[0].model, self._start, self._accepted, reach
            )
            derived["parameters"] = ranges
        if rig.tables.quality.goal or rig.lacks_hold:
            derived["quality"] = band = derived_band(rig, noise)
            models = [loop.model for loop in loops]
            designer = LinearDesigner(rig.completed(derived), self._spec, models, self._start, None)
            if (
                steps := designer.predicted(designer.quickest().parameters, is_limited=False)
            ) is None:
                raise ValueError("no parameters in range make the model's loop stable")
            derived |= derived_requirements(rig, steps)
            derived["quality"] |= band
        return derived


def require_close(loops: Iterable[FittedLoop]) -> None:
    if (misfit := max(loop.misfit for loop in loops)) > WORST_MISFIT:
        raise ValueError(f"a linear model misses the steps by {misfit:.0%} of their range")


def _predicted_result(
    designer: LinearDesigner, design: Design, fitted: Sequence[FittedLoop]
) -> PredictedResult:
    steps = designer.predicted(design.parameters) or []
    figures = [
        {"grade": step.grade, "readings": {n: astuple(r) for n, r in step.readings.items()}}
        for step in steps
    ]
    robustness, curves = None, None
    if all(loop.is_stable for loop in design.loops):
        pairs = zip(design.loops, fitted, strict=True)
        worst, own = max(pairs, key=lambda pair: pair[0].worst_peaks[0])
        robustness, curves = robustness_of(worst, own.twin.noise), _curves(worst)
    return {
        "parameters": list(design.parameters.values()),
        "cost": None if design.excess or not steps else design.cost,
        "grade": grade_pass([step.grade for step in steps]) if steps else TRIPPED,
        "steps": figures,
        "robustness": robustness,
        "curves": curves,
    }


def predicted_pass(forecast: PredictedResult, rig: Rig) -> Pass:
    steps = rig.tables.experiment.steps
    grades = {
        step: StepGrade(*step, stored["grade"], readings, rig.quality.rules)
        for step, stored in zip(dict.fromkeys(steps), forecast["steps"], strict=False)
        for readings in [{name: Reading(*values) for name, values in stored["readings"].items()}]
    }
    tests = {index: grades[step] for index, step in enumerate(steps) if step in grades}
    return Pass(0, forecast["grade"], tests, bool(tests))


def robustness_of(loop: Loop, noise: float) -> Robustness:
    """The figures of a stable loop."""
    return cast(Robustness, {**loop.figures(noise), "source": "model"})


def _curves(loop: Loop) -> LoopCurves:
    plant, load = loop.plant, loop.load_response
    highest = min(50 * loop.pace, float(plant.omega[plant.is_followed][-1]))
    omega = np.geomspace(loop.pace / 50, highest, CURVE_POINTS)
    logarithm = np.log(np.abs(loop.rows[0]) + 1e-300) + 1j * np.unwrap(np.angle(loop.rows[0]))
    open_loop = np.interp(np.log(omega), np.log(plant.omega), logarithm)
    phases = np.degrees(open_loop.imag)
    phases -= 360 * np.round((np.interp(loop.pace, omega, phases) + 120) / 360)
    sizes = np.abs(load.values)
    count = min(int(1.2 * np.flatnonzero(sizes >= FADED * sizes.max())[-1]) + 2, len(sizes))
    rows = np.unique(np.linspace(0, count - 1, CURVE_POINTS).astype(int))
    return {
        "frequencies": _listed(omega / math.tau),
        "gains": _listed(open_loop.real * 20 / math.log(10)),
        "phases": _listed(phases),
        "load_time": _listed(load.time[rows]),
        "load_response": _listed(load.values[rows]),
    }


def _listed(values: Any) -> list[float]:
    return [significant(value, CURVE_DIGITS) for value in values]
