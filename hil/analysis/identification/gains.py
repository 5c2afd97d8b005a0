"""Suggests PID gains, by the design that `hil tune` uses, and grades them on the model."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from fuzzy_quality import Trace
from hil.analysis.campaigns.grading import grade_afresh, open_evaluator
from hil.analysis.identification.dry_rig import DryRig, TomlTable, constants_of
from hil.analysis.identification.model import FittedModel
from hil.analysis.identification.rig_text import rig_text
from hil.core.records import Event, Step
from hil.core.results import Robustness
from hil.core.wording import significant
from hil.rig.file import Rig, parse_rig
from hil.tuning.methods.twin.linear.derivation import derived_ranges, derived_requirements
from hil.tuning.methods.twin.linear.design import LinearDesigner
from hil.tuning.methods.twin.linear.fitting import LinearTwin, LoopModel
from hil.tuning.methods.twin.linear.planner import robustness_of
from hil.tuning.methods.twin.model_spec import model_spec
from plants import Pid, Plant
from plants.design import USUAL_PEAK
from plants.fitting import Fit
from plants.loop import Loop, PlantResponse
from plants.pid_forms import PidForm
from plants.transfer import Lineariser, LinearModel, UncertainModel

# The rig file lets each gain range this factor around its suggestion.
RANGE_FACTOR = 10.0
# Where a log cannot show the dead time, the gains also suit this share of the apparent delay more.
HIDDEN_DELAY = 0.25
_FRESH_PASSES = 5

SimulatedSteps = Sequence[tuple[Trace, float]]
"""Steps with their set points."""


@dataclass(frozen=True)
class Suggestion:
    """Suggested gains, with their grades in simulation.

    `worst_grade` is the worst on the refitted models, and `present_grade` is that of `--pid`.
    """

    gains: Mapping[str, float]
    parameters: Mapping[str, TomlTable]
    grade: float
    worst_grade: float
    present_grade: float | None
    robustness: Robustness
    played: SimulatedSteps
    given_up: Sequence[str]
    dry_rig: DryRig
    """With the requirements that follow from the gains, if they were designed for a goal."""

    @property
    def sensitivity(self) -> float:
        return self.robustness["peak_sensitivity"]


def suggest_gains(
    model: FittedModel, dry: DryRig, present: Mapping[str, float] | None
) -> Suggestion | None:
    """Designs gains on the model. Returns None if none within the ranges make the loop stable."""
    plants = [_with_fit(dry, model, refit).plant for refit in model.validated.refits]
    loop = _loop_model(model, dry, plants)
    rig = _rig(dry, dry.parameters or {"kp": {}, "ki": {}, "kd": {}})
    spec, start = model_spec(rig), dict.fromkeys(rig.space.names, 0.0)
    rig = rig.completed({"parameters": derived_ranges(rig, spec, loop, start, {})})
    stated = rig.tables.robustness
    usual = stated.model_copy(update={"peak_sensitivity": stated.peak_sensitivity or USUAL_PEAK})
    rig = replace(rig, tables=rig.tables.model_copy(update={"robustness": usual}))
    designer = LinearDesigner(rig, spec, [loop], None, None)
    if not (design := designer.design([], is_first=True)).is_stable:
        return None
    if rig.tables.quality.goal and (steps := designer.predicted(design.parameters)):
        quality = dry.tables["quality"] | derived_requirements(rig, steps)["quality"]
        dry = replace(dry, tables={**dry.tables, "quality": quality})
    refits = [_with_fit(dry, model, refit) for refit in model.validated.refits]
    gains = {**Pid(loop.twin.model.period, (0, 1)).defaults, **dry.presets, **design.parameters}
    robustness = robustness_of(design.loops[0], loop.twin.noise)
    if present is not None:
        before = Loop(loop.response, loop.linearise(present))
        robustness["before"] = robustness_of(before, loop.twin.noise) if before.is_stable else None
    played: list[tuple[Trace, float]] = []
    grade = _grade(dry, gains, played)
    starts = {
        name: {**table, "start": gains[name]} for name, table in (dry.parameters or {}).items()
    }
    return Suggestion(
        gains,
        starts or _ranges_around(gains, dry.time_scale),
        grade,
        max([grade, *(_grade(refit, gains, []) for refit in refits)]),
        None if present is None else _grade(dry, present, []),
        robustness,
        played[: len(rig.tests)],
        designer.given_up,
        dry,
    )


def _loop_model(model: FittedModel, dry: DryRig, refits: Sequence[Plant]) -> LoopModel:
    """The dry run's plant, with all that the data leave open about it."""
    fit, plant = model.fit, dry.plant
    nominal = LinearModel.of(plant)

    def linear(theta: np.ndarray) -> LinearModel:
        moved = fit.family.plant(theta, model.data.period, model.data.effort_range)
        return LinearModel.of(moved.model_copy(update={"sample_period": nominal.period}))

    variances, axes = np.linalg.eigh(fit.covariance)
    steps = (axes * np.sqrt(np.abs(variances))).T * UncertainModel.DEVIATION
    others = list(map(LinearModel.of, refits))
    least = model.gains[0] / model.gains[1] if model.gains else 1.0
    if least != 1:
        others.append(nominal.scaled(least))
    if model.data.hides_dead_time:
        hidden = HIDDEN_DELAY * model.apparent_delay + 2 * model.data.period
        others.append(replace(nominal, delay=nominal.delay + hidden))
    deviations = [linear(fit.theta + step) for step in steps]
    response = PlantResponse(UncertainModel(linear(fit.theta), deviations, others))
    level = dry.tables["experiment"]["levels"][0]
    equilibrium = (plant.balance, level) if hasattr(plant, "balance") else (0.0, plant.rest_output)
    noise = math.hypot(plant.noise, plant.resolution / math.sqrt(12))
    twin = LinearTwin(nominal, equilibrium, (1.0, 1.0), PidForm(), noise)
    span = float(np.ptp(plant.effort_range))
    return LoopModel(twin, response, Pid, Lineariser(Pid, nominal.period), plant.effort_range, span)


def _with_fit(dry: DryRig, model: FittedModel, fit: Fit) -> DryRig:
    period, first = dry.constants["sample_period"], dry.tables["experiment"]["levels"][0]
    return replace(dry, constants=constants_of(fit, model, period, first))


def _rig(dry: DryRig, parameters: Mapping[str, TomlTable]) -> Rig:
    return parse_rig(rig_text(dry.document(parameters), []), "the rig for dry runs", Path())


def _grade(dry: DryRig, gains: Mapping[str, float], played: list[tuple[Trace, float]]) -> float:
    def hear(record: Step | Event) -> None:
        if isinstance(record, Step) and record.grade is not None:
            played.append((record.played.trace, record.target))

    around = {
        n: {"min": v - abs(v) - 1, "max": v + abs(v) + 1, "start": v} for n, v in gains.items()
    }
    with open_evaluator(_rig(replace(dry, presets={}), around), 1, listener=hear) as evaluator:
        values = evaluator.start.values
        return grade_afresh(evaluator, values, lambda grades: len(grades) >= _FRESH_PASSES).grade


def _ranges_around(gains: Mapping[str, float], time_scale: float) -> dict[str, TomlTable]:
    """A range around each gain. One that is next to nothing still gets room to matter."""
    kp, ranges = abs(gains["kp"]), {}
    for name, telling in {"kp": kp, "ki": kp / time_scale, "kd": kp * time_scale / 4}.items():
        gain = gains[name]
        sizes = abs(gain) / RANGE_FACTOR, max(abs(gain) * RANGE_FACTOR, telling)
        low, high = sorted(significant(math.copysign(size, gains["kp"]), 3) for size in sizes)
        scale = {"scale": "log"} if low > 0 else {}
        ranges[name] = {"min": low, "max": high, **scale, "start": gain}
    return ranges
