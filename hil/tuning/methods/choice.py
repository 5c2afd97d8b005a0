"""Chooses the method of a run. `auto` is no method itself: it only stands for this choice."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

import strategies
from hil.errors import InputError
from hil.rig.file import Rig
from hil.rig.model import Model
from hil.rig.validation import advice
from hil.tuning.methods.decomposition import GradeDecomposition
from hil.tuning.methods.front import FrontMethod, strategy_for
from hil.tuning.methods.model_free import MOST_PARAMETERS, ModelFreeMethod, assisted
from hil.tuning.methods.plain import PlainMethod
from hil.tuning.search import Method, RunContext
from hil.tuning.settings import MODEL_FREE, PLAIN, TWIN, Settings
from plants.pid_forms import are_pid_entries

# The others are told measurements only: `cma`, whose assisted form is the default, the pattern
# searches, the strategies with models of their own, and plug-ins.
ASSISTED = (
    *("auto", "es", "es-alternating", "es-simultaneous", "es-hybrid"),
    *("bga", "competition", "ga", "islands"),
)


def method_of(settings: Settings, rig: Rig) -> str:
    """For one grade: the method that was asked for, or the one that needs the least rig time."""
    if settings.strategy in (MODEL_FREE, TWIN):
        return settings.strategy
    if rig.tables.search.method:
        return rig.tables.search.method
    if settings.strategy not in ASSISTED or len(rig.space.names) > MOST_PARAMETERS:
        return PLAIN
    if not _has_only_steps(rig):
        is_named = settings.named_strategy and not rig.declared_controller
        return TWIN if _has_measured_design(rig) and not is_named else MODEL_FREE
    if rig.declared_controller not in (None, "pid"):
        return TWIN
    return TWIN if settings.named_strategy is None and _may_be_a_pid(rig) else MODEL_FREE


def make_method(context: RunContext) -> Method:
    if context.evaluator.rig.objectives:
        return FrontMethod(context)
    if (method := method_of(context.settings, context.evaluator.rig)) == TWIN:
        # Only here, as fitting loads much of scipy.
        from hil.tuning.methods.twin.linear.rounds import LinearTwinMethod
        from hil.tuning.methods.twin.measured.rounds import MeasuredTwinMethod
        from hil.tuning.methods.twin.simulated.rounds import SimulatedTwinMethod

        if _has_measured_design(context.evaluator.rig):
            return MeasuredTwinMethod(context)
        if is_designed(context.settings, context.evaluator.rig):
            return LinearTwinMethod(context)
        return SimulatedTwinMethod(context)
    return ModelFreeMethod(context) if method == MODEL_FREE else PlainMethod(context)


def is_designed(settings: Settings, rig: Rig) -> bool:
    """Whether `twin` designs on a linear model, in place of a search on a simulation."""
    model = rig.tables.model or Model()
    if settings.named_strategy or model.plant == "valve" or not _has_only_steps(rig):
        return False
    if model.controller in (None, "pid"):
        return True
    from hil.tuning.methods.twin.model_spec import model_spec

    return all(p.has_range for p in rig.space.parameters) and model_spec(rig).is_linear(rig)


def _has_measured_design(rig: Rig) -> bool:
    """Whether the rig has one loop, and a margins test."""
    has_margins = any(test.analysis.kind == "margins" for test in rig.tests)
    return has_margins and not (rig.cases or rig.tables.loops or rig.missing)


def designs_on_steps(settings: Settings, rig: Rig) -> bool:
    """Whether the method needs only a few steps, and works out ranges and hold if need be."""
    return not rig.objectives and method_of(settings, rig) == TWIN and is_designed(settings, rig)


def has_linear_model(rig: Rig) -> bool:
    """Whether a linear model can be fitted to the rig's steps, whichever method would tune it."""
    return _may_be_a_pid(rig) and is_designed(Settings("auto", 0, 0, False), rig)


def _can_find_fastest(rig: Rig) -> bool:
    """Gentle steps do not show the actuator's limits, so those must be given."""
    model, quality = rig.tables.model or Model(), rig.tables.quality
    is_known = (model.controller or model.form) and model.effort_range
    return bool(quality.lacks_fastest and is_known and not (rig.missing or quality.goal))


def _has_only_steps(rig: Rig) -> bool:
    return all(test.position is not None for test in rig.tests)


def _may_be_a_pid(rig: Rig) -> bool:
    """Whether it is declared one, or each parameter is named like another entry of one."""
    model = rig.tables.model or Model()
    names = [model.names.get(name, name) for name in rig.space.names]
    return bool(model.controller or model.form) or are_pid_entries(names)


def check_search(settings: Settings, rig: Rig) -> None:
    """A wrong name, option or model must cost neither a step nor a run file."""
    if (name := settings.strategy) not in (known := [*strategies.names(), MODEL_FREE, TWIN]):
        problem = f"unknown strategy {name!r}"
        raise InputError(f"{rig.name}: search: {problem}; {advice(str(name), known)}")
    if _can_find_fastest(rig):
        from hil.tuning.methods.twin.model_spec import model_spec

        model_spec(rig)
    elif rig.tables.quality.lacks_fastest or not designs_on_steps(settings, rig):
        rig.require_complete()
    if rig.objectives:
        name = strategy_for(rig, name, settings.planned_passes(rig))
        replace(settings, strategy=name).make_strategy(rig, None)
        return
    # Without a named strategy, the options are those of the library's `auto`.
    replace(settings, strategy=settings.named_strategy or "auto").make_strategy(rig, None)
    if (method := method_of(settings, rig)) != PLAIN:
        assisted(settings, rig, GradeDecomposition(rig), np.full(len(rig.space.names), 0.5))
    if method == TWIN:
        from hil.tuning.methods.twin.model_spec import model_spec

        if not (_has_only_steps(rig) or _has_measured_design(rig)):
            raise InputError(
                f"{rig.name}: beside steps, twin serves only one loop with a margins test; "
                "use the strategy auto"
            )
        if _has_only_steps(rig) or rig.declared_controller:
            model_spec(rig)
