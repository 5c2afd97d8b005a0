"""A column on a clean time axis."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, hint
from hil.analysis.logs.table import Column


@dataclass(frozen=True, eq=False)
class Signal:
    """Finite values at strictly rising times, in seconds. `missing` counts the cells left out."""

    column: Column
    time: Floats
    values: Floats
    missing: int = 0

    @property
    def hint(self) -> Hint:
        return hint(self.column.name)

    @property
    def label(self) -> str:
        return self.column.label

    @property
    def is_constant(self) -> bool:
        return bool(self.values.min() == self.values.max())

    def between(self, start: float, end: float) -> Signal:
        """From `start` up to, but without, `end`."""
        rows = slice(*self.time.searchsorted([start, end]))
        return replace(self, time=self.time[rows], values=self.values[rows])

    def held_at(self, time: Floats) -> Floats:
        """Each value lasts until the next, as a command does."""
        return self.values[np.maximum(self.time.searchsorted(time, side="right") - 1, 0)]
