"""The `sim` driver: a simulated plant and controller in this process."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

import plants
from fuzzy_quality.trace import Floats, Trace
from hil.core.device import Bounds, Description, DeviceTripError, check_frequency
from hil.core.segments import SETPOINT
from hil.core.waveforms import Multisine, Sine, Waveform
from hil.devices.driver import Context, Driver
from hil.errors import InputError
from hil.rig.validation import advice, validated
from plants.wiring import DERIVATIVES

T = TypeVar("T")

MOST_SAMPLES = 1_000_000
FEWEST_SAMPLES = 5


class SimDriver(Driver):
    """The `[device]` table of a simulated plant and its controller."""

    plant: str
    controller: str
    constants: dict[str, Any] = {}  # noqa: RUF012 (pydantic copies it)
    presets: dict[str, float] = {}  # noqa: RUF012

    @property
    def is_hardware(self) -> bool:
        return False

    def nominal_constants(self, context: Context) -> dict[str, Any]:
        return self._plant().model_dump(exclude_none=True)

    def drawn_constants(self, context: Context) -> dict[str, Any]:
        return self.open(context).simulation.plant.model_dump(exclude_none=True)

    def open(self, context: Context) -> SimDevice:
        plant = self._plant()
        check_sample_count(context, plant.sample_period)
        simulation = simulation_of(plant, self.controller, self.presets, context)
        return SimDevice(simulation, f"simulated {self.plant}", context.bounds)

    def _plant(self) -> plants.Plant:
        kind = _named("plant", plants.plant_class, self.plant)
        return validated(kind, self.constants, "device", "constants")


def simulation_of(
    plant: plants.Plant, controller: str, presets: Mapping[str, float], context: Context
) -> plants.Simulation:
    """The plant under the law of this name, with the rig file's start values."""
    law = _named("controller", plants.law_class, controller)
    try:
        simulation = plants.Simulation(plant, law, context.seed)
    except ValueError as error:
        raise InputError(f"device: {error}") from None
    defaults = simulation.parameters
    for table, names in (("device.presets", presets), ("parameters", context.bounds)):
        for name in names:
            if name not in defaults:
                problem = f"{controller} has no such parameter"
                raise InputError(f"{table}.{name}: {problem}; {advice(name, defaults)}")
    starts = {name: inside(defaults[name], bounds) for name, bounds in context.bounds.items()}
    simulation.set_parameters({**starts, **presets, **context.starts})
    return simulation


def check_sample_count(context: Context, period: float) -> None:
    hold = context.hold
    if hold is not None and not FEWEST_SAMPLES - 0.5 < hold / period <= MOST_SAMPLES:
        raise InputError(
            f"experiment.hold: {hold:g} s at a sample_period of {period:g} s is not "
            f"{FEWEST_SAMPLES} to {MOST_SAMPLES:,} samples; change one of them"
        )


def _named(key: str, find: Callable[[str], T], name: str) -> T:
    try:
        return find(name)
    except ValueError as error:
        raise InputError(f"device.{key}: {error}") from None


def inside(default: float, bounds: Bounds) -> float:
    """The start of a parameter that has none in the rig file."""
    low, high = bounds
    if low < default < high:
        return default
    return math.sqrt(low * high) if low > 0 else (low + high) / 2


def without_derivatives(names: Collection[str]) -> list[str]:
    """The inputs that a test may name. The derivatives of one come from its waveform."""
    derived = {name + suffix for name in names for suffix in DERIVATIVES[1:]}
    return [name for name in names if name not in derived]


def check_band(inputs: Mapping[str, Waveform], period: float) -> None:
    for waveform in inputs.values():
        if isinstance(waveform, Sine):
            check_frequency(waveform.frequency, period)
        elif isinstance(waveform, Multisine):
            check_frequency(waveform.frequencies[-1], period)


def sampled(
    inputs: Mapping[str, Waveform], wanted: Collection[str], period: float, duration: float
) -> dict[str, Floats]:
    """The waveforms at each sample, and those of their derivatives that are `wanted`."""
    check_band(inputs, period)
    if not 0 < duration / period <= MOST_SAMPLES:
        raise InputError(
            f"{duration:g} s at a sample_period of {period:g} s is not 1 to {MOST_SAMPLES:,} "
            "samples; shorten the hold, or raise the lowest frequency"
        )
    return {
        name + suffix: _values(waveform, order, period, max(round(duration / period), 1))
        for name, waveform in inputs.items()
        for order, suffix in enumerate(DERIVATIVES)
        if order == 0 or name + suffix in wanted
    }


@lru_cache(maxsize=32)  # a multisine takes longer to work out than to simulate
def _values(waveform: Waveform, derivative: int, period: float, count: int) -> Floats:
    return waveform(np.arange(count) * period, derivative)


class SimulationDevice:
    """A simulation as a device. It checks limits on every sample, as our firmware does."""

    def __init__(self, simulation: plants.Simulation, name: str, ranges: Mapping[str, Bounds]):
        self.simulation = simulation
        self._name = name
        self._ranges = ranges
        self._effort_limits: Bounds | None = None
        self._signal_limits: Mapping[str, Bounds] = {}

    def read_parameters(self) -> Mapping[str, float]:
        return self.simulation.parameters

    def write_parameters(self, values: Mapping[str, float]) -> None:
        self.simulation.set_parameters(values)

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        yield from self._deliver(self.simulation.step(setpoint, hold))

    def sine(
        self, level: float, amplitude: float, frequency: float, duration: float
    ) -> Iterator[Trace]:
        return self.play({SETPOINT: Sine(level, amplitude, frequency)}, duration)

    @property
    def inputs(self) -> Sequence[str]:
        return without_derivatives(self.simulation.inputs)

    @property
    def signals(self) -> Sequence[str]:
        return self.simulation.signals

    def check_play(self, inputs: Mapping[str, Waveform]) -> None:
        check_band(inputs, self.simulation.plant.sample_period)

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        simulation = self.simulation
        values = sampled(inputs, simulation.inputs, simulation.plant.sample_period, duration)
        played = simulation.play(values, duration)
        simulation.move_setpoints({name: waveform.level for name, waveform in inputs.items()})
        yield from self._deliver(played)

    def _deliver(self, played: plants.Samples) -> Iterator[Trace]:
        # A trip puts the plant at rest, so it does not matter that the simulation went further.
        end, trip = self._first_signal_trip(played) if self._signal_limits else (None, None)
        signals = {name: samples[:end] for name, samples in played.signals.items()}
        yield Trace.even(played.period, played.response[:end], played.effort[:end], signals)
        if trip:
            self.stop()
            raise trip
        if played.tripped:
            self.stop()
            time, effort = float(played.time[-1]), float(played.effort[-1])
            lowest, highest = self._effort_limits or (-math.inf, math.inf)
            if not lowest <= effort <= highest:
                raise DeviceTripError("effort", effort, time)
            raise DeviceTripError("response", float(played.response[-1]), time)

    def _first_signal_trip(self, played: plants.Samples) -> tuple[int, DeviceTripError | None]:
        """The number of samples up to the first trip on a further signal, and that trip."""
        end, trip = len(played.response), None
        for name in filter(played.signals.__contains__, self._signal_limits):
            (lowest, highest), samples = self._signal_limits[name], played.signals[name][:end]
            for index in np.flatnonzero(~((lowest <= samples) & (samples <= highest)))[:1].tolist():
                end = index + 1
                trip = DeviceTripError(name, float(samples[index]), index * played.period)
        return end, trip

    def stop(self) -> None:
        self.simulation.rest()

    def close(self) -> None:
        """There is no link to let go of."""

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        self._effort_limits = effort
        self.simulation.set_limits(response, effort)

    def set_signal_limits(self, limits: Mapping[str, Bounds]) -> None:
        self._signal_limits = dict(limits)

    def describe(self) -> Description:
        return Description(self._name, self._ranges, self.simulation.plant.sample_period)


class SimDevice(SimulationDevice):
    """A simulation that holds its plant's whole state, so that it can be rewound and aged."""

    def set_age(self, seconds: float) -> None:
        self.simulation.elapsed = seconds

    def snapshot(self) -> bytes:
        return self.simulation.snapshot()

    def rewind(self, snapshot: bytes) -> None:
        self.simulation.rewind(snapshot)
