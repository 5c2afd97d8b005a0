"""The served device, as firmware would see its controller: float32 values and sampled signals."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality import Trace
from hil.core.device import Bounds, Described, Device, DeviceTripError, Guarded, SinePlayer
from hil.devices.native.bodies import (
    TURN,
    Capability,
    Identity,
    LimitsRequest,
    Mode,
    ParameterRange,
    SineRequest,
    SwingLimit,
)
from hil.devices.native.samples import Scale
from hil.devices.transport.floats import shortest_decimal, to_float32
from hil.errors import InputError

Signals = tuple[Bounds | None, Bounds | None]
"""The spans of response and effort. Without the first, samples are float32; without the second,
there is no effort."""


@dataclass(frozen=True)
class SimulatedTrip:
    mode: Mode
    response: float
    effort: float
    swing: float = 0.0


class ServedRig:
    def __init__(self, device: Device, signals: Signals):
        if not isinstance(device, Described):
            raise InputError("this device does not list its parameters; emulate a simulated rig")
        description = device.describe()
        if len(description.ranges) > 255:
            raise InputError("the protocol carries at most 255 parameters; emulate a smaller rig")
        self._device = device
        self._ranges = description.ranges
        self._period = description.sample_period
        self.parameters = [
            ParameterRange(name, to_float32(lower), to_float32(upper))
            for name, (lower, upper) in description.ranges.items()
        ]
        response, effort = signals
        capabilities = Capability.SAVE | Capability.SWINGS
        if isinstance(device, SinePlayer):
            capabilities |= Capability.SINE
        if response is not None:
            capabilities |= Capability.INT16
        if effort is not None:
            capabilities |= Capability.EFFORT
        response_scale, effort_scale = (Scale.covering(*s) if s else Scale() for s in signals)
        self.identity = Identity(
            token=0,
            capabilities=capabilities,
            parameter_count=len(self.parameters),
            sample_period=self._period,
            response_scale=response_scale,
            effort_scale=effort_scale,
            name=description.name,
        )
        self._limits = LimitsRequest()
        self.swing_limit = SwingLimit()
        self.save()

    def values(self) -> list[float]:
        values = self._device.read_parameters()
        return [to_float32(values[name]) for name in self._ranges]

    def write(self, values: Mapping[int, float]) -> dict[str, float]:
        """Returns the values by name, as the device got them."""
        named = {}
        for index, value in values.items():
            name = self.parameters[index].name
            lower, upper = self._ranges[name]
            named[name] = min(max(shortest_decimal(value), lower), upper)
        self._device.write_parameters(named)
        return named

    def save(self) -> None:
        values = self._device.read_parameters()
        self._saved = {name: values[name] for name in self._ranges}

    def reset(self) -> None:
        self._device.write_parameters(self._saved)
        self.set_limits(LimitsRequest())
        self.swing_limit = SwingLimit()

    def set_limits(self, limits: LimitsRequest) -> None:
        self._limits = limits
        if isinstance(self._device, Guarded):
            self._device.set_limits(_as_written(limits.response), _as_written(limits.effort))

    def stop(self) -> None:
        self._device.stop()

    def play(
        self, setpoint: float, count: int, sine: SineRequest | None = None
    ) -> tuple[NDArray[np.float64], SimulatedTrip | None]:
        """The samples before any trip, a row each, and the trip."""
        blocks: list[Trace] = []
        trip = None
        try:
            blocks.extend(self._stream(setpoint, count * self._period, sine))
        except DeviceTripError as error:
            trip = error
        trace = Trace.join(blocks)
        effort = np.zeros(len(trace)) if trace.effort is None else trace.effort
        samples = np.column_stack([trace.response, effort])[:count]
        channels = len(self.identity.scales)
        with np.errstate(over="ignore"):
            rounded = samples.astype(np.float32)
        lower, upper = np.array([self._limits.response, self._limits.effort]).T
        within = ((rounded >= lower) & (rounded <= upper))[:, :channels]
        until_outside = np.logical_and.accumulate(within.all(axis=1))
        if found := swing_too_many(rounded[until_outside, 0], self.swing_limit):
            index, swing = found
            response, effort = rounded[index].tolist()
            return samples[:index, :channels], SimulatedTrip(
                Mode.OSCILLATION_TRIP, response, effort, swing
            )
        if not within.all():
            index, channel = np.argwhere(~within)[0]
            mode = Mode.EFFORT_TRIP if channel else Mode.RESPONSE_TRIP
            return samples[:index, :channels], SimulatedTrip(mode, *rounded[index].tolist())
        if trip is None:
            return samples[:, :channels], None
        index = min(round(trip.time / self._period), len(samples), count - 1)
        readings = rounded[min(index, len(samples) - 1)].tolist() if len(samples) else [0.0, 0.0]
        is_effort = trip.signal == "effort"
        readings[is_effort] = to_float32(trip.reading)
        mode = Mode.EFFORT_TRIP if is_effort else Mode.RESPONSE_TRIP
        return samples[:index, :channels], SimulatedTrip(mode, *readings)

    def _stream(self, setpoint: float, hold: float, sine: SineRequest | None) -> Iterator[Trace]:
        if sine is None:
            return self._device.step(setpoint, hold)
        assert isinstance(self._device, SinePlayer), "the firmware offers no sine without one"
        frequency = sine.phase_step / TURN / self._period
        return self._device.sine(setpoint, shortest_decimal(sine.amplitude), frequency, hold)


def _as_written(bounds: Bounds) -> Bounds | None:
    if bounds == (-math.inf, math.inf):
        return None
    return shortest_decimal(bounds[0]), shortest_decimal(bounds[1])


def swing_too_many(samples: NDArray[np.float32], limit: SwingLimit) -> tuple[int, float] | None:
    """The index of the sample that trips, and the size of its swing."""
    if not limit.cycles or not len(samples):
        return None
    index, direction = 0, 0
    for _ in range(2 * limit.cycles + 1):
        rest = samples[index:]
        with np.errstate(invalid="ignore", over="ignore"):
            rise = rest - np.minimum.accumulate(rest)
            fall = np.maximum.accumulate(rest) - rest
        retreat = np.fmax(rise, fall) if direction == 0 else fall if direction > 0 else rise
        beyond = retreat > limit.swing
        if not beyond.any():
            return None
        offset = int(beyond.argmax())
        direction = -direction or (1 if rise[offset] > limit.swing else -1)
        index += offset
    return index, float(retreat[offset])
