"""The body of each message, and how it is packed into bytes.

Unpacking ignores trailing bytes, which later versions may add.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar, Self

from hil.core.device import Bounds
from hil.devices.native.codes import TRIPS, VERSION, Capability, InputKind, Mode, SplineFlag
from hil.devices.native.samples import Scale
from hil.devices.transport.floats import UNBOUNDED, shortest_decimal

_IDENTITY = struct.Struct("<BIIBfffff")
_RANGE = struct.Struct("<ff")
_LIMITS = struct.Struct("<ffff")
_SWING = struct.Struct("<f")
_SINE = struct.Struct("<fI")
_INPUT = struct.Struct("<BIBff")
_POINTS = struct.Struct("<HB")
_SIGNAL = struct.Struct("<Bff")
_TRIPPED = struct.Struct("<B")
_STATUS = struct.Struct("<BBIff")
_INDEX = struct.Struct("<I")


class MalformedError(ValueError):
    """An intact message whose body makes no sense."""


@dataclass(frozen=True)
class _FixedBody:
    """A body that is just its fields, in their order, as `LAYOUT` packs them."""

    LAYOUT: ClassVar[struct.Struct]

    def pack(self) -> bytes:
        return self.LAYOUT.pack(*vars(self).values())

    @classmethod
    def unpack(cls, body: bytes) -> Self:
        return cls(*_fields(cls.LAYOUT, body))


@dataclass(frozen=True)
class Identity:
    """The reply to HELLO."""

    token: int
    capabilities: Capability
    parameter_count: int
    sample_period: float
    response_scale: Scale
    effort_scale: Scale
    name: str

    @property
    def scales(self) -> tuple[Scale, ...]:
        """One for each channel."""
        if Capability.EFFORT in self.capabilities:
            return self.response_scale, self.effort_scale
        return (self.response_scale,)

    def pack(self) -> bytes:
        head = (VERSION, self.token, self.capabilities, self.parameter_count, self.sample_period)
        return _IDENTITY.pack(*head, *self.response_scale, *self.effort_scale) + _text(self.name)

    @staticmethod
    def unpack(body: bytes) -> Identity:
        _, token, capabilities, count, period, *scales = _fields(_IDENTITY, body)
        if not 0 < period < math.inf:
            raise MalformedError(f"a sample period of {period:g} s")
        identity = Identity(
            token,
            Capability(capabilities & sum(Capability)),
            count,
            shortest_decimal(period),
            Scale(*scales[:2]),
            Scale(*scales[2:]),
            _unpack_text(body[_IDENTITY.size :]),
        )
        scales_work = all(scale.is_usable for scale in identity.scales)
        if Capability.INT16 in identity.capabilities and not scales_work:
            raise MalformedError("a sample scale that is not a positive number")
        return identity


@dataclass(frozen=True)
class Open(_FixedBody):
    LAYOUT = struct.Struct("<II")

    token: int
    watchdog_samples: int


@dataclass(frozen=True)
class ParameterRange:
    """The reply to DESCRIBE."""

    name: str
    lower: float
    upper: float

    def pack(self) -> bytes:
        return _RANGE.pack(self.lower, self.upper) + _text(self.name)

    @staticmethod
    def unpack(body: bytes) -> ParameterRange:
        lower, upper = _fields(_RANGE, body)
        name = _unpack_text(body[_RANGE.size :])
        if not name or not lower <= upper:
            raise MalformedError(f"a parameter {name!r} that ranges from {lower:g} to {upper:g}")
        return ParameterRange(name, lower, upper)


@dataclass(frozen=True)
class LimitsRequest:
    response: Bounds = UNBOUNDED
    effort: Bounds = UNBOUNDED

    def pack(self) -> bytes:
        return _LIMITS.pack(*self.response, *self.effort)

    @staticmethod
    def unpack(body: bytes) -> LimitsRequest:
        fields = _fields(_LIMITS, body)
        return LimitsRequest(fields[:2], fields[2:])


@dataclass(frozen=True)
class SwingLimit(_FixedBody):
    """The SWINGS request. With 0 cycles there is no limit."""

    LAYOUT = struct.Struct("<fB")

    swing: float = 0.0
    cycles: int = 0


@dataclass(frozen=True)
class StepRequest(_FixedBody):
    LAYOUT = struct.Struct("<BfIH")

    flags: int
    setpoint: float
    count: int
    block: int


@dataclass(frozen=True)
class SineRequest:
    """A step whose set point carries a sine. Each sample adds `phase_step` to its phase."""

    step: StepRequest
    amplitude: float
    phase_step: int

    def pack(self) -> bytes:
        return self.step.pack() + _SINE.pack(self.amplitude, self.phase_step)

    @staticmethod
    def unpack(body: bytes) -> SineRequest:
        return SineRequest(
            StepRequest.unpack(body), *_fields(_SINE, body[StepRequest.LAYOUT.size :])
        )


@dataclass(frozen=True)
class PlayRequest(_FixedBody):
    """A step in which the inputs whose bits are set in `mask` play their splines."""

    LAYOUT = struct.Struct("<BIIH")

    flags: int
    mask: int
    count: int
    block: int


@dataclass(frozen=True)
class InputDescription:
    """The reply to INPUT. Each repeats how many there are, and the bytes of memory for points."""

    count: int
    memory: int
    kind: int
    lower: float
    upper: float
    name: str

    @property
    def derivative(self) -> int | None:
        """Which derivative of the waveform it takes. None for a kind of a later version."""
        return (0, 1, 2, 0)[self.kind] if self.kind <= InputKind.SETPOINT else None

    def pack(self) -> bytes:
        return _INPUT.pack(*astuple(self)[:-1]) + _text(self.name)

    @staticmethod
    def unpack(body: bytes) -> InputDescription:
        count, memory, kind, lower, upper = _fields(_INPUT, body)
        name = _unpack_text(body[_INPUT.size :])
        if not name or not lower <= upper:
            raise MalformedError(f"an input {name!r} that ranges from {lower:g} to {upper:g}")
        # An offset has 16 bits, so any further memory is out of reach.
        return InputDescription(count, min(memory, 2**16 - 1), kind, lower, upper, name)


@dataclass(frozen=True)
class Points:
    offset: int
    data: bytes

    def pack(self) -> bytes:
        return _POINTS.pack(self.offset, len(self.data)) + self.data

    @staticmethod
    def unpack(body: bytes) -> Points:
        offset, size = _fields(_POINTS, body)
        return Points(offset, *_fields(struct.Struct(f"{size}s"), body[_POINTS.size :]))


@dataclass(frozen=True)
class SplineRequest(_FixedBody):
    LAYOUT = struct.Struct("<BBBHHffQ")

    index: int
    flags: int
    degree: int
    offset: int
    spans: int
    level: float
    gain: float
    step: int

    @property
    def end(self) -> int:
        """The offset behind its last point."""
        return self.offset + (self.spans + self.degree) * (
            2 if self.flags & SplineFlag.INT16 else 4
        )


@dataclass(frozen=True)
class SignalDescription:
    """The reply to SIGNAL. Without a `scale`, the signal always travels as float32."""

    count: int
    scale: Scale | None
    name: str

    def pack(self) -> bytes:
        return _SIGNAL.pack(self.count, *self.scale or (0.0, 0.0)) + _text(self.name)

    @staticmethod
    def unpack(body: bytes) -> SignalDescription:
        count, resolution, offset = _fields(_SIGNAL, body)
        name, scale = _unpack_text(body[_SIGNAL.size :]), Scale(resolution, offset)
        if name in ("", "time", "response", "effort"):
            raise MalformedError(f"a further signal with the name {name!r}")
        if resolution != 0 and not scale.is_usable:
            raise MalformedError(f"a scale for {name} that is not a positive number")
        return SignalDescription(count, scale if resolution else None, name)


@dataclass(frozen=True)
class MonitorRequest(_FixedBody):
    LAYOUT = struct.Struct("<BBff")

    index: int
    flags: int = 0
    lower: float = -math.inf
    upper: float = math.inf


@dataclass(frozen=True)
class Status:
    """The reply to STATUS, and the END event. The readings are those of a trip, or else 0."""

    mode: int
    stream: int
    count: int
    response: float = 0.0
    effort: float = 0.0
    swing: float = 0.0
    tripped_signal: int = 0
    signals: tuple[float, ...] = ()

    def pack(self) -> bytes:
        body = _STATUS.pack(self.mode, self.stream, self.count, self.response, self.effort)
        if self.mode == Mode.OSCILLATION_TRIP:
            body += _SWING.pack(self.swing)
        if self.mode == Mode.SIGNAL_TRIP:
            body += _TRIPPED.pack(self.tripped_signal)
        return body + pack_values(self.signals)

    @staticmethod
    def unpack(body: bytes, signal_count: int = 0) -> Status:
        status, rest = Status(*_fields(_STATUS, body)), body[_STATUS.size :]
        if status.mode == Mode.OSCILLATION_TRIP:
            status, rest = replace(status, swing=_fields(_SWING, rest)[0]), rest[_SWING.size :]
        if status.mode == Mode.SIGNAL_TRIP:
            [index], rest = _fields(_TRIPPED, rest), rest[_TRIPPED.size :]
            if index >= signal_count:
                raise MalformedError("a trip on a signal that it does not have")
            status = replace(status, tripped_signal=index)
        return replace(status, signals=unpack_values(rest, signal_count * (status.mode in TRIPS)))


@dataclass(frozen=True)
class Block:
    """The SAMPLES event."""

    first: int
    data: bytes

    def pack(self) -> bytes:
        return _INDEX.pack(self.first) + self.data

    @staticmethod
    def unpack(body: bytes) -> Block:
        return Block(_fields(_INDEX, body)[0], body[_INDEX.size :])


def pack_values(values: Sequence[float]) -> bytes:
    return struct.pack(f"<{len(values)}f", *values)


def unpack_values(body: bytes, count: int) -> tuple[float, ...]:
    return _fields(struct.Struct(f"<{count}f"), body)


def pack_write(values: Mapping[int, float], parameter_count: int) -> bytes:
    """One bit for each parameter, then the values of those whose bit is set."""
    mask = sum(1 << index for index in values).to_bytes(math.ceil(parameter_count / 8), "little")
    return mask + pack_values([values[index] for index in sorted(values)])


def unpack_write(body: bytes, parameter_count: int) -> dict[int, float]:
    mask_size = math.ceil(parameter_count / 8)
    mask = int.from_bytes(body[:mask_size], "little")
    if len(body) < mask_size or mask >> parameter_count:
        raise MalformedError("a mask that does not fit the parameters")
    indices = [index for index in range(parameter_count) if mask >> index & 1]
    return dict(zip(indices, unpack_values(body[mask_size:], len(indices)), strict=True))


def _fields(layout: struct.Struct, body: bytes) -> tuple[Any, ...]:
    if len(body) < layout.size:
        raise MalformedError(f"{len(body)} bytes where {layout.size} are due")
    return layout.unpack_from(body)


def _text(text: str) -> bytes:
    encoded = text.encode()[:255]
    return bytes([len(encoded)]) + encoded


def _unpack_text(body: bytes) -> str:
    if not body or len(body) <= body[0]:
        raise MalformedError("a name that is cut short")
    text = body[1 : 1 + body[0]].decode(errors="replace")
    # Names end up on terminals and in files, where a control character could do harm.
    return "".join(letter if letter.isprintable() else "?" for letter in text)
