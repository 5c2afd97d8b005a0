"""The families of low-order linear plants, each with dead time and an operating point."""

from __future__ import annotations

import math
from collections.abc import Sequence
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from plants.base import Plant
from plants.compiled import Floats
from plants.fitting.family import OPERATING_POINT, ModelStructure, Range, operating_unit
from plants.fitting.initial_estimates import InitialEstimate, initial_estimates
from plants.fitting.record import Record
from plants.linear import MOST_DELAY_SAMPLES
from plants.low_order import FirstOrder, Integrating, LowOrder, SecondOrder, Unstable

# Far above this gain, asinh is a logarithm that keeps the sign.
_LEAST_GAIN = 1e-18
_SLOWEST = 1e7

_GAIN = (-110.0, 110.0)
_LAG = (math.log(0.05), math.log(_SLOWEST))
_DEAD_TIME = (0.0, math.log(MOST_DELAY_SAMPLES))


class _Linear(ModelStructure):
    """Theta holds the gain first, and the dead time and the operating point last."""

    linear = True
    order: ClassVar[int]

    def state_at(self, plant: Plant, effort: float, output: float) -> Floats:
        assert isinstance(plant, LowOrder)
        return plant.state_at(effort, output)

    def nudges(self, plant: Plant, size: int) -> Floats:
        assert isinstance(plant, LowOrder)
        return np.eye(self.order, size) * abs(plant.gain) * operating_unit(plant.effort_range)

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats:
        raised = theta.copy()
        raised[-1] += rise / (_gain(theta[0]) * operating_unit(effort_range))
        return raised

    def _theta(
        self, gain: float, shape: list[float], estimate: InitialEstimate, point: float
    ) -> Floats:
        logs = [math.log(value) for value in shape]
        return self.clipped(
            [math.asinh(gain / _LEAST_GAIN), *logs, math.log1p(estimate.delay), point]
        )


class FirstOrderFamily(_Linear):
    """One lag."""

    name = "first-order"
    order = 1
    limits = MappingProxyType(
        {
            "gain": _GAIN,
            "time_constant": _LAG,
            "dead_time": _DEAD_TIME,
            "offset": OPERATING_POINT,
        }
    )

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        gain, lag, delay, point = self.clipped(theta).tolist()
        return FirstOrder(
            time_constant=math.exp(lag) * sample_period,
            **_shared(gain, delay, point, sample_period, effort_range),
        )

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        return [
            self._theta(estimate.push / rate, [1 / rate], estimate, estimate.point(effort_range))
            for estimate in initial_estimates(records, 1)
            for rate in [_size(estimate.rates[0])]
        ]

    def memory(self, theta: Floats) -> float:
        return math.exp(theta[1]) + math.exp(theta[2])


class SecondOrderFamily(_Linear):
    """Two lags, or a resonance."""

    name = "second-order"
    order = 2
    limits = MappingProxyType(
        {
            "gain": _GAIN,
            "natural_frequency": (-math.log(_SLOWEST), math.log(3.0)),
            "damping": (math.log(1e-3), math.log(300.0)),
            "dead_time": _DEAD_TIME,
            "offset": OPERATING_POINT,
        }
    )

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        gain, frequency, damping, delay, point = self.clipped(theta).tolist()
        return SecondOrder(
            natural_frequency=math.exp(frequency) / sample_period,
            damping=math.exp(damping),
            **_shared(gain, delay, point, sample_period, effort_range),
        )

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        return [
            self._theta(gain, [frequency, damping], estimate, estimate.point(effort_range))
            for estimate in initial_estimates(records, 2)
            for gain, frequency, damping in [oscillator(estimate)]
        ]

    def memory(self, theta: Floats) -> float:
        return max(2 * math.exp(theta[2]), 1.0) * math.exp(-theta[1]) + math.exp(theta[3])


class LeadFamily(SecondOrderFamily):
    """With a zero: an inverse response, or a quick part and a slow part side by side."""

    name = "second-order-lead"
    limits = MappingProxyType({"lead": (-8.0, 8.0), **SecondOrderFamily.limits})

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        theta = self.clipped(theta)
        plain = _PLAIN.plant(theta[1:], sample_period, effort_range)
        lead = math.sinh(theta[0]) * math.exp(-theta[2]) * sample_period
        return plain.model_copy(update={"lead": lead})

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        # A zero on the wrong side looks like dead time to a model that has none.
        return [
            np.array([lead, *guess[:3], guess[3] * delayed, guess[4]])
            for guess in _PLAIN.guesses(records, effort_range)
            for lead, delayed in ((0.0, 1.0), (0.7, 1.0), (-0.4, 0.8), (-1.0, 0.0))
        ]

    def memory(self, theta: Floats) -> float:
        return _PLAIN.memory(theta[1:])

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats:
        return np.append(theta[0], _PLAIN.raised(theta[1:], rise, effort_range))


_PLAIN = SecondOrderFamily()


class IntegratingFamily(_Linear):
    """An integrator and a lag."""

    name = "integrating"
    order = 2
    limits = MappingProxyType(
        {
            "gain": _GAIN,
            "lag": _LAG,
            "dead_time": _DEAD_TIME,
            "balance": OPERATING_POINT,
        }
    )

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        gain, lag, delay, point = self.clipped(theta).tolist()
        return Integrating(
            sample_period=sample_period,
            effort_range=effort_range,
            gain=_gain(gain) / sample_period,
            lag=math.exp(lag) * sample_period,
            dead_time=math.expm1(delay) * sample_period,
            balance=operating_unit(effort_range) * point,
        )

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        mean = float(np.concatenate([record.effort for record in records]).mean())
        return [
            self._theta(estimate.push / rate, [1 / rate], estimate, point)
            for estimate in initial_estimates(records, 2)
            for rate in [_size(estimate.rates[1])]
            for point in (-estimate.point(effort_range), mean / operating_unit(effort_range))
        ]

    def memory(self, theta: Floats) -> float:
        return math.exp(theta[1]) + math.exp(theta[2])

    def nudges(self, plant: Plant, size: int) -> Floats:
        assert isinstance(plant, Integrating)
        nudges = super().nudges(plant, size)
        nudges[0] *= plant.lag
        return nudges

    def raised(self, theta: Floats, rise: float, effort_range: Range) -> Floats:
        return theta


class UnstableFamily(_Linear):
    """A pole that grows, and a lag."""

    name = "unstable"
    order = 2
    limits = MappingProxyType(
        {
            "gain": _GAIN,
            "growth_time": (math.log(3.0), _LAG[1]),
            "lag": _LAG,
            "dead_time": _DEAD_TIME,
            "offset": OPERATING_POINT,
        }
    )

    def plant(self, theta: Floats, sample_period: float, effort_range: Range) -> Plant:
        gain, growth, lag, delay, point = self.clipped(theta).tolist()
        return Unstable(
            growth_time=math.exp(growth) * sample_period,
            lag=math.exp(lag) * sample_period,
            **_shared(gain, delay, point, sample_period, effort_range),
        )

    def guesses(self, records: Sequence[Record], effort_range: Range) -> list[Floats]:
        return [
            self._theta(
                -estimate.push / (growth * rate),
                [1 / growth, 1 / rate],
                estimate,
                estimate.point(effort_range),
            )
            for estimate in initial_estimates(records, 2)
            for growth, rate in [map(_size, sorted(estimate.rates, key=lambda one: one.real))]
        ]

    def memory(self, theta: Floats) -> float:
        return math.exp(theta[1]) + math.exp(theta[3])


def oscillator(estimate: InitialEstimate) -> tuple[float, float, float]:
    """The gain, natural frequency and damping of an estimate of second order, made stable."""
    square = _size(estimate.rates[0]) * _size(estimate.rates[1])
    drag = sum(abs(rate.real) for rate in estimate.rates)
    return estimate.push / square, math.sqrt(square), max(drag / (2 * math.sqrt(square)), 0.01)


def _shared(
    gain: float, delay: float, point: float, period: float, effort_range: Range
) -> dict[str, Any]:
    """The constants of a plant with an offset, from those entries of theta that all have."""
    return {
        "sample_period": period,
        "effort_range": effort_range,
        "gain": _gain(gain),
        "dead_time": math.expm1(delay) * period,
        "offset": _gain(gain) * operating_unit(effort_range) * point,
    }


def _gain(entry: float) -> float:
    return _LEAST_GAIN * (math.sinh(entry) or 1.0)


def _size(rate: complex) -> float:
    return max(abs(rate), 1 / _SLOWEST)
