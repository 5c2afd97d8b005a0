"""The served device, as firmware would see its controller: float32 values and sampled signals."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality.trace import Floats, Trace
from hil.core.device import (
    Bounds,
    Described,
    Device,
    DeviceTripError,
    Guarded,
    SegmentPlayer,
    SignalGuarded,
    SinePlayer,
)
from hil.core.segments import SETPOINT
from hil.core.waveforms import Waveform
from hil.devices.native.bodies import (
    Identity,
    InputDescription,
    LimitsRequest,
    ParameterRange,
    SignalDescription,
    SineRequest,
    Status,
    SwingLimit,
)
from hil.devices.native.codes import (
    MOST_INPUTS,
    MOST_SIGNALS,
    TURN,
    Capability,
    InputKind,
    Mode,
    Stream,
)
from hil.devices.native.samples import Scale
from hil.devices.native.splines import Spline
from hil.devices.transport.floats import LARGEST_FLOAT, UNBOUNDED, shortest_decimal, to_float32
from hil.errors import InputError

Signals = tuple[Bounds | None, Bounds | None]
"""The spans of response and effort. Without the first, samples are float32; without the second,
there is no effort."""
WAVEFORM_MEMORY = 32768
"""Bytes. The widest band of a margins test fits."""


@dataclass(frozen=True)
class ReceivedWaveform(Waveform):
    """What firmware would make of the splines for one input, by the order of their derivative."""

    shape, keys = "received", ()

    level: float
    splines: tuple[Spline, ...]
    period: float

    def _values(self, time: Floats, derivative: int) -> Floats:
        return self.splines[derivative](time / self.period)


class ServedRig:
    """The device behind the emulated firmware.

    Further signals travel as float32, but for those that have `spans`.
    """

    def __init__(self, device: Device, signals: Signals, spans: Mapping[str, Bounds] | None = None):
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
        self.inputs = _inputs_of(device)
        names = list(getattr(device, "signals", ()))[:MOST_SIGNALS]
        scales = {name: Scale.covering(*span) for name, span in (spans or {}).items()}
        self.signals = [SignalDescription(len(names), scales.get(name), name) for name in names]
        response, effort = signals
        capabilities = Capability.SAVE | Capability.SWINGS | Capability.HOLD
        if isinstance(device, SinePlayer):
            capabilities |= Capability.SINE
        if self.inputs:
            capabilities |= Capability.INPUTS
        if self.signals:
            capabilities |= Capability.SIGNALS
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
        self._signal_limits: dict[int, Bounds] = {}
        self.swing_limit = SwingLimit()
        self.save()

    def values(self) -> list[float]:
        values = self._device.read_parameters()
        return [to_float32(values[name]) for name in self._ranges]

    def write(self, values: Mapping[int, float]) -> dict[str, float]:
        """Writes values by their index. Returns them by name, as the device got them."""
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
        for index in list(self._signal_limits):
            self.limit_signal(index, None)
        self.swing_limit = SwingLimit()

    def set_limits(self, limits: LimitsRequest) -> None:
        self._limits = limits
        if isinstance(self._device, Guarded):
            self._device.set_limits(_as_written(limits.response), _as_written(limits.effort))

    def limit_signal(self, index: int, bounds: Bounds | None) -> None:
        self._signal_limits.pop(index, None)
        if bounds:
            self._signal_limits[index] = bounds
        if isinstance(self._device, SignalGuarded):
            limits = {self.signals[i].name: _as_written(b) for i, b in self._signal_limits.items()}
            self._device.set_signal_limits({name: b for name, b in limits.items() if b})

    def stop(self) -> None:
        self._device.stop()

    def start_step(self, setpoint: float, sine: SineRequest | None, hold: float) -> Iterator[Trace]:
        if sine is None:
            return self._device.step(setpoint, hold)
        assert isinstance(self._device, SinePlayer), "the firmware offers no sine without one"
        frequency = sine.phase_step / TURN / self._period
        return self._device.sine(setpoint, shortest_decimal(sine.amplitude), frequency, hold)

    def start_splines(self, splines: Mapping[int, Spline], duration: float) -> Iterator[Trace]:
        assert isinstance(self._device, SegmentPlayer), "the firmware offers no input without one"
        found = {(self.inputs[i].name, self.inputs[i].derivative): s for i, s in splines.items()}
        waveforms = {
            name: ReceivedWaveform(
                shortest_decimal(spline.level),
                tuple(found.get((name, order), Spline(0.0)) for order in range(3)),
                self._period,
            )
            for (name, derivative), spline in found.items()
            if derivative == 0
        }
        return self._device.play(waveforms, duration)

    def record(
        self, stream: Iterator[Trace], count: int, recorded: Sequence[int]
    ) -> tuple[Floats, Status | None]:
        """The samples before any trip, a row each, with the `recorded` signals. And the trip."""
        blocks: list[Trace] = []
        error = None
        try:
            blocks.extend(stream)
        except DeviceTripError as raised:
            error = raised
        trace, names = Trace.join(blocks), ["response", "effort", *(s.name for s in self.signals)]
        columns = [np.zeros(len(trace)) if (c := trace.get(name)) is None else c for name in names]
        samples = np.column_stack(columns)[:count]
        with np.errstate(over="ignore"):
            rounded = samples.astype(np.float32)
        end, trip = self._first_trip(rounded)
        if trip is None and error is not None:
            end = min(round(error.time / self._period), len(samples), count - 1)
            readings = rounded[min(end, len(samples) - 1)] if len(samples) else np.zeros(len(names))
            column = names.index(error.signal) if error.signal in names else 0
            if error.reading is not None:
                readings[column] = to_float32(error.reading)
            trip = _trip(readings.tolist(), column)
        sent = [*range(len(self.identity.scales)), *(2 + index for index in recorded)]
        return samples[:end, sent], trip

    def _first_trip(self, samples: NDArray[np.float32]) -> tuple[int, Status | None]:
        """By the limits that the host has set, with the index of its sample."""
        fixed = (self._limits.response, self._limits.effort)[: len(self.identity.scales)]
        further = ((2 + index, bounds) for index, bounds in self._signal_limits.items())
        outside = np.zeros(samples.shape, dtype=bool)
        for column, (lower, upper) in (*enumerate(fixed), *further):
            outside[:, column] = ~((samples[:, column] >= lower) & (samples[:, column] <= upper))
        end, column = np.argwhere(outside)[0].tolist() if outside.any() else (len(samples), 0)
        if found := swing_too_many(samples[:end, 0], self.swing_limit):
            trip = _trip(samples[found[0]].tolist(), 0)
            return found[0], replace(trip, mode=Mode.OSCILLATION_TRIP, swing=found[1])
        return end, _trip(samples[end].tolist(), column) if end < len(samples) else None


def _inputs_of(device: Device) -> list[InputDescription]:
    """Each set point takes its derivatives too, as the device may feed them forward."""
    if not isinstance(device, SegmentPlayer):
        return []
    of_setpoint = (InputKind.SETPOINT, InputKind.SPEED, InputKind.ACCELERATION)
    inputs = [
        (kind, name)
        for name in dict.fromkeys([SETPOINT, *device.inputs])
        for kind in (of_setpoint if name.startswith(SETPOINT) else [InputKind.DISTURBANCE])
    ][:MOST_INPUTS]
    largest = LARGEST_FLOAT[32]
    return [
        InputDescription(len(inputs), WAVEFORM_MEMORY, kind, -largest, largest, name)
        for kind, name in inputs
    ]


def _trip(readings: Sequence[float], column: int) -> Status:
    """On one of the readings, which are the response, the effort and then the signals."""
    response, effort, *signals = readings
    mode = (Mode.RESPONSE_TRIP, Mode.EFFORT_TRIP, Mode.SIGNAL_TRIP)[min(column, 2)]
    return Status(mode, Stream.ENDED, 0, response, effort, 0.0, max(column - 2, 0), tuple(signals))


def _as_written(bounds: Bounds) -> Bounds | None:
    if bounds == UNBOUNDED:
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
