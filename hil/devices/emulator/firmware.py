"""The device's end of the protocol. It is told the time and does no I/O."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from hil.devices.emulator.faults import Observer
from hil.devices.emulator.rig import ServedRig
from hil.devices.native import bodies
from hil.devices.native.bodies import (
    Block,
    InputDescription,
    LimitsRequest,
    MalformedError,
    MonitorRequest,
    Open,
    ParameterRange,
    PlayRequest,
    Points,
    SignalDescription,
    SineRequest,
    SplineRequest,
    Status,
    StepRequest,
    SwingLimit,
)
from hil.devices.native.codes import (
    HIGHEST_DEGREE,
    MOST_CYCLES,
    MOST_POINT_BYTES,
    NO_WATCHDOG,
    REPLY,
    SPAN,
    TURN,
    WINDOW,
    Capability,
    Command,
    Event,
    Mode,
    MonitorFlag,
    Result,
    SplineFlag,
    StepFlag,
    Stream,
)
from hil.devices.native.framing import MAX_BODY, SEQUENCES, Message
from hil.devices.native.samples import SampleFormat
from hil.devices.native.splines import Spline
from hil.devices.transport.floats import shortest_decimal, to_float32
from hil.errors import InputError

_BUFFER_BYTES = 4096
_QUERIES = (Command.DESCRIBE, Command.READ, Command.STATUS, Command.INPUT, Command.SIGNAL)
_LONGEST_STEP = 20_000_000
"""Samples. A step is simulated at once and must fit into memory."""


@dataclass(frozen=True)
class Outgoing:
    """A message whose first byte exists at `start` and whose last exists at `end`."""

    message: Message
    start: float
    end: float


@dataclass
class SimulatedStep:
    """A step that was simulated at once, and is handed out block by block as its time comes."""

    sequence: int
    data: bytes
    sample_size: int
    block: int
    trip: Status | None
    start: float
    period: float
    """Zero when the step does not play in real time."""
    sent: int = 0

    @property
    def count(self) -> int:
        return len(self.data) // self.sample_size

    @property
    def end(self) -> float:
        return self.start + (self.count + (self.trip is not None)) * self.period

    @property
    def due(self) -> float:
        """When the next block can start, or else when the step is over."""
        return self.start + (self.sent + 1) * self.period if self.sent < self.count else self.end

    def next_block(self) -> Outgoing:
        start, first = self.due, self.sent
        self.sent = min(first + self.block, self.count)
        block = Block(first, self.data[first * self.sample_size : self.sent * self.sample_size])
        message = Message(Event.SAMPLES, self.sequence, block.pack())
        return Outgoing(message, start, self.start + self.sent * self.period)

    def cut_short(self, time: float) -> None:
        """Forget what would have happened after `time`."""
        if self.period and time < self.end:
            count = max(self.sent, int((time - self.start) / self.period))
            self.data, self.trip = self.data[: count * self.sample_size], None


class _RefusedError(Exception):
    def __init__(self, result: Result):
        self.result = result


class Firmware:
    """Answers requests as the C library does."""

    def __init__(self, rig: ServedRig, *, paced: bool, seed: int, observe: Observer):
        self._rig = rig
        self._period = rig.identity.sample_period
        self._paced = paced
        self._observe = observe
        self._tokens = random.Random(seed)
        self._now = 0.0
        self._commands: dict[int, Callable[[bytes], bytes | None]] = {
            Command.DESCRIBE: partial(_describe, rig.parameters),
            Command.READ: lambda _: bodies.pack_values(rig.values()),
            Command.WRITE: self._write,
            Command.LIMITS: self._set_limits,
            Command.SWINGS: self._set_swing_limit,
            Command.STEP: lambda body: self._step(StepRequest.unpack(body)),
            Command.SINE: self._sine,
            Command.STATUS: lambda _: self._status().pack(),
            Command.STOP: lambda _: self._stop(),
            Command.SAVE: lambda _: self._save(),
        }
        if rig.inputs:
            self._commands |= {
                Command.INPUT: partial(_describe, rig.inputs),
                Command.POINTS: self._store_points,
                Command.SPLINE: self._set_spline,
                Command.PLAY: lambda body: self._step(PlayRequest.unpack(body)),
            }
        if rig.signals:
            self._commands[Command.SIGNAL] = partial(_describe, rig.signals)
            self._commands[Command.MONITOR] = self._monitor
        self._forget()

    def reboot(self) -> None:
        self._make_safe(Mode.BOOTED)
        self._rig.reset()
        self._forget()

    def handle(self, request: Message, now: float) -> Message | None:
        """Carry a request out, at most once, and reply."""
        if request.kind >= Event.SAMPLES:
            return None
        self._now = now
        self.watch(now)
        return Message(request.kind + REPLY, request.sequence, self._answer(request))

    def watch(self, now: float) -> None:
        """Let time pass for the watchdog and for a step that trips."""
        recording = self._recording
        if recording is not None and recording.end <= min(now, self._watchdog_due):
            self._take_trip()
        if self._mode == Mode.RUNNING and now >= self._watchdog_due:
            self._make_safe(Mode.WATCHDOG)
            if recording is not None:
                recording.cut_short(self._watchdog_due)

    def next_event(self, now: float, link_free: float) -> Outgoing | None:
        """What the step has to send by now, over a link that is busy until `link_free`."""
        self.watch(now)
        recording = self._recording
        if recording is None or recording.due > now:
            return None
        if recording.sent < recording.count:
            buffer_time = _BUFFER_BYTES / recording.sample_size * self._period
            if not (self._paced and link_free - recording.due > buffer_time):
                return recording.next_block()
            self._stream = Stream.OVERRUN
        self._abandon_step()
        end = Message(Event.END, recording.sequence, self._status().pack())
        return Outgoing(end, recording.due, recording.due)

    @property
    def due(self) -> float:
        """When something next happens without a request."""
        watchdog = self._watchdog_due if self._mode == Mode.RUNNING else math.inf
        return min(watchdog, self._recording.due if self._recording else math.inf)

    def _forget(self) -> None:
        self._sequence = self._tokens.randrange(SEQUENCES)
        self._last: tuple[int, bytes] | None = None
        """The command and the answer of the session's latest request."""
        self._watchdog_time = self._watchdog_due = math.inf
        self._mode = Mode.BOOTED
        self._stream = Stream.ENDED
        self._count = 0
        self._trip = Status(Mode.BOOTED, Stream.ENDED, 0)
        self._memory = bytearray(self._rig.inputs[0].memory if self._rig.inputs else 0)
        self._splines = [SplineRequest(0, 0, 0, 0, 0, 0.0, 0.0, 0)] * len(self._rig.inputs)
        self._monitored: dict[int, int] = {}
        """The flags that this session has set, by the index of their signal."""
        self._recording: SimulatedStep | None = None

    def _answer(self, request: Message) -> bytes:
        if request.kind == Command.HELLO:
            return bytes([Result.OK]) + replace(self._rig.identity, token=self._sequence).pack()
        ahead = (request.sequence - self._sequence) % SEQUENCES
        if self._last is not None and ahead == 0 and request.kind == self._last[0]:
            answer = self._last[1]
            if request.kind in _QUERIES:
                answer = self._run(self._commands.get(request.kind), request)
        elif request.kind == Command.OPEN:
            answer = self._run(self._open, request)
            if answer[0] != Result.OK:
                return answer
        elif self._last is not None and 0 < ahead <= WINDOW:
            self._sequence = request.sequence
            answer = self._run(self._commands.get(request.kind), request)
        else:
            return bytes([Result.OUT_OF_SEQUENCE])
        self._sequence, self._last = request.sequence, (request.kind, answer)
        self._watchdog_due = self._now + self._watchdog_time
        return answer

    @staticmethod
    def _run(command: Callable[[bytes], bytes | None] | None, request: Message) -> bytes:
        if command is None:
            return bytes([Result.UNSUPPORTED])
        try:
            return bytes([Result.OK]) + (command(request.body) or b"")
        except MalformedError:
            return bytes([Result.MALFORMED])
        except InputError:  # The simulation does not take what the host has asked for.
            return bytes([Result.OUT_OF_RANGE])
        except _RefusedError as refusal:
            return bytes([refusal.result])

    def _open(self, body: bytes) -> None:
        request = Open.unpack(body)
        _require(request.token == self._sequence, Result.OUT_OF_SEQUENCE)
        _require(request.watchdog_samples > 0, Result.OUT_OF_RANGE)
        samples = request.watchdog_samples
        self._watchdog_time = math.inf if samples == NO_WATCHDOG else samples * self._period
        self._monitored.clear()
        self._abandon_step()

    def _write(self, body: bytes) -> None:
        values = bodies.unpack_write(body, len(self._rig.parameters))
        asked = {self._rig.parameters[index].name: value for index, value in values.items()}
        self._observe("asked", {"values": asked})
        for index, value in values.items():
            parameter = self._rig.parameters[index]
            allowed = math.isfinite(value) and parameter.lower <= value <= parameter.upper
            _require(allowed, Result.OUT_OF_RANGE)
        self._observe("write", {"values": self._rig.write(values)})

    def _set_limits(self, body: bytes) -> None:
        limits = LimitsRequest.unpack(body)
        ordered = all(lower <= upper for lower, upper in (limits.response, limits.effort))
        _require(ordered, Result.OUT_OF_RANGE)
        self._rig.set_limits(limits)

    def _set_swing_limit(self, body: bytes) -> None:
        limit = SwingLimit.unpack(body)
        _require(limit.swing >= 0 and limit.cycles <= MOST_CYCLES, Result.OUT_OF_RANGE)
        self._rig.swing_limit = limit

    def _monitor(self, body: bytes) -> None:
        request = MonitorRequest.unpack(body)
        _require(request.flags <= sum(MonitorFlag), Result.UNSUPPORTED)
        exists = request.index < len(self._rig.signals)
        _require(exists and request.lower <= request.upper, Result.OUT_OF_RANGE)
        self._monitored[request.index] = request.flags
        bounds = (request.lower, request.upper) if request.flags & MonitorFlag.LIMIT else None
        self._rig.limit_signal(request.index, bounds)

    def _store_points(self, body: bytes) -> None:
        points = Points.unpack(body)
        end = points.offset + len(points.data)
        fits = 0 < len(points.data) <= MOST_POINT_BYTES and end <= len(self._memory)
        _require(fits, Result.OUT_OF_RANGE)
        self._abandon_step()
        self._memory[points.offset : end] = points.data

    def _set_spline(self, body: bytes) -> None:
        spline = SplineRequest.unpack(body)
        _require(spline.flags <= sum(SplineFlag), Result.UNSUPPORTED)
        fits = spline.index < len(self._splines) and spline.end <= len(self._memory)
        is_playable = spline.degree <= HIGHEST_DEGREE and spline.step <= spline.spans * SPAN
        _require(fits and is_playable and math.isfinite(spline.gain), Result.OUT_OF_RANGE)
        self._abandon_step()
        self._splines[spline.index] = spline

    def _chosen_splines(self, mask: int) -> dict[int, Spline]:
        chosen = {}
        for index, one in enumerate(self._splines):
            if mask >> index & 1:
                points, level = bytes(self._memory[one.offset : one.end]), one.level
                chosen[index] = Spline(level, one.gain, points, one.degree, one.flags, one.step)
        allowed = all(math.isfinite(spline.level) for spline in chosen.values())
        _require(allowed and not mask >> len(self._splines), Result.OUT_OF_RANGE)
        return chosen

    def _sine(self, body: bytes) -> None:
        _require(Capability.SINE in self._rig.identity.capabilities, Result.UNSUPPORTED)
        sine = SineRequest.unpack(body)
        self._step(sine.step, sine)

    def _step(self, step: StepRequest | PlayRequest, sine: SineRequest | None = None) -> None:
        identity = self._rig.identity
        offered = StepFlag.WAKE + (Capability.INT16 in identity.capabilities) * StepFlag.INT16
        _require(not step.flags & ~offered, Result.UNSUPPORTED)
        fits = 0 < step.count <= _LONGEST_STEP and step.block > 0
        _require(fits and (sine is None or _is_playable(sine)), Result.OUT_OF_RANGE)
        if isinstance(step, PlayRequest):
            splines = self._chosen_splines(step.mask)
            setpoint = shortest_decimal(splines[0].level) if 0 in splines else None
            start = partial(self._rig.start_splines, splines)
        else:
            _require(math.isfinite(step.setpoint), Result.OUT_OF_RANGE)
            setpoint = shortest_decimal(step.setpoint)
            start = partial(self._rig.start_step, setpoint, sine)
        self._take_trip()
        _require(self._mode == Mode.RUNNING or bool(step.flags & StepFlag.WAKE), Result.ASLEEP)
        for index in range(len(self._rig.signals)) - self._monitored.keys():
            self._rig.limit_signal(index, None)
        recorded = sorted(i for i, flags in self._monitored.items() if flags & MonitorFlag.RECORD)
        hold = step.count * self._period
        samples, trip = self._rig.record(start(hold), step.count, recorded)
        details = {"setpoint": setpoint, "hold": hold, "sequence": self._sequence}
        self._observe("step", {**details, "values": self._rig.values(), "samples": samples})
        scales = [*identity.scales, *(self._rig.signals[index].scale for index in recorded)]
        sample_format = SampleFormat(scales, int16=bool(step.flags & StepFlag.INT16))
        self._mode, self._stream, self._count = Mode.RUNNING, Stream.OPEN, 0
        self._recording = SimulatedStep(
            sequence=self._sequence,
            data=sample_format.pack(samples),
            sample_size=sample_format.size,
            block=min(step.block, (MAX_BODY - 4) // sample_format.size),
            trip=trip,
            start=self._now,
            period=self._period if self._paced else 0.0,
        )

    def _stop(self) -> None:
        self._drop_recording()
        self._make_safe(Mode.STOPPED)

    def _save(self) -> None:
        self._rig.save()
        self._observe("save", {})

    def _abandon_step(self) -> None:
        self._take_trip()
        self._drop_recording()

    def _take_trip(self) -> None:
        """Also for a step that is cut short: the simulation has already played it to its trip."""
        if self._mode == Mode.RUNNING and self._recording and self._recording.trip:
            self._trip = self._recording.trip
            self._make_safe(Mode(self._trip.mode))

    def _drop_recording(self) -> None:
        self._count, self._recording = self._status().count, None
        if self._stream == Stream.OPEN:
            self._stream = Stream.ENDED

    def _make_safe(self, mode: Mode) -> None:
        self._mode = mode
        self._rig.stop()
        self._observe("safe", {"cause": mode.name.lower()})

    def _status(self) -> Status:
        count = self._recording.sent if self._recording else self._count
        if self._trip.mode == self._mode:
            return replace(self._trip, stream=self._stream, count=count)
        return Status(self._mode, self._stream, count)


def _describe(
    listed: Sequence[ParameterRange | InputDescription | SignalDescription], body: bytes
) -> bytes:
    _require(len(body) > 0, Result.MALFORMED)
    _require(body[0] < len(listed), Result.OUT_OF_RANGE)
    return listed[body[0]].pack()


def _is_playable(sine: SineRequest) -> bool:
    farthest = to_float32(abs(sine.step.setpoint) + sine.amplitude)
    return sine.amplitude > 0 and math.isfinite(farthest) and 0 < sine.phase_step < TURN // 2


def _require(condition: bool, otherwise: Result) -> None:
    if not condition:
        raise _RefusedError(otherwise)
