"""The fastest that the actuator can reach each step's target, on a fitted model."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from fuzzy_quality import Trace
from hil.core.records import Step
from hil.core.segments import Segment
from hil.core.wording import significant
from hil.errors import InputError, RigError
from hil.execution.evaluator import Evaluator
from hil.execution.interrupts import raise_if_interrupted
from hil.rig.file import Rig
from hil.tuning.methods.twin.model_spec import ModelSpec, model_spec
from hil.tuning.methods.twin.simulated.fitting import (
    SETTLING_HOLDS,
    WORST_MISFIT,
    ClosedLoopFitter,
    FittedPlant,
)
from hil.tuning.methods.twin.simulated.resampling import ResampledRuns
from plants import Simulation

# A set point this many steps away drives any law to its full effort at once.
FAR = 1e6
ADVICE = "give [quality] fastest, or a reach_time in seconds"

Curve = list[list[float]]
"""[step height, seconds] pairs."""


def fastest_reach(rig: Rig, spec: ModelSpec, model: FittedPlant) -> Curve:
    """Under full effort from rest. A step that is not reached in the hold counts as the hold."""
    experiment, resampled = rig.tables.experiment, model.resampled
    simulation, pairs = Simulation(model.estimate.plant(resampled.period), spec.law), []
    simulation.set_parameters(resampled.runs[-1][-1].parameters)
    for start, target in experiment.steps:
        simulation.rest()
        for _ in range(SETTLING_HOLDS):
            simulation.step(start, experiment.hold)
        played = simulation.step(start + FAR * (target - start), experiment.hold)
        graded = rig.quality.grade(Trace.even(played.period, played.response), start, target)
        pairs.append([abs(target - start), graded.readings["reach_time"].value or experiment.hold])
    return _slowest(pairs)


def find_fastest(evaluator: Evaluator) -> None:
    """Plays the levels ungraded with the starting parameters, and completes the rig from a fit."""
    rig, steps = evaluator.rig, list[Step]()
    experiment = rig.tables.experiment
    for level in (experiment.levels[0], *experiment.levels):
        steps += evaluator.home(evaluator.start, Segment.step(level, experiment.hold))
        if trip := next((step.played.trip for step in steps if step.played.trip), None):
            raise RigError(f"the starting parameters trip: {trip}; calm them, or {ADVICE}")
    if rig.tables.quality.lacks_fastest:  # a resumed run has its rig complete
        evaluator.devices.halt()  # nobody will watch them for a while
        by_case = ([step for step in steps if step.case == case] for case in rig.units)
        curve = _slowest(pair for own in by_case for pair in _fitted_curve(rig, own))
        evaluator.cursor.record_once("derived", derived := {"quality": {"fastest": curve}})
        evaluator.adopt(rig.completed(derived))
    evaluator.start_afresh()


def _fitted_curve(rig: Rig, steps: list[Step]) -> Curve:
    spec = model_spec(rig)
    try:
        # The fit scores only steps that have a place in the experiment.
        placed = [replace(step, position=0) for step in steps]
        resampled = ResampledRuns(placed, spec, rig.tables.experiment.hold)
        model = ClosedLoopFitter(rig, spec, resampled, raise_if_interrupted).best(
            None, is_thorough=True
        )
        if model.misfit > WORST_MISFIT:
            raise ValueError(f"it misses the steps by {model.misfit:.0%} of their height")
    except ValueError as error:
        problem = f"no model tells the fastest reach time ({error})"
        raise InputError(f"{rig.name}: {problem}; {ADVICE}") from None
    return fastest_reach(rig, spec, model)


def _slowest(pairs: Iterable[list[float]]) -> Curve:
    """The curve that has, for each height, the longest of these times."""
    by_height = dict(sorted((significant(height, 9), seconds) for height, seconds in pairs))
    return [[height, significant(seconds, 4)] for height, seconds in by_height.items()]
