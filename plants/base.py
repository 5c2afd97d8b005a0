"""What a simulation needs from a plant and from a controller law."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Self

import numpy as np
from pydantic import BaseModel, ConfigDict, NonNegativeFloat, PositiveFloat, model_validator

from plants.compiled import Floats


class Plant(BaseModel, ABC):
    """A plant's constants, with those of its sensor and actuator. It holds no state."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    sample_period: PositiveFloat
    effort_range: tuple[float, float]
    noise: NonNegativeFloat = 0.0
    resolution: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check_effort_range(self) -> Self:
        if self.effort_range[0] >= self.effort_range[1]:
            raise ValueError("effort_range must be [lowest, highest]")
        return self

    @property
    def rest_output(self) -> float:
        """The output without any effort."""
        return 0.0

    @property
    def output_range(self) -> tuple[float, float] | None:
        """What the sensor can ever read, if the plant bounds it."""
        return None

    @property
    def is_compiled(self) -> bool:
        """If not, `advance` may be any Python function, and the whole loop runs in Python."""
        return True

    @property
    def further_inputs(self) -> Sequence[str]:
        """Inputs beside the effort. Each sample, they are put at the start of the state."""
        return ()

    @property
    def further_outputs(self) -> Sequence[str]:
        """Signals beside the response. `advance` leaves them in the state, after the inputs.

        The input `effort2` and the output `response2` make a second control loop, and so on.
        """
        return ()

    def drawn(self, rng: np.random.Generator) -> Self:
        """One unit of this kind of plant."""
        return self

    @abstractmethod
    def rest_state(self) -> Floats: ...

    @abstractmethod
    def constants(self, elapsed: float, rng: np.random.Generator) -> Floats:
        """What `advance` gets during a step that begins `elapsed` seconds into the run."""

    def without_saturation(self, constants: Floats) -> Floats:
        """Constants under which `advance` does not clip the effort, as a load is no part of it."""
        return constants

    @staticmethod
    @abstractmethod
    def advance(constants: Floats, state: Floats, effort: float) -> float:
        """Move `state` on by one sample and return the output. numba must be able to compile it."""


class Law(ABC):
    """A controller law for one sample period and one actuator. It holds no state."""

    has_own_limits = False
    """Whether it may limit the effort or its integral by itself, whatever `effort_range` says."""

    integral_place: int | None = None
    """Where its state holds a term that is added to the effort, if that need not be probed for."""

    further_inputs: Sequence[str] = ()
    """What it reads beside set point and reading: `setpoint_speed`, `setpoint_acceleration`, or
    any signal of the plant. Each sample, they are put at the start of the state."""

    def __init__(self, sample_period: float, effort_range: tuple[float, float]):
        self.sample_period = sample_period
        self.effort_range = effort_range

    @property
    @abstractmethod
    def defaults(self) -> Mapping[str, float]:
        """Every parameter, in the order in which `control` finds it among the constants."""

    @abstractmethod
    def rest_state(self, reading: float) -> Floats: ...

    def constants(self, parameters: Mapping[str, float]) -> Floats:
        """The sample period, the lowest and the highest effort, then the parameters."""
        values = [parameters[name] for name in self.defaults]
        return np.array([self.sample_period, *self.effort_range, *values], dtype=np.float64)

    @staticmethod
    @abstractmethod
    def control(constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        """Move `state` on by one sample and return the effort. numba must be able to compile it."""

    def respond(self, constants: Floats, state: Floats, setpoint: float, reading: float) -> float:
        """`control`, for a caller that is not compiled."""
        return self.control(constants, state, setpoint, reading)

    def efforts(
        self, parameters: Mapping[str, float], state: Floats, setpoint: Floats, response: Floats
    ) -> Floats:
        """What the law makes of recorded readings. It moves `state` on."""
        constants = self.constants({**self.defaults, **parameters})
        pairs = zip(setpoint.tolist(), response.tolist(), strict=True)
        return np.array([self.respond(constants, state, *pair) for pair in pairs])
