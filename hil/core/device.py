"""What the loop needs from a device, and the further abilities that it uses where they exist."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, runtime_checkable

from fuzzy_quality import Trace
from hil.core.segments import SETPOINT, Segment
from hil.core.waveforms import Constant, Sine, Waveform
from hil.errors import RigError

Bounds = tuple[float, float]

# A device that stores 32-bit numbers may hold a bound as slightly beyond it.
ROUNDING = 1e-6
# A number beyond this is no reading and no parameter.
LARGEST = 1e30


@runtime_checkable
class Device(Protocol):
    """A controller with its plant."""

    def read_parameters(self) -> Mapping[str, float]:
        """The values now in use."""

    def write_parameters(self, values: Mapping[str, float]) -> None:
        """Put these values to use, without making them permanent."""

    def step(self, setpoint: float, hold: float) -> Iterator[Trace]:
        """Go to `setpoint` and yield `hold` seconds of samples, in blocks, as they arrive."""

    def stop(self) -> None:
        """Go to the safe state. The next step wakes the device."""

    def close(self) -> None:
        """Let go of the link."""


@dataclass(frozen=True)
class Oscillation:
    """A limit: at most `cycles` periods in one step that swing by more than `swing`.

    The first move of more than `swing` is swing 1, and each later retreat of more than `swing`
    from the farthest point so far is one more. Swing 2·`cycles` + 1 trips.
    """

    swing: float
    cycles: int


class DeviceTripError(Exception):
    """Raised by `step` or `sine` when the device's own limit check has ended the step.

    It takes a signal's name, its reading and the seconds since the step; or only a text.
    """

    def __init__(self, signal: str = "no reason", reading: float | None = None, time: float = 0.0):
        cause = f": {signal}" if reading is None else f" on a {signal} of {reading:g} at {time:g} s"
        super().__init__(f"the device tripped{cause}")
        self.signal = str(signal)
        self.reading = reading
        self.time = time


@runtime_checkable
class Guarded(Protocol):
    """A device that checks limits itself, on every sample."""

    def set_limits(self, response: Bounds | None, effort: Bounds | None) -> None:
        """Go to the safe state whenever a signal leaves these bounds."""


@runtime_checkable
class SignalGuarded(Protocol):
    """A device that also checks the limits of further signals itself."""

    def set_signal_limits(self, limits: Mapping[str, Bounds]) -> None:
        """Go to the safe state whenever one of these leaves its bounds. Others have no limit."""


@runtime_checkable
class OscillationGuarded(Protocol):
    """A device that also watches for sustained oscillation itself."""

    def set_oscillation_limit(self, limit: Oscillation | None) -> None:
        """Go to the safe state when a step breaks this limit."""


@runtime_checkable
class SinePlayer(Protocol):
    """A device whose frequency response can be measured, one frequency at a time."""

    def sine(
        self, level: float, amplitude: float, frequency: float, duration: float
    ) -> Iterator[Trace]:
        """As `step`, with the set point `level` + `amplitude`·sin(2π·`frequency`·t).

        Afterwards the set point is `level`. Every limit stays in force, that on oscillation too:
        the caller must give it a swing that leaves room for the response to the sine.
        """


@runtime_checkable
class SineDependent(Protocol):
    """A `SinePlayer` that can play only if its firmware can."""

    def check_sine(self) -> None:
        """Raise `RigError` if it cannot."""


@runtime_checkable
class SegmentPlayer(Protocol):
    """A device that plays any waveform on its named inputs."""

    inputs: Collection[str]

    def play(self, inputs: Mapping[str, Waveform], duration: float) -> Iterator[Trace]:
        """As `step`. An input that is left out is 0, except a set point, which stays put."""


@runtime_checkable
class SegmentDependent(Protocol):
    """A `SegmentPlayer` that cannot play everything on its inputs."""

    def check_play(self, inputs: Mapping[str, Waveform]) -> None:
        """Raise `RigError` if it cannot play these."""


def start_segment(device: Device, segment: Segment) -> Iterator[Trace]:
    """Plays a segment through the simplest method that the device has for it."""
    return _player(device, segment)()


def check_playable(device: Device, segment: Segment, sample_period: float | None) -> None:
    """Raises `RigError` if the device cannot play the segment. Asking moves nothing."""
    _player(device, segment)
    if sample_period and segment.frequency:
        check_frequency(segment.frequency, sample_period)


def _player(device: Device, segment: Segment) -> Callable[[], Iterator[Trace]]:
    inputs, duration = segment.inputs, segment.duration
    only = inputs[SETPOINT] if len(inputs) == 1 else None
    if isinstance(only, Constant):
        return partial(device.step, only.level, duration)
    if isinstance(only, Sine) and isinstance(device, SinePlayer):
        if isinstance(device, SineDependent):
            device.check_sine()
        return partial(device.sine, only.level, only.amplitude, only.frequency, duration)
    if isinstance(device, SegmentPlayer):
        if isinstance(device, SegmentDependent):
            device.check_play(inputs)
        for name in inputs.keys() - set(device.inputs):
            raise RigError(f"this device has no input {name!r}, only {', '.join(device.inputs)}")
        return partial(device.play, inputs, duration)
    if isinstance(only, Sine):
        raise RigError(
            "this device cannot play a sine, which a frequency response needs; give it a method "
            "sine(level, amplitude, frequency, duration), or use objectives of steps only"
        )
    raise RigError(
        "this device plays only set-point steps; give it `inputs` and a method "
        "play(inputs, duration), or leave this test out"
    )


def check_frequency(frequency: float, sample_period: float) -> None:
    if not 0 < frequency * sample_period < 0.5:
        raise RigError(
            f"a device that samples at {1 / sample_period:g} Hz cannot play a sine of "
            f"{frequency:g} Hz; keep every frequency above 0 and below {0.5 / sample_period:g} Hz"
        )


@runtime_checkable
class Persistent(Protocol):
    """A device that can keep its parameters through a power cycle."""

    def save_parameters(self) -> None:
        """Make the values now in use permanent. Returning means that the device confirmed it."""


class UnconfirmedSaveError(RigError):
    """Raised by `save_parameters` when the save was asked for, but may not have happened."""


@dataclass(frozen=True)
class Description:
    """What a device says about itself."""

    name: str
    ranges: Mapping[str, Bounds]
    sample_period: float
    link_load: float | None = None
    """The share of the link's capacity that the samples need, where the bit rate is known."""
    identity: str | None = field(default=None, compare=False)
    """What tells this device from others, such as a serial number. None if it cannot say."""


@runtime_checkable
class Described(Protocol):
    """A device that lists its own parameters."""

    def describe(self) -> Description: ...


@runtime_checkable
class Rewindable(Protocol):
    """A simulation that can go on exactly where an earlier process left it."""

    def snapshot(self) -> bytes: ...

    def rewind(self, snapshot: bytes) -> None: ...


@runtime_checkable
class Settling(Protocol):
    """A model of a rig that can be put at rest without playing, and so needs no homing."""

    def settle(self, homing: Segment) -> None: ...
