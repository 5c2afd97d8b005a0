"""The `sim` driver: a simulated plant and controller in this process."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, TypeVar

import plants
from fuzzy_quality import Trace
from hil.core.device import Bounds, Description, DeviceTripError, check_frequency
from hil.devices.driver import Context, Driver
from hil.errors import InputError
from hil.rig.complaints import advice, validated

T = TypeVar("T")

MOST_SAMPLES = 1_000_000
FEWEST_SAMPLES = 5


class SimDriver(Driver):
    plant: str
    controller: str
    constants: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    presets: dict[str, float] = {}  # noqa: RUF012

    @property
    def is_hardware(self) -> bool:
        return False

    def open(self, context: Context) -> SimDevice:
        kind = _named("plant", plants.plant_class, self.plant)
        law = _named("controller", plants.law_class, self.controller)
        plant = validated(kind, self.constants, "device", "constants")
        if context.hold is not None:
            _check_sample_count(context.hold, plant.sample_period)
        simulation = plants.Simulation(plant, law, context.seed)
        defaults = simulation.parameters
        for table, names in (("device.presets", self.presets), ("parameters", context.bounds)):
            for name in names:
                if name not in defaults:
                    problem = f"{self.controller} has no such parameter"
                    raise InputError(f"{table}.{name}: {problem}; {advice(name, defaults)}")
        inside = {name: _inside(defaults[name], bounds) for name, bounds in context.bounds.items()}
        simulation.set_parameters({**inside, **self.presets, **context.starts})
        return SimDevice(simulation, f"simulated {self.plant}", context.bounds)


def _check_sample_count(hold: float, period: float) -> None:
    if not FEWEST_SAMPLES - 0.5 < hold / period <= MOST_SAMPLES:
        raise InputError(
            f"experiment.hold: {hold:g} s at a sample_period of {period:g} s is not "
            f"{FEWEST_SAMPLES} to {MOST_SAMPLES:,} samples; change one of them"
        )


def _named(key: str, find: Callable[[str], T], name: str) -> T:
    try:
        return find(name)
    except ValueError as error:
        raise InputError(f"device.{key}: {error}") from None


def _inside(default: float, bounds: Bounds) -> float:
    low, high = bounds
    if low < default < high:
        return default
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


class SimDevice:
    """Checks limits on every sample, as our firmware does."""

    def __init__(self, simulation: plants.Simulation, name: str, ranges: Mapping[str, Bounds]):
        self.simulation = simulation
        self._name = name
        self._ranges = ranges
        self._effort_limits: Bounds | None = None

    def read_parameters(self) -> Mapping[str, float]:
        return self.simulation.parameters

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self.simulation.set_parameters(values)

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        yield from self._deliver(self.simulation.step(setpoint, hold))

    def sine(
        self, level: float, amplitude: float, frequency: float, duration: float
    ) -> Iterator[Trace]:
        period = self.simulation.plant.sample_period
        check_frequency(frequency, period)
        if not 0 < duration / period <= MOST_SAMPLES:
            raise InputError(
                f"a sine of {duration:g} s is not 1 to {MOST_SAMPLES:,} samples; "
                "raise the lowest frequency"
            )
        yield from self._deliver(self.simulation.sine(level, amplitude, frequency, duration))

    def _deliver(self, played: plants.Samples) -> Iterator[Trace]:
        yield Trace.even(played.period, played.response, played.effort)
        if played.tripped:
            self.simulation.rest()
            time, effort = float(played.time[-1]), float(played.effort[-1])
            lowest, highest = self._effort_limits or (-math.inf, math.inf)
            if not lowest <= effort <= highest:
                raise DeviceTripError("effort", effort, time)
            raise DeviceTripError("response", float(played.response[-1]), time)

    def stop(self) -> None:
        self.simulation.rest()

    def close(self) -> None:
        """There is no link to let go of."""

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        self._effort_limits = effort
        self.simulation.set_limits(response, effort)

    def describe(self) -> Description:
        return Description(self._name, self._ranges, self.simulation.plant.sample_period)

    def snapshot(self) -> bytes:
        return self.simulation.snapshot()

    def rewind(self, snapshot: bytes) -> None:
        self.simulation.rewind(snapshot)
