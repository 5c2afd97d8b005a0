"""What a run is told to do."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

import strategies
from fuzzy_quality.trace import Floats
from hil.errors import InputError
from hil.loop.caution import first_spread
from hil.rig.file import Rig

# Raised when the search comes to choose other steps, so that stored runs still replay their way.
EDITION = 2


@dataclass(frozen=True)
class Settings:
    """Fixed when a run begins. `planned_steps` sizes the strategy, even if the run is extended."""

    strategy: str
    seed: int
    planned_steps: int
    cautious: bool
    repeats: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    warm_start: dict[str, Any] | None = None
    edition: int = 1
    may_end_early: bool = False
    """Nobody asked for the budget, so a search that is sure of its result need not use it up."""

    def planned_passes(self, rig: Rig) -> int:
        return max(self.planned_steps // rig.pass_cost, 1)

    def strategy_options(
        self, rig: Rig, start: Floats | None, spread: float | None = None
    ) -> dict[str, Any]:
        if self.cautious:
            spread = min(spread or 1.0, first_spread(len(rig.space.names)))
        return {
            "budget": max(self.planned_passes(rig) // (self.repeats or 1), 1),
            "spread": spread,
            "boundary": "reflect",
            "groups": [parameter.group for parameter in rig.space.parameters],
            **self.options,
            "x0": start,
        }

    def make_strategy(
        self, rig: Rig, start: Floats | None, spread: float | None = None
    ) -> strategies.Strategy:
        count, options = len(rig.space.names), self.strategy_options(rig, start, spread)
        try:
            return strategies.create(
                self.strategy, np.zeros(count), np.ones(count), self.seed, **options
            )
        except (ValueError, TypeError) as error:
            raise InputError(f"{rig.name}: search: {error}") from None
