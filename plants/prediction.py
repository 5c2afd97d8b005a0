"""Predicts what a law does to a linear model in time, with the limits of the actuator."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from plants.actuator import Actuator
from plants.base import Law
from plants.compiled import Floats, compiled
from plants.linear import TransferFunction
from plants.simulation import RUNAWAY, Samples
from plants.transfer import UNLIMITED, Lineariser, LinearModel


class Hold(NamedTuple):
    """A set point that is held for so many seconds, under these parameters of the law."""

    parameters: Mapping[str, float]
    setpoint: float
    seconds: float


def compile_for(law: type[Law]) -> Callable[..., None]:
    """The compiled loop of a prediction. The first call holds up all threads for a while."""
    from plants import kernel  # only here, as it loads numba

    code = compiled(TransferFunction.advance, 1).address, compiled(law.control, 2).address
    return partial(kernel.run_undelayed(), *code)


class Predictor:
    """Plays set points on a linear model under a law.

    `equilibrium` is an effort, and the response that it holds still. With an `actuator`, the plant
    gets its position in place of the effort.
    """

    def __init__(
        self,
        model: LinearModel,
        equilibrium: tuple[float, float],
        law: type[Law],
        effort_range: tuple[float, float],
        actuator: Actuator | None = None,
    ):
        self._actuator = actuator or Actuator()
        self._bounds = self._actuator.bounds(model.period)
        self._model, self._equilibrium, self._law = model, equilibrium, law
        self._controller = law(model.period, effort_range)
        self._plant = TransferFunction(
            numerator=model.numerator,
            denominator=model.denominator,
            dead_time=model.delay,
            sample_period=model.period,
            effort_range=UNLIMITED,
        )
        self._constants = self._plant.constants(0.0, np.random.default_rng(0))
        self._noise = np.empty(0)

    def effort_at(self, level: float) -> float:
        """The effort that holds the response at this level."""
        (effort, response), model = self._equilibrium, self._model
        return effort + (level - response) * model.denominator[-1] / model.numerator[-1]

    def play(self, level: float, holds: Sequence[Hold], noise: float = 0.0) -> list[Samples]:
        """From rest at `level`. The noise is the same in every call."""
        law, period, balance = self._controller, self._model.period, self.effort_at(level)
        constants = [law.constants({**law.defaults, **hold.parameters}) for hold in holds]
        resting = self._actuator.effort_for(balance)
        state = Lineariser(self._law, period, level, resting).rest_state(constants[0])
        run = partial(compile_for(self._law), self._constants, self._plant.rest_state())
        given, played = np.array([0.0, balance, level, 0.0, balance]), []
        for hold, own in zip(holds, constants, strict=True):
            given[0], count = hold.setpoint, max(round(hold.seconds / period), 2)
            response, effort = noise * self._unit_noise(count), np.empty(count)
            run(own, state, self._bounds, given, response, effort)
            has_run_away = not np.abs(response).max() < RUNAWAY
            played.append(Samples(period, response, effort, has_run_away))
        return played

    def _unit_noise(self, count: int) -> Floats:
        if len(self._noise) < count:
            self._noise = np.random.default_rng(0).normal(size=count)
        return self._noise[:count]
