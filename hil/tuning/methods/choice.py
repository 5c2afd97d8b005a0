"""Chooses the method of a run. `auto` is no method itself: it only stands for this choice."""

from __future__ import annotations

from dataclasses import replace

import strategies
from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.file import Rig
from hil.tuning.methods.front import FrontMethod, strategy_for
from hil.tuning.methods.model_free import MOST_PARAMETERS, ModelFreeMethod
from hil.tuning.methods.plain import PlainMethod
from hil.tuning.search import Method, RunContext
from hil.tuning.settings import Settings

MODEL_FREE, TWIN = "model-free", "twin"
TWIN_ADVICE = "the rig file has a [model], so --strategy twin may need far fewer steps"


def make_method(context: RunContext) -> Method:
    rig, name = context.evaluator.rig, context.settings.strategy
    if rig.objectives:
        return FrontMethod(context)
    if name == "auto" and len(rig.space.names) <= MOST_PARAMETERS:
        name = MODEL_FREE
    if name == TWIN:
        # Only here, as fitting loads much of scipy.
        from hil.tuning.methods.twin.method import TwinMethod

        return TwinMethod(context)
    return ModelFreeMethod(context) if name == MODEL_FREE else PlainMethod(context)


def suits_twin(rig: Rig) -> bool:
    """Whether the rig file leaves the strategy open, and has what `twin` needs."""
    model, is_open = rig.tables.model, "strategy" not in rig.tables.search.model_fields_set
    return is_open and not rig.objectives and model is not None and model.controller is not None


def check_search(settings: Settings, rig: Rig) -> None:
    """A wrong name, option or model must cost neither a step nor a run file."""
    if (name := settings.strategy) not in (known := [*strategies.names(), MODEL_FREE, TWIN]):
        problem = f"unknown strategy {name!r}"
        raise InputError(f"{rig.name}: search: {problem}; {advice(str(name), known)}")
    if rig.objectives:
        name = strategy_for(rig, name, settings.planned_passes(rig))
    if name == TWIN:
        from hil.tuning.methods.twin.model_spec import model_spec

        model_spec(rig)
    # Both take the options of the library's `auto`.
    replace(settings, strategy="auto" if name in (MODEL_FREE, TWIN) else name).make_strategy(
        rig, None
    )
