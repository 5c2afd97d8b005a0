"""Numbered requests over a transport, repeated until they are answered and carried out once."""

from __future__ import annotations

import math
import secrets
import time
from collections import deque
from dataclasses import dataclass

from hil.devices.native.bodies import Identity, MalformedError, Open
from hil.devices.native.codes import REPLY, VERSION, WINDOW, Command, Result
from hil.devices.native.framing import SEQUENCES, Decoder, Message, encode
from hil.devices.transport.base import Transport
from hil.errors import LinkError, LinkLostError, RigError

_FEWEST_ATTEMPTS = 3
_REFUSALS: dict[int, str] = {
    Result.UNSUPPORTED: "its firmware does not support that; add it there",
    Result.MALFORMED: "it did not understand; check its firmware against docs/protocol.md",
    Result.OUT_OF_RANGE: "a level, hold or value is outside its range; correct the rig file",
    Result.FAILED: "it tried and failed; check the device",
}


@dataclass(frozen=True)
class Timing:
    """In seconds."""

    timeout: float
    retry_interval: float
    watchdog: float


class SessionEndedError(LinkError):
    """The device no longer follows our sequence numbers."""


class AsleepError(RigError):
    """The device is in its safe state, and the request did not ask to wake it."""


class Session:
    """Any call may be interrupted anywhere: the next takes a new number and skips what is left."""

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
        # Far from the old numbers, so that no request of an earlier host can pass for ours.
        leap = 4 * WINDOW + secrets.randbelow(SEQUENCES // 2)
        self._sequence = (identity.token + leap) % SEQUENCES
        # One more, because the first sample period may be nearly over when a request arrives.
        samples = math.ceil(self.timing.watchdog / identity.sample_period) + 1
        self.request(Command.OPEN, Open(identity.token, min(samples, 2**32 - 1)).pack())
        return identity

    def request(self, command: Command, body: bytes = b"") -> bytes:
        return self.exchange(self.number(command, body))

    def number(self, command: Command, body: bytes = b"") -> Message:
        """A new request."""
        self._sequence = (self._sequence + 1) % SEQUENCES
        return Message(command, self._sequence, body)

    def exchange(self, request: Message) -> bytes:
        """The fields of the reply. Events that belong to the request stay for `receive`."""
        deadline = time.monotonic() + self.timing.timeout
        interval = self.timing.retry_interval
        events: list[Message] = []
        attempts = 0
        # Counting attempts keeps a host that was itself held up from error_context the device.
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
        verb = "play a sine" if request.kind == Command.SINE else Command(request.kind).name.lower()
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
