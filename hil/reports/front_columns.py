"""The objectives of a stored front, made fit to be shown."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from hil.core.results import Estimate, Member, ObjectiveSummary


@dataclass(frozen=True)
class ObjectiveColumn:
    """One objective. `factor` takes its values to `unit`."""

    name: str
    unit: str
    factor: float

    @classmethod
    def of(cls, name: str, objective: ObjectiveSummary, front: Sequence[Member]) -> ObjectiveColumn:
        usual = median(member["objectives"][name]["value"] for member in front)
        if objective["unit"] == "s" and usual < 1:
            return cls(name, "ms", 1000.0)
        return cls(name, objective["unit"], 1.0)

    @property
    def heading(self) -> str:
        return f"{self.name} [{self.unit}]" if self.unit else self.name

    def text(self, estimate: Estimate | None, plus_minus: str = "+-") -> str:
        if estimate is None:
            return "-"
        value = self.factor * estimate["value"]
        decimals = max(2 - math.floor(math.log10(abs(value) or 1.0)), 0)
        if estimate["interval"] is None:
            return f"{value:.{decimals}f}"
        error = max(abs(self.factor * end - value) for end in estimate["interval"])
        # Upwards, so that an uncertain figure never looks exact.
        error = math.ceil(round(error * 10**decimals, 6)) / 10**decimals
        return f"{value:.{decimals}f} {plus_minus}{error:.{decimals}f}"
