"""Which strategy searches a rig's objectives."""

from __future__ import annotations

import numpy as np

import strategies
from hil.errors import InputError
from hil.rig.file import Rig
from strategies.checks import MULTI_OBJECTIVE

# A model saves passes while they are few. Later it mostly costs time on the computer.
MOST_PASSES_FOR_A_MODEL = 1500
# With 24, it found no better front than `pareto`, and tripped more than twice as often.
MOST_PARAMETERS_FOR_A_MODEL = 12


def strategy_for(rig: Rig, name: str, passes: int) -> str:
    """`name`, or what `auto` stands for. One that cannot weigh the objectives is refused."""
    if not rig.objectives:
        return name
    if name == "auto":
        is_small = len(rig.space.names) <= MOST_PARAMETERS_FOR_A_MODEL
        return "surrogate" if is_small and passes <= MOST_PASSES_FOR_A_MODEL else "pareto"
    if name == "twin" or not _may_suit(name, len(rig.space.names)):
        raise InputError(
            f"{rig.name}: the strategy {name} tunes one grade, but [objectives] asks for a "
            f"trade-off; choose from auto, {', '.join(MULTI_OBJECTIVE)}, or remove that table"
        )
    return name


def _may_suit(name: str, dimension: int) -> bool:
    try:
        return strategies.create(name, np.zeros(dimension), np.ones(dimension)).is_multi_objective
    except (ValueError, TypeError):  # making it with the rig file's options will tell what is wrong
        return True
