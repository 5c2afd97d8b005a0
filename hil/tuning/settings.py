"""What a run is told to do."""

from __future__ import annotations

from dataclasses import astuple, dataclass, field
from typing import Any

import numpy as np

import strategies
from fuzzy_quality.trace import Floats
from hil.errors import InputError
from hil.journal import Journal
from hil.rig.file import Rig
from hil.tuning.safe_region import first_spread

VERIFY = "verify"
"""In place of a strategy: there is no search, and `repeats` is the number of passes."""

MODEL_FREE, PLAIN, TWIN = "model-free", "plain", "twin"
# The stored keys, in the order of the fields. Earlier releases wrote some that mean nothing now.
_KEYS = (
    "strategy",
    "seed",
    "planned_steps",
    "cautious",
    "repeats",
    "options",
    "warm_start",
    "require",
)
_FORMER_KEYS = ("edition", "may_end_early")


@dataclass(frozen=True)
class Settings:
    """The choices of a run. `planned_steps` sizes the strategy, even if the run is extended."""

    strategy: str
    seed: int
    planned_steps: int
    cautious: bool
    repeats: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    warm_start: dict[str, Any] | None = None
    require: float | None = None
    """The grade that the user asks for, which outranks the defaults of a design."""

    @classmethod
    def from_stored(cls, journal: Journal) -> Settings:
        stored: dict[str, Any] = {"require": None, **journal.header["settings"]}
        for key in sorted(stored.keys() - {*_KEYS, *_FORMER_KEYS}):
            raise InputError(
                f"{journal.path}: it has the setting {key!r}, so it was made by a newer version; "
                "upgrade hil-tuner"
            )
        return cls(*(stored[key] for key in _KEYS))

    def as_stored(self) -> dict[str, Any]:
        return dict(zip(_KEYS, astuple(self), strict=True))

    @property
    def named_strategy(self) -> str | None:
        """The strategy that the user has named, unless that name stands for a method."""
        return None if self.strategy in ("auto", MODEL_FREE, TWIN) else self.strategy

    @property
    def slowness(self) -> float:
        """A named strategy searches more broadly than the default one, and so takes longer."""
        return 1.5 if self.named_strategy else 1.0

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
