"""Follows one step: checks that its samples have no gap, and keeps the watchdog fed meanwhile."""

from __future__ import annotations

import time
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from fuzzy_quality import Trace
from hil.core.device import DeviceTripError
from hil.devices.native.bodies import Block, MalformedError, Sine, Status, Step
from hil.devices.native.codes import Command, Event, Mode, Stream
from hil.devices.native.framing import Message
from hil.devices.native.samples import SampleFormat
from hil.devices.native.session import Session, answers
from hil.errors import LinkError

_TRIPS = (Mode.RESPONSE_TRIP, Mode.EFFORT_TRIP, Mode.OSCILLATION_TRIP)


def explain_safe_state(status: Status, address: str, trip_time: float) -> Exception:
    """Why the device is in its safe state, although we did not send it there."""
    if status.mode == Mode.RESPONSE_TRIP:
        return DeviceTripError("response", status.response, trip_time)
    if status.mode == Mode.EFFORT_TRIP:
        return DeviceTripError("effort", status.effort, trip_time)
    if status.mode == Mode.OSCILLATION_TRIP:
        return DeviceTripError("oscillation", status.swing, trip_time)
    if status.mode == Mode.WATCHDOG:
        return LinkError(
            f"the watchdog of the device on {address} expired and made it safe; "
            "raise device.watchdog if this recurs"
        )
    return LinkError(f"the device on {address} went to its safe state by itself; check the rig")


class Playback:
    def __init__(
        self, session: Session, step: Step | Sine, sample_format: SampleFormat, period: float
    ):
        self._session = session
        self._step = step.step if isinstance(step, Sine) else step
        self._format = sample_format
        self._period = period
        command = Command.SINE if isinstance(step, Sine) else Command.STEP
        self._request = session.number(command, step.pack())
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
        if len(polls) >= 3 and now - polls[0] > self._session.timing.timeout:
            raise self._session.silence()
        self._poll = self._poll or self._session.number(Command.STATUS)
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
                status = Status.unpack(message.body)
            elif self._poll is not None and answers(message, self._poll):
                status = Status.unpack(self._session.accept(self._poll, message))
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
        if end.mode in _TRIPS:
            # The sample that tripped comes as float32, so no scale can clip it.
            yield self._trace(np.array([[end.response, end.effort][: self._format.channels]]))
        raise explain_safe_state(end, self._session.address, end.count * self._period)

    def _trace(self, samples: NDArray[np.float64]) -> Trace:
        first, self._yielded = self._yielded, self._yielded + len(samples)
        return Trace(np.arange(first, self._yielded) * self._period, *samples.T)

    def _gap(self) -> LinkError:
        return LinkError(
            f"samples from {self._received * self._period:g} s on were lost or damaged on "
            f"{self._session.address}; check the cable and the link's load if this recurs"
        )
