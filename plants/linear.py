"""Linear plants with dead time: any transfer function, a DC servo and a heater."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from plants.base import Plant
from plants.compiled import Floats

MOST_DELAY_SAMPLES = 10_000
MOST_COEFFICIENTS = 21
_HEADER = 5


class DelayedPlant(Plant):
    """A plant with dead time, which is interpolated between samples."""

    dead_time: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_dead_time(self) -> Self:
        if self.dead_time > MOST_DELAY_SAMPLES * self.sample_period:
            raise ValueError(f"dead_time is over {MOST_DELAY_SAMPLES} samples; raise sample_period")
        return self

    def without_saturation(self, constants: Floats) -> Floats:
        """Subclasses keep the effort's range as their fourth and fifth constant."""
        return np.concatenate([constants[:3], [-np.inf, np.inf], constants[5:]])


class LinearPlant(DelayedPlant):
    """A linear plant with one input and one output, exact at the samples for a held effort."""

    @abstractmethod
    def polynomials(self) -> tuple[Floats, Floats]:
        """Numerator and denominator in s, highest power first."""

    def rest_state(self) -> Floats:
        order, delay = int(self._constants[0]), int(self.dead_time / self.sample_period)
        return np.zeros(2 * order + 1 + delay + 2)

    def constants(self, elapsed: float, rng: np.random.Generator) -> Floats:
        return self._constants

    @cached_property
    def _constants(self) -> Floats:
        from scipy.linalg import expm  # scipy.signal would do all this, but is slow to import

        numerator, denominator = (np.trim_zeros(poly, "f") for poly in self.polynomials())
        # With time counted in samples and a unit gain, fast and slow plants are scaled alike.
        powers = self.sample_period ** np.arange(len(denominator))
        numerator, denominator = numerator * powers[-len(numerator) :], denominator * powers
        size = numerator[0] / denominator[0]
        if len(denominator) == 1:  # a pure gain, with the idle state that stored runs have
            return self._packed(np.diag([1.0, size]))
        numerator = np.pad(numerator / size, (len(denominator) - len(numerator), 0))
        numerator, denominator = numerator / denominator[0], denominator / denominator[0]
        # The controller canonical form. The last row and column stand for the held effort.
        rates = np.eye(len(denominator), k=-1)
        rates[0], rates[-1] = [*-denominator[1:], 1.0], 0.0
        system = expm(rates)
        system[-1] = size * np.append(numerator[1:] - numerator[0] * denominator[1:], numerator[0])
        return self._packed(system)

    def _packed(self, system: Floats) -> Floats:
        """The constants for `advance`, from the sampled system [[A, B], [C, D]]."""
        between = self.dead_time / self.sample_period % 1
        header = [len(system) - 1, between, self.rest_output, *self.effort_range]
        return np.concatenate([header, system.ravel()])

    @staticmethod
    def advance(constants: Floats, state: Floats, effort: float) -> float:
        # The state: x, room for the next x, the place of the newest effort, and a ring of efforts.
        order, between = int(constants[0]), constants[1]
        ring = 2 * order + 1
        length = len(state) - ring
        newest = int(state[ring - 1]) + 1
        newest = newest if newest < length else 0  # far quicker than the remainder of a division
        oldest = newest + 1 if newest + 1 < length else 0
        second = oldest + 1 if oldest + 1 < length else 0
        state[ring - 1] = newest
        state[ring + newest] = min(max(effort, constants[3]), constants[4])
        delayed = between * state[ring + oldest] + (1 - between) * state[ring + second]
        for row in range(order):
            first = _HEADER + row * (order + 1)
            total = constants[first + order] * delayed
            for column in range(order):
                total += constants[first + column] * state[column]
            state[order + row] = total
        first = _HEADER + order * (order + 1)
        output = constants[2] + constants[first + order] * delayed
        for row in range(order):
            state[row] = state[order + row]
            output += constants[first + row] * state[row]
        return float(output)


class TransferFunction(LinearPlant):
    """offset + numerator(s)/denominator(s), with the highest power of s first."""

    numerator: tuple[float, ...] = Field(max_length=MOST_COEFFICIENTS)
    denominator: tuple[float, ...] = Field(max_length=MOST_COEFFICIENTS)
    offset: float = 0.0

    @model_validator(mode="after")
    def _check_proper(self) -> Self:
        zeros, poles = (len(np.trim_zeros(poly, "f")) for poly in self.polynomials())
        if not zeros or not poles:
            raise ValueError("numerator and denominator each need a coefficient other than zero")
        if zeros > poles:
            raise ValueError("the numerator's degree must not exceed the denominator's")
        return self

    @property
    def rest_output(self) -> float:
        return self.offset

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array(self.numerator), np.array(self.denominator)


class Servo(LinearPlant):
    """A DC motor with its load: armature voltage in V to shaft angle in rad."""

    sample_period: PositiveFloat = 1e-3
    effort_range: tuple[float, float] = (-24.0, 24.0)
    noise: NonNegativeFloat = 5e-4
    resolution: NonNegativeFloat = 2.0**-11

    resistance: PositiveFloat = 2.0
    inductance: NonNegativeFloat = 4e-3
    motor_constant: PositiveFloat = 0.05
    inertia: PositiveFloat = 1e-4
    viscous_friction: NonNegativeFloat = 5e-5

    def polynomials(self) -> tuple[Floats, Floats]:
        load = np.convolve(
            [self.inertia, self.viscous_friction], [self.inductance, self.resistance]
        )
        speed = np.polyadd(load, [self.motor_constant**2])
        return np.array([self.motor_constant]), np.append(speed, 0.0)


class Heater(LinearPlant):
    """Heating power in % to the temperature in °C at a lagging sensor. It cannot cool."""

    sample_period: PositiveFloat = 1.0
    effort_range: tuple[float, float] = (0.0, 100.0)
    noise: NonNegativeFloat = 0.03
    resolution: NonNegativeFloat = 2.0**-7
    dead_time: NonNegativeFloat = 8.0

    gain: PositiveFloat = 1.0
    time_constant: PositiveFloat = 120.0
    sensor_lag: NonNegativeFloat = 15.0
    ambient: float = 20.0

    @property
    def rest_output(self) -> float:
        return self.ambient

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array([self.gain]), np.convolve([self.time_constant, 1], [self.sensor_lag, 1.0])
