"""The parameters to tune, and the map between them and the unit cube that strategies search."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from functools import cached_property
from typing import Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from fuzzy_quality.trace import Floats
from hil.core.device import LARGEST
from hil.rig.section import Section

Values = tuple[float, ...]
"""One value for each parameter, in the rig file's order."""

READ_BACK_TOLERANCE = 1e-4


class Parameter(Section):
    """One entry of `[parameters]`."""

    min: float = Field(default_factory=lambda: -LARGEST)
    max: float = Field(default_factory=lambda: LARGEST)
    scale: Literal["linear", "log"] = "linear"
    start: float | None = None
    step: PositiveFloat | None = None
    unit: str = ""
    group: str | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.min >= self.max:
            raise ValueError(f"min ({self.min:g}) must be below max ({self.max:g})")
        if max(-self.min, self.max) > LARGEST:
            raise ValueError(f"min and max must lie within ±{LARGEST:g}")
        if self.scale == "log" and self.min <= 0:
            raise ValueError('a log scale needs a min above zero; raise it or use scale = "linear"')
        if self.start is not None and not self.min <= self.start <= self.max:
            raise ValueError(f"start ({self.start:g}) must lie between min and max")
        if self.step is not None and self.step < 1 / LARGEST:
            raise ValueError(f"step must be at least {1 / LARGEST:g}; leave it out for no grid")
        if self.step is not None and self._multiples[0] >= self._multiples[1]:
            raise ValueError("fewer than two multiples of step lie between min and max; lower it")
        return self

    @property
    def has_range(self) -> bool:
        return {"min", "max"} <= self.model_fields_set

    def permitted(self, value: float) -> float:
        """The nearest value that is within the bounds and a multiple of the step."""
        if self.step is not None:
            fewest, most = self._multiples
            # Decimal, so that three steps of 0.1 are 0.3.
            value = float(min(max(round(value / self.step), fewest), most) * self._decimal_step)
        return min(max(value, self.min), self.max)

    def agrees(self, written: float, read: float) -> bool:
        """Whether a read-back confirms a write, given that devices round."""
        if self.step is not None:
            return abs(read - written) < max(self.step / 2, 1e-6 * abs(written))
        is_relative = self.scale == "log" or not self.has_range
        size = abs(written) if is_relative else max(abs(written), self.max - self.min)
        return abs(read - written) <= READ_BACK_TOLERANCE * size

    @cached_property
    def _decimal_step(self) -> Decimal:
        return Decimal(repr(self.step))

    @cached_property
    def _multiples(self) -> tuple[int, int]:
        low, high = (Decimal(repr(bound)) / self._decimal_step for bound in (self.min, self.max))
        return math.ceil(low), math.floor(high)


class Space:
    """The box of all parameters."""

    def __init__(self, parameters: Mapping[str, Parameter]):
        self.names = tuple(parameters)
        self.parameters = tuple(parameters.values())
        self._log = np.array([parameter.scale == "log" for parameter in self.parameters])
        self._least = np.array([parameter.min for parameter in self.parameters])
        self._most = np.array([parameter.max for parameter in self.parameters])
        self._origin = self._scaled(self._least)
        self._span = self._scaled(self._most) - self._origin
        self._stepped = [(i, p) for i, p in enumerate(self.parameters) if p.step is not None]

    def values(self, point: Floats) -> Values:
        """What to send for a point of the unit cube: never outside the bounds or off the grid."""
        if not np.isfinite(point).all():
            raise ValueError(f"the strategy proposed {point}")
        scaled = self._origin + self._span * point
        scaled[self._log] = np.exp(scaled[self._log])
        values: list[float] = np.minimum(np.maximum(scaled, self._least), self._most).tolist()
        for index, parameter in self._stepped:
            values[index] = parameter.permitted(values[index])
        return tuple(values)

    def point(self, values: Sequence[float]) -> Floats:
        return np.clip((self._scaled(np.array(values)) - self._origin) / self._span, 0.0, 1.0)

    def named(self, values: Sequence[float]) -> dict[str, float]:
        return dict(zip(self.names, values, strict=True))

    def _scaled(self, values: Floats) -> Floats:
        return np.where(self._log, np.log(np.where(self._log, values, 1.0)), values)
