"""Linear plants with several inputs and outputs: any state-space model, an axis, two heaters."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from plants.compiled import Floats
from plants.linear import DelayedPlant
from plants.wiring import check_names, is_of_a_loop

MOST_STATES = 200
_HEADER = 6


class System(NamedTuple):
    """[[A, B], [C, D]], and the names of its inputs and outputs."""

    matrix: Floats
    inputs: Sequence[str]
    outputs: Sequence[str]
    is_sampled: bool = False


class StateSpacePlant(DelayedPlant):
    """A linear plant with any inputs and outputs, exact at the samples for held inputs.

    Each response begins at `rest_output`.
    """

    @abstractmethod
    def system(self) -> System: ...

    @property
    def further_inputs(self) -> Sequence[str]:
        return [name for name in self.system().inputs if name != "effort"]

    @property
    def further_outputs(self) -> Sequence[str]:
        return [name for name in self.system().outputs if name != "response"]

    def rest_state(self) -> Floats:
        order, inputs, outputs = self._constants[:3].astype(int)
        offsets = self._constants[_HEADER + inputs : _HEADER + inputs + outputs]
        ring = inputs * (int(self.dead_time / self.sample_period) + 2)
        rest = np.zeros(2 * order + inputs + 1 + ring)
        return np.concatenate([np.zeros(inputs - 1), offsets[1:], rest])

    def constants(self, elapsed: float, rng: np.random.Generator) -> Floats:
        return self._constants

    @cached_property
    def _constants(self) -> Floats:
        """The header, which inputs are efforts, the outputs at rest, and the sampled system."""
        from scipy.linalg import expm

        matrix, inputs, outputs, is_sampled = self.system()
        order, matrix = len(matrix) - len(outputs), matrix.copy()
        if not is_sampled:
            rates = np.vstack([matrix[:order], np.zeros((len(inputs), matrix.shape[1]))])
            with np.errstate(all="ignore"):
                matrix[:order] = expm(rates * self.sample_period)[:order]
        if not np.isfinite(matrix).all():
            raise ValueError("the plant runs away within one sample; check a and sample_period")
        taken, given = ["effort", *self.further_inputs], ["response", *self.further_outputs]
        rows = [*range(order), *(order + outputs.index(name) for name in given)]
        columns = [*range(order), *(order + inputs.index(name) for name in taken)]
        return np.array(
            [
                *(order, len(taken), len(given), *self.effort_range),
                self.dead_time / self.sample_period % 1,
                *(is_of_a_loop(name, "effort") for name in taken),
                *(self.rest_output * is_of_a_loop(name, "response") for name in given),
                *matrix[rows][:, columns].ravel(),
            ]
        )

    @staticmethod
    def advance(constants: Floats, state: Floats, effort: float) -> float:
        # The state: further inputs and outputs, x, the inputs as they act, room for the next x,
        # the place of the newest efforts, and a ring of those.
        order, inputs, outputs = int(constants[0]), int(constants[1]), int(constants[2])
        x, width, between = inputs + outputs - 2, order + inputs, constants[5]
        ring = x + width + order + 1
        length = (len(state) - ring) // inputs
        newest = (int(state[ring - 1]) + 1) % length
        state[ring - 1] = newest
        for index in range(inputs):
            value, own = state[index - 1] if index else effort, ring + index * length
            if constants[_HEADER + index]:
                state[own + newest] = min(max(value, constants[3]), constants[4])
                older = state[own + (newest + 1) % length]
                value = between * older + (1 - between) * state[own + (newest + 2) % length]
            state[x + order + index] = value

        def product(row: int) -> float:
            first, total = _HEADER + inputs + outputs + row * width, 0.0
            for column in range(width):
                total += constants[first + column] * state[x + column]
            return total

        for row in range(order):
            state[x + width + row] = product(row)
        for row in range(order):
            state[x + row] = state[x + width + row]
        for row in range(1, outputs):
            state[inputs + row - 2] = constants[_HEADER + inputs + row] + product(order + row)
        return float(constants[_HEADER + inputs] + product(order))


def _as_row(given: Any) -> Any:
    return [given] if _is_flat(given) else given


def _as_column(given: Any) -> Any:
    return [[entry] for entry in given] if _is_flat(given) else given


def _is_flat(given: Any) -> bool:
    return isinstance(given, list | tuple) and all(isinstance(v, int | float) for v in given)


Matrix = tuple[tuple[float, ...], ...]


class StateSpace(StateSpacePlant):
    """ẋ = a·x + b·inputs and outputs = c·x + d·inputs. If `sampled`, ẋ is the next x."""

    a: Matrix = Field(min_length=1, max_length=MOST_STATES)
    b: Annotated[Matrix, BeforeValidator(_as_column)]
    c: Annotated[Matrix, BeforeValidator(_as_row)]
    d: Annotated[Matrix, BeforeValidator(_as_row)] | None = None
    sampled: bool = False
    inputs: tuple[str, ...] = ("effort",)
    outputs: tuple[str, ...] = ("response",)
    offset: float = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        check_names(self.inputs, self.outputs)
        sizes = {"states": len(self.a), "inputs": len(self.inputs), "outputs": len(self.outputs)}
        for name, rows, columns in (
            ("a", "states", "states"),
            ("b", "states", "inputs"),
            ("c", "outputs", "states"),
            ("d", "outputs", "inputs"),
        ):
            matrix = getattr(self, name)
            if matrix is not None and list(map(len, matrix)) != [sizes[columns]] * sizes[rows]:
                raise ValueError(
                    f"{name} needs a row for each of the {rows} ({sizes[rows]}), "
                    f"with a number for each of the {columns} ({sizes[columns]})"
                )
        return self

    @property
    def rest_output(self) -> float:
        return self.offset

    def system(self) -> System:
        d = self.d or np.zeros((len(self.outputs), len(self.inputs)))
        matrix = np.vstack([np.hstack([self.a, self.b]), np.hstack([self.c, d])])
        return System(matrix, self.inputs, self.outputs, self.sampled)


class TwoMass(StateSpacePlant):
    """A servo axis with an elastic coupling: current demand in A to the motor's angle in rad.

    Its `load` is a torque in Nm on the driven mass.
    """

    sample_period: PositiveFloat = 2.5e-4
    effort_range: tuple[float, float] = (-12.0, 12.0)
    noise: NonNegativeFloat = 1e-5
    resolution: NonNegativeFloat = 2.0**-15

    motor_inertia: PositiveFloat = 2e-4
    load_inertia: PositiveFloat = 5e-4
    stiffness: PositiveFloat = 180.0
    damping: NonNegativeFloat = 0.008
    viscous_friction: NonNegativeFloat = 4e-4
    torque_constant: PositiveFloat = 0.45
    current_lag: PositiveFloat = 3e-4

    def system(self) -> System:
        angle, speed, load_angle, load_speed, current, demand, load = np.eye(7)
        shaft = self.stiffness * (angle - load_angle) + self.damping * (speed - load_speed)
        rates = [
            speed,
            (self.torque_constant * current - shaft) / self.motor_inertia,
            load_speed,
            (shaft + load - self.viscous_friction * load_speed) / self.load_inertia,
            (demand - current) / self.current_lag,
        ]
        matrix = np.array([*rates, angle, current, load_angle])
        return System(matrix, ("effort", "load"), ("response", "current", "load_angle"))


class TwoHeaters(StateSpacePlant):
    """Two bodies that warm each other: each heater's power in % to °C at its lagging sensor."""

    sample_period: PositiveFloat = 1.0
    effort_range: tuple[float, float] = (0.0, 100.0)
    noise: NonNegativeFloat = 0.03
    resolution: NonNegativeFloat = 2.0**-7
    dead_time: NonNegativeFloat = 3.0

    gain: PositiveFloat = 0.9
    gain2: PositiveFloat = 0.6
    time_constant: PositiveFloat = 110.0
    time_constant2: PositiveFloat = 80.0
    coupling: NonNegativeFloat = 0.4
    sensor_lag: PositiveFloat = 10.0
    ambient: float = 20.0

    @property
    def rest_output(self) -> float:
        return self.ambient

    def system(self) -> System:
        body, body2, sensor, sensor2, power, power2 = np.eye(6)
        flow = self.coupling * (body - body2)
        rates = [
            (self.gain * power - body - flow) / self.time_constant,
            (self.gain2 * power2 - body2 + flow) / self.time_constant2,
            (body - sensor) / self.sensor_lag,
            (body2 - sensor2) / self.sensor_lag,
        ]
        matrix = np.array([*rates, sensor, sensor2])
        return System(matrix, ("effort", "effort2"), ("response", "response2"))
