"""An FMU as a device: with its own controller, or as the plant under one of our laws."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

import plants
from fuzzy_quality.trace import Floats, Trace
from hil.core.device import Bounds, Description, DeviceTripError
from hil.core.segments import SETPOINT
from hil.core.waveforms import Constant, Waveform
from hil.devices.fmu.instance import Instance, StepError, Variable
from hil.devices.sim import SimulationDevice, check_band, sampled, without_derivatives
from plants.wiring import is_of_a_loop

BLOCK = 100


class StepFailures:
    """Sorts the steps that an FMU could not do.

    A solver may fail on wild parameters, which is a trip. If it never worked, it is an error.
    """

    def __init__(self) -> None:
        self._has_worked = False

    @contextmanager
    def as_trips(self) -> Iterator[None]:
        try:
            yield
        except StepError:
            if not self._has_worked:
                raise
            raise DeviceTripError("response", math.nan, 0.0) from None
        self._has_worked = True


class ClosedLoopFmu:
    """An FMU that holds the controller. Inputs, outputs and parameters go by the rig's names."""

    def __init__(
        self,
        instance: Instance,
        description: Description,
        inputs: Mapping[str, Variable],
        outputs: Mapping[str, Variable],
        parameters: Mapping[str, Variable],
    ):
        self._instance, self._description, self._parameters = instance, description, parameters
        self.inputs = without_derivatives(inputs)
        self.signals = [name for name in outputs if name != "response"]
        # The effort for a sample's inputs is known only after the step that takes them.
        efforts = [name for name in outputs if is_of_a_loop(name, "effort")]
        sensors = [name for name in outputs if name not in efforts]
        self._columns = [*sensors, *efforts]
        self._read_sensors = instance.reader([outputs[name] for name in sensors])
        self._read_efforts = instance.reader([outputs[name] for name in efforts])
        self._write = instance.writer(list(inputs.values()))
        self._levels = dict.fromkeys(inputs, 0.0)
        self._setpoints = [name for name in inputs if is_of_a_loop(name, SETPOINT)]
        self._levels |= {name: inputs[name].start or 0.0 for name in self._setpoints}
        self._failures = StepFailures()

    def read_parameters(self) -> Mapping[str, float]:
        return {name: self._instance.values[own] for name, own in self._parameters.items()}

    def write_parameters(self, values: Mapping[str, float]) -> None:
        variables = [self._parameters[name] for name in values]
        pairs = zip(variables, values.values(), strict=True)
        self._instance.write({variable: variable.holding(value) for variable, value in pairs})

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        return self.play({SETPOINT: Constant(setpoint)}, hold)

    def check_play(self, inputs: Mapping[str, Waveform]) -> None:
        check_band(inputs, self._instance.period)

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        given = sampled(inputs, self._levels, self._instance.period, duration)
        table = np.column_stack(np.broadcast_arrays(*(self._levels | given).values()))
        self._levels |= {name: inputs[name].level for name in self._setpoints if name in inputs}
        with self._failures.as_trips():
            for first in range(0, len(table), BLOCK):
                rows = [self._sample(row) for row in table[first : first + BLOCK].tolist()]
                signals = dict(zip(self._columns, np.transpose(rows), strict=True))
                time = np.arange(first, first + len(rows)) * self._instance.period
                yield Trace(time, signals.pop("response"), signals.pop("effort", None), signals)

    def stop(self) -> None:
        self._instance.restart()

    def close(self) -> None:
        self._instance.close()

    def describe(self) -> Description:
        return self._description

    def _sample(self, inputs: list[float]) -> list[float]:
        sensors = self._read_sensors()
        self._write(inputs)
        self._instance.step()
        return sensors + self._read_efforts()


def plant_of(
    instance: Instance, inputs: Mapping[str, Variable], outputs: Mapping[str, Variable]
) -> type[plants.Plant]:
    """The FMU, which must be at its start, as a plant. Its own state stays inside it."""
    taken = [name for name in inputs if name != "effort"]
    given = [name for name in outputs if name != "response"]
    write = instance.writer([inputs[name] for name in ("effort", *taken)])
    read = instance.reader([outputs[name] for name in ("response", *given)])
    at_rest = read()

    class FmuPlant(plants.Plant):
        @property
        def is_compiled(self) -> bool:
            return False

        @property
        def rest_output(self) -> float:
            return at_rest[0]

        @property
        def further_inputs(self) -> Sequence[str]:
            return taken

        @property
        def further_outputs(self) -> Sequence[str]:
            return given

        def rest_state(self) -> Floats:
            return np.array([0.0] * len(taken) + at_rest[1:])

        def constants(self, elapsed: float, rng: np.random.Generator) -> Floats:
            return np.empty(0)

        @staticmethod
        def advance(constants: Floats, state: Floats, effort: float) -> float:
            write([effort, *state[: len(taken)].tolist()])
            instance.step()
            response, *state[len(taken) :] = read()
            return response

    return FmuPlant


class OpenLoopFmu(SimulationDevice):
    """A simulation whose plant is an FMU."""

    def __init__(
        self,
        instance: Instance,
        simulation: plants.Simulation,
        name: str,
        ranges: Mapping[str, Bounds],
    ):
        super().__init__(simulation, name, ranges)
        self._instance, self._failures = instance, StepFailures()

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        return self.play({SETPOINT: Constant(setpoint)}, hold)

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        with self._failures.as_trips():
            yield from super().play(inputs, duration)

    def stop(self) -> None:
        super().stop()
        self._instance.restart()

    def close(self) -> None:
        self._instance.close()
