"""Numbered requests over a transport, repeated until they are answered and carried out once."""

from __future__ import annotations

import math
import secrets
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fuzzy_quality.trace import Floats, Trace
from hil.core.device import DeviceTripError
from hil.devices.native.bodies import (
    Block,
    Identity,
    MalformedError,
    Open,
    PlayRequest,
    SineRequest,
    Status,
    StepRequest,
)
from hil.devices.native.channels import Channels
from hil.devices.native.codes import (
    NO_WATCHDOG,
    REPLY,
    TRIPS,
    VERSION,
    WINDOW,
    Capability,
    Command,
    Event,
    Mode,
    Result,
    Stream,
)
from hil.devices.native.framing import SEQUENCES, Decoder, Message, encode
from hil.devices.transport.base import Transport
from hil.errors import LinkError, LinkLostError, RigError

_FEWEST_ATTEMPTS = 3
_REFUSALS: dict[int, str] = {
    Result.UNSUPPORTED: "its firmware does not support that; add it there",
    Result.MALFORMED: "it did not understand; check its firmware with docs/reference/protocol.md",
    Result.OUT_OF_RANGE: "a level, hold or value is outside its range; correct the rig file",
    Result.FAILED: "it tried and failed; check the device",
}
_VERBS: dict[int, str] = {
    Command.SINE: "play a sine",
    Command.INPUT: "describe an input",
    Command.POINTS: "store a waveform",
    Command.SPLINE: "store a waveform",
    Command.SIGNAL: "describe a signal",
}
_COMMANDS = {StepRequest: Command.STEP, SineRequest: Command.SINE, PlayRequest: Command.PLAY}


@dataclass(frozen=True)
class Timing:
    """The waits of a session, in seconds."""

    timeout: float
    retry_interval: float
    watchdog: float
    """Infinite for a device that must run on without the host."""


class SessionEndedError(LinkError):
    """The device no longer follows our sequence numbers."""


class AsleepError(RigError):
    """The device is in its safe state, and the request did not ask to wake it."""


class Session:
    """The exchange of requests and replies with one device.

    Any call may be interrupted anywhere: the next takes a new number and skips what is left.
    """

    def __init__(self, transport: Transport, timing: Timing):
        self.address = transport.address
        self.timing = timing
        self.last_sent = -math.inf
        self._transport = transport
        self._decoder = Decoder()
        self._inbox: deque[Message] = deque()
        self._sequence = 0
        self._is_closed = False

    def open(self) -> Identity:
        """Agree on the version, and take the device over from any earlier host."""
        # `secrets`, because two runs with the same seed must not draw the same numbers.
        hello = Message(Command.HELLO, secrets.randbelow(SEQUENCES), bytes([VERSION]))
        reply = self.exchange(hello)
        if reply and reply[0] != VERSION:
            raise RigError(
                f"the device on {self.address} speaks protocol version {reply[0]}, and this "
                f"hil-tuner version {VERSION}; update the older of the two"
            )
        identity = Identity.unpack(reply)
        watchdog = self._watchdog_samples(identity)
        # Far from the old numbers, so that no request of an earlier host can pass for ours.
        leap = 4 * WINDOW + secrets.randbelow(SEQUENCES // 2)
        self._sequence = (identity.token + leap) % SEQUENCES
        self.request(Command.OPEN, Open(identity.token, watchdog).pack())
        return identity

    def _watchdog_samples(self, identity: Identity) -> int:
        if math.isfinite(self.timing.watchdog):
            # One more, because the first sample period may be nearly over when a request arrives.
            samples = math.ceil(self.timing.watchdog / identity.sample_period) + 1
            return min(samples, NO_WATCHDOG - 1)
        if Capability.HOLD not in identity.capabilities:
            raise RigError(
                f'limits.safe_state is "hold", but the watchdog of the firmware on {self.address} '
                "would let the plant go; build it with HIL_HOLD=1 (see docs/guides/firmware.md)"
            )
        return NO_WATCHDOG

    def request(self, command: Command, body: bytes = b"") -> bytes:
        return self.exchange(self.new_request(command, body))

    def new_request(self, command: Command, body: bytes = b"") -> Message:
        self._sequence = (self._sequence + 1) % SEQUENCES
        return Message(command, self._sequence, body)

    def exchange(self, request: Message) -> bytes:
        """Repeats a request until it is answered, and returns the fields of the reply.

        Events that belong to the request stay for `receive`.
        """
        deadline = time.monotonic() + self.timing.timeout
        interval = self.timing.retry_interval
        events: list[Message] = []
        attempts = 0
        # Counting attempts keeps a host that was itself held up from blaming the device.
        while attempts < _FEWEST_ATTEMPTS or time.monotonic() < deadline:
            attempts += 1
            self.send(request)
            reply = self._await_reply(request, events, time.monotonic() + interval)
            if reply is not None:
                self._inbox.extendleft(reversed(events))
                return self.accept(request, reply)
            interval = max(self.timing.retry_interval, min(1.5 * interval, self.timing.timeout / 8))
        raise self.silence()

    def send(self, request: Message) -> None:
        self._check_open()
        self.last_sent = time.monotonic()
        self._transport.send(encode(request))

    def receive(self, deadline: float) -> list[Message]:
        """The messages that have arrived; none if none does by `deadline`."""
        self._fill_inbox(deadline)
        messages = list(self._inbox)
        self._inbox.clear()
        return messages

    def accept(self, request: Message, reply: Message) -> bytes:
        """The fields of a reply, unless it is a refusal."""
        if not reply.body:
            raise MalformedError("a reply without a result")
        result = reply.body[0]
        if result == Result.OK:
            return reply.body[1:]
        if result == Result.OUT_OF_SEQUENCE:
            raise SessionEndedError(
                f"the device on {self.address} has rebooted, or another host has taken it over; "
                "check its power supply if this recurs"
            )
        verb = _VERBS.get(request.kind) or Command(request.kind).name.lower()
        refusal = f"the device on {self.address} refused to {verb}"
        reason = _REFUSALS.get(result, f"it gave reason {result}; see its firmware")
        raise (AsleepError if result == Result.ASLEEP else RigError)(f"{refusal}: {reason}")

    def silence(self) -> LinkLostError:
        return LinkLostError(
            f"no answer on {self.address} within {self.timing.timeout:g} s; "
            f"{self._transport.advice}"
        )

    def close(self) -> None:
        self._is_closed = True
        self._transport.close()

    def _await_reply(
        self, request: Message, events: list[Message], deadline: float
    ) -> Message | None:
        while True:
            self._fill_inbox(deadline)
            while self._inbox:
                message = self._inbox.popleft()
                if answers(message, request):
                    return message
                if message.sequence == request.sequence:
                    events.append(message)
            if time.monotonic() >= deadline:
                return None

    def _fill_inbox(self, deadline: float) -> None:
        self._check_open()
        while not self._inbox:
            data = self._transport.receive(max(0.0, deadline - time.monotonic()))
            self._inbox.extend(self._decoder.feed(data))
            if time.monotonic() >= deadline:
                return

    def _check_open(self) -> None:
        if self._is_closed:
            raise LinkLostError(f"{self.address} has been closed; open it again")


def answers(message: Message, request: Message) -> bool:
    return message.sequence == request.sequence and message.kind == request.kind + REPLY


def explain_safe_state(
    status: Status, channels: Channels, address: str, trip_time: float
) -> Exception:
    """Why the device is in its safe state, although we did not send it there."""
    if status.mode == Mode.RESPONSE_TRIP:
        return DeviceTripError("response", status.response, trip_time)
    if status.mode == Mode.EFFORT_TRIP:
        return DeviceTripError("effort", status.effort, trip_time)
    if status.mode == Mode.OSCILLATION_TRIP:
        return DeviceTripError("oscillation", status.swing, trip_time)
    if status.mode == Mode.SIGNAL_TRIP:
        index = status.tripped_signal
        return DeviceTripError(channels.names[index], status.signals[index], trip_time)
    if status.mode == Mode.WATCHDOG:
        return LinkError(
            f"the watchdog of the device on {address} expired and made it safe; "
            "raise device.watchdog if this recurs"
        )
    return LinkError(f"the device on {address} went to its safe state by itself; check the rig")


class Playback:
    """Follows one step: checks that its samples have no gap, and feeds the watchdog."""

    def __init__(
        self,
        session: Session,
        step: StepRequest | SineRequest | PlayRequest,
        channels: Channels,
        period: float,
    ):
        self._session = session
        self._step = step.step if isinstance(step, SineRequest) else step
        self._channels = channels
        self._format = channels.format
        self._period = period
        self._request = session.new_request(_COMMANDS[type(step)], step.pack())
        self._received = 0
        self._yielded = 0
        self._poll: Message | None = None
        self._unanswered_polls: list[float] = []
        self._last_heard = self._last_progress = time.monotonic()

    def start(self) -> None:
        self._session.exchange(self._request)
        self._last_heard = self._last_progress = time.monotonic()

    def blocks(self) -> Iterator[Trace]:
        while True:
            if time.monotonic() >= self._next_poll():
                self._send_poll()
            data, end = self._sort(self._session.receive(self._next_poll()))
            if data:
                yield self._trace(self._format.unpack(data))
            if end is not None:
                yield from self._finish(end)
                return
            # END could add nothing now, and the rig would stand idle while it travels.
            if self._received == self._step.count:
                return

    def _next_poll(self) -> float:
        """Polls feed the watchdog, and find out what happened when the samples stop coming."""
        timing, last_sent = self._session.timing, self._session.last_sent
        feeding = last_sent + min(timing.watchdog, timing.timeout) / 4
        quiet = timing.retry_interval + (0 if self._poll else self._step.block * self._period)
        return min(feeding, max(last_sent, self._last_heard) + quiet)

    def _send_poll(self) -> None:
        now = time.monotonic()
        polls = self._unanswered_polls
        if len(polls) >= _FEWEST_ATTEMPTS and now - polls[0] > self._session.timing.timeout:
            raise self._session.silence()
        self._poll = self._poll or self._session.new_request(Command.STATUS)
        self._session.send(self._poll)
        polls.append(now)

    def _sort(self, messages: list[Message]) -> tuple[bytes, Status | None]:
        """The new samples in these messages, and the status if they end the stream."""
        data = b""
        for message in messages:
            is_ours = message.sequence == self._request.sequence
            status = None
            if is_ours and message.kind == Event.SAMPLES:
                data += self._new_samples(Block.unpack(message.body))
            elif is_ours and message.kind == Event.END:
                status = self._channels.status(message.body)
            elif self._poll is not None and answers(message, self._poll):
                status = self._channels.status(self._session.accept(self._poll, message))
                self._poll = None
                self._check_progress(status)
            else:
                continue
            self._last_heard = time.monotonic()
            self._unanswered_polls.clear()
            if status is not None and status.stream != Stream.OPEN:
                return data, status
        return data, None

    def _new_samples(self, block: Block) -> bytes:
        count, spare = divmod(len(block.data), self._format.size)
        if spare or block.first + count > self._step.count:
            raise MalformedError("samples that do not fit the step")
        if block.first + count <= self._received:
            return b""
        if block.first != self._received:
            raise self._gap()
        self._received += count
        self._last_progress = time.monotonic()
        return block.data

    def _check_progress(self, status: Status) -> None:
        # Measured to when we asked, so that time spent in our own caller does not count.
        waited = self._session.last_sent - self._last_progress
        allowed = self._session.timing.timeout + 2 * self._step.block * self._period
        if status.stream == Stream.OPEN and waited > allowed:
            raise LinkError(
                f"the device on {self._session.address} answers but sends no samples; "
                "check that its control loop runs"
            )

    def _finish(self, end: Status) -> Iterator[Trace]:
        if end.stream == Stream.OVERRUN:
            raise LinkError(
                f"the sample buffer of the device on {self._session.address} overran; "
                "use a faster link, a lower sample rate or a larger buffer"
            )
        if end.count != self._received:
            raise self._gap()
        if end.count == self._step.count:
            return
        if end.mode in TRIPS:
            # The sample that tripped comes as float32, so no scale can clip it.
            yield self._trace(self._channels.tripping_sample(end))
        raise explain_safe_state(
            end, self._channels, self._session.address, end.count * self._period
        )

    def _trace(self, samples: Floats) -> Trace:
        first, self._yielded = self._yielded, self._yielded + len(samples)
        return self._channels.trace(
            np.arange(first, self._yielded, dtype=np.float64) * self._period, samples
        )

    def _gap(self) -> LinkError:
        return LinkError(
            f"samples from {self._received * self._period:g} s on were lost or damaged on "
            f"{self._session.address}; check the cable and the link's load if this recurs"
        )
