"""Chooses the kind of search for a run."""

from __future__ import annotations

from dataclasses import replace

import strategies
from hil.errors import InputError
from hil.loop.front.search import FrontSearch
from hil.loop.front.strategy import strategy_for
from hil.loop.guided.search import GuidedSearch
from hil.loop.search import Search
from hil.loop.settings import Settings
from hil.rig.complaints import advice
from hil.rig.file import Rig

# The models look at too few points to say much about more parameters than this.
MOST_GUIDED = 48
TWIN_ADVICE = "the rig file has a [model], so --strategy twin may need far fewer steps"


def search_class(settings: Settings, rig: Rig) -> type[Search]:
    if rig.objectives:
        return FrontSearch
    if settings.strategy == "twin":
        from hil.twin.search import TwinSearch  # only here, as fitting loads much of scipy

        return TwinSearch
    is_guided = settings.edition > 1 and len(rig.space.names) <= MOST_GUIDED
    return GuidedSearch if settings.strategy == "auto" and is_guided else Search


def suits_twin(rig: Rig) -> bool:
    """Whether the rig file leaves the strategy open, and has what `twin` needs."""
    model, is_open = rig.tables.model, "strategy" not in rig.tables.search.model_fields_set
    return is_open and not rig.objectives and model is not None and model.controller is not None


def check_search(settings: Settings, rig: Rig) -> None:
    """A wrong name, option or model must cost neither a step nor a run file."""
    if settings.strategy not in (known := [*strategies.names(), "twin"]):
        problem = f"unknown strategy {settings.strategy!r}"
        raise InputError(f"{rig.name}: search: {problem}; {advice(str(settings.strategy), known)}")
    name = strategy_for(rig, settings.strategy, settings.planned_passes(rig))
    if name == "twin":
        from hil.twin.blueprint import blueprint_of

        blueprint_of(rig)
    replace(settings, strategy="auto" if name == "twin" else name).make_strategy(rig, None)
