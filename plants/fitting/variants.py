"""Families with something more to fit, for logs that tell little about their own signals."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import product

import numpy as np

from plants.base import Plant
from plants.compiled import Floats
from plants.fitting.family import OPERATING_POINT, ModelStructure, Range, operating_unit
from plants.fitting.record import Record
from plants.fitting.valve_family import ValveFamily


class _Extended(ModelStructure):
    """Theta is that of `inner`, followed by further entries."""

    def __init__(self, inner: ModelStructure, further: dict[str, Range]):
        self.inner, self.name, self.linear = inner, inner.name, inner.linear
        self.limits = {**inner.limits, **further}
        self._own = len(inner.limits)

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        return self.inner.plant(theta[: self._own], sample_period, effort_range)

    def memory(self, theta: Floats) -> float:
        return self.inner.memory(theta[: self._own])

    def state_at(self, plant: Plant, effort: float, output: float) -> Floats:
        return self.inner.state_at(plant, effort, output)

    def nudges(self, plant: Plant, size: int) -> Floats:
        return self.inner.nudges(plant, size)

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats | None:
        raised = self.inner.raised(theta[: self._own], rise, effort_range)
        return None if raised is None else np.append(raised, theta[self._own :])

    def level(self, theta: Floats, effort_range: Range) -> float:
        return self.inner.level(theta[: self._own], effort_range)

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        return self.inner.constants(theta[: self._own], period, effort_range)


class Saturating(_Extended):
    """The actuator gives out before the recorded demand does.

    The two entries are the shares of the range that are cut off below, and of the rest above.
    """

    def __init__(self, inner: ModelStructure):
        super().__init__(inner, {"lowest_effort": (0.0, 0.95), "highest_effort": (0.0, 0.95)})

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        narrowed = _narrowed(effort_range, *self.clipped(theta)[-2:].tolist())
        plant = super().plant(theta, sample_period, effort_range)
        return plant.model_copy(update={"effort_range": narrowed})

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        guesses = []
        for cuts in product((0.1, 0.45), repeat=2):
            low, high = _narrowed(effort_range, *cuts)
            clipped = [Record(effort.clip(low, high), response) for effort, response in records]
            guesses += [np.append(own, cuts) for own in self.inner.guesses(clipped, effort_range)]
        return guesses

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        low, high = self.plant(theta, period, effort_range).effort_range
        own = super().constants(theta, period, effort_range)
        return {**own, "lowest_effort": low, "highest_effort": high}


class Curved(_Extended):
    """A gain that changes exponentially with the effort, as that of an equal-percentage valve.

    The plant is the tangent at the steeper end of `seen`, the efforts that the records hold. The
    entry is the logarithm of the gain at their upper end over that at their lower end.
    """

    def __init__(self, inner: ModelStructure, seen: Range):
        super().__init__(inner, {"gain_ratio": (-6.0, 6.0)})
        self.seen = seen

    def acting(self, theta: Floats, effort: Floats, effort_range: Range) -> Floats:
        rate = (float(self.clipped(theta)[-1]) or 1e-9) / (self.seen[1] - self.seen[0])
        steepest = self.seen[rate > 0]
        return np.asarray(steepest + np.expm1(rate * (effort.clip(*self.seen) - steepest)) / rate)

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        guesses = []
        for entry in (-1.5, -0.4, 0.4, 1.5):
            theta = np.full(len(self.limits), entry)
            bent = [Record(self.acting(theta, u, effort_range), y) for u, y in records]
            guesses += [np.append(own, entry) for own in self.inner.guesses(bent, effort_range)]
        return guesses

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        return {**super().constants(theta, period, effort_range), "gain_ratio": math.exp(theta[-1])}


class OffsetValve(_Extended):
    """A valve whose sensor does not read zero without effort."""

    def __init__(self) -> None:
        super().__init__(ValveFamily(), {"offset": OPERATING_POINT})

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        effort, response = (
            float(np.nanmean(np.concatenate(values))) for values in zip(*records, strict=True)
        )
        return [
            np.append(own, (response / math.exp(own[0]) - effort) / operating_unit(effort_range))
            for own in self.inner.guesses(records, effort_range)
        ]

    def level(self, theta: Floats, effort_range: Range) -> float:
        return float(theta[-1]) * math.exp(theta[0]) * operating_unit(effort_range)

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats:
        shift = rise / (math.exp(theta[0]) * operating_unit(effort_range))
        return np.append(theta[:-1], theta[-1] + shift)

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        own = super().constants(theta, period, effort_range)
        return {**own, "offset": self.level(theta, effort_range)}


class EndStopped(_Extended):
    """A valve that runs into its end stops, of which the farthest reading is the first guess."""

    def __init__(self, inner: ModelStructure):
        super().__init__(inner, {"end_stop": (-40.0, 40.0)})

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        plant = super().plant(theta, sample_period, effort_range)
        return plant.model_copy(update={"end_stop": math.exp(self.clipped(theta)[-1])})

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        farthest = max(float(np.nanmax(np.abs(record.response))) for record in records)
        # The stop hides a part of the gain from a linear model.
        return [
            self.clipped([own[0] + hidden, *own[1:], math.log(farthest)])
            for own in self.inner.guesses(records, effort_range)
            for hidden in (0.0, 0.5)
        ]

    def constants(self, theta: Floats, period: float, effort_range: Range) -> dict[str, float]:
        return {**super().constants(theta, period, effort_range), "end_stop": math.exp(theta[-1])}


def _narrowed(effort_range: Range, below: float, above: float) -> Range:
    low, high = effort_range
    low += below * (high - low)
    return low, high - above * (high - low)
