"""The textbook process models. They are quick to build, because a fit builds thousands."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat

from plants.compiled import Floats
from plants.linear import LinearPlant


class LowOrder(LinearPlant):
    """A linear plant whose first state is its output less `offset`."""

    gain: float
    offset: float = 0.0

    @property
    def rest_output(self) -> float:
        return self.offset

    @abstractmethod
    def rates(self) -> list[list[float]]:
        """The rows of [A, B] in ẋ = A·x + B·effort, for a gain of one."""

    def state_at(self, effort: float, output: float) -> Floats:
        """The state at `output`, after `effort` has been held for a long time."""
        state = self.rest_state()
        state[0] = output - self.offset
        state[2 * int(self._constants[0]) + 1 :] = np.clip(effort, *self.effort_range)
        return state

    @cached_property
    def _constants(self) -> Floats:
        from scipy.linalg import expm

        rates = self.rates()
        system = expm(np.array([*rates, [0.0] * len(rates[0])]) * self.sample_period)
        system[:, -1] *= self.gain
        system[-1] = 0.0
        system[-1, 0] = 1.0
        return self._packed(system)


class FirstOrder(LowOrder):
    """offset + gain/(time_constant·s + 1)"""

    time_constant: PositiveFloat

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array([self.gain]), np.array([self.time_constant, 1.0])

    def rates(self) -> list[list[float]]:
        return [[-1 / self.time_constant, 1 / self.time_constant]]


class SecondOrder(LowOrder):
    """offset + gain·ω²·(lead·s + 1)/(s² + 2·damping·ω·s + ω²), with ω in rad/s.

    With a negative `lead`, the output first moves the wrong way.
    """

    natural_frequency: PositiveFloat
    damping: NonNegativeFloat
    lead: float = 0.0

    def polynomials(self) -> tuple[Floats, Floats]:
        omega = self.natural_frequency
        numerator = self.gain * np.array([self.lead, 1.0])
        return numerator, np.array([omega**-2, 2 * self.damping / omega, 1.0])

    def rates(self) -> list[list[float]]:
        omega, drag = self.natural_frequency, 2 * self.damping
        direct = self.lead * omega**2
        return [[0.0, omega, direct], [-omega, -drag * omega, omega - drag * direct]]


class Unstable(LowOrder):
    """offset + gain/((1 - growth_time·s)·(lag·s + 1)). Left alone, it runs away from its rest."""

    growth_time: PositiveFloat
    lag: PositiveFloat

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array([self.gain]), np.convolve([-self.growth_time, 1.0], [self.lag, 1.0])

    def rates(self) -> list[list[float]]:
        # The states: the output, and its rate of change times the growth time.
        growth, quickness = 1 / self.growth_time, 1 / self.lag
        return [[0.0, growth, 0.0], [quickness, growth - quickness, -quickness]]


class Integrating(LowOrder):
    """offset + gain/(s·(lag·s + 1)) on the effort less `balance`, which holds the output still."""

    lag: PositiveFloat
    balance: float = 0.0

    def polynomials(self) -> tuple[Floats, Floats]:
        return np.array([self.gain]), np.array([self.lag, 1.0, 0.0])

    def rates(self) -> list[list[float]]:
        # The states: the output, its rate of change, and the constant pull of the load.
        quickness = 1 / self.lag
        return [[0.0, 1.0, 0.0, 0.0], [0.0, -quickness, -quickness, quickness], [0.0] * 4]

    def rest_state(self) -> Floats:
        state = super().rest_state()
        state[2] = self.gain * self.balance
        return state
