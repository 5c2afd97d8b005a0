"""Sends lines, and sorts those that come back into replies, samples, refusals and chatter."""

from __future__ import annotations

import re
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

from hil.devices.console.text import Pattern
from hil.devices.fieldbus.backend import SETTLING_TIME, GarbledError, RestartedError
from hil.devices.transport.base import Transport
from hil.errors import LinkError, LinkLostError, RigError

LONGEST_LINE = 1024
_QUOTED = 80
_LINE_END = re.compile(rb"[\r\n]")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")

Numbers = dict[str, float]


@dataclass(frozen=True)
class Manners:
    """How a device talks, whatever it is asked."""

    newline: str
    timeout: float
    ack: Pattern | None
    errors: Sequence[Pattern]
    banner: Pattern | None
    stream: Pattern | None


class Dialogue:
    def __init__(self, transport: Transport, manners: Manners):
        self.streamed: list[tuple[float, Numbers]] = []
        """Samples, with their time of arrival, until someone takes them."""
        self.stray: str | None = None
        """The last line that was nothing known, fit to be quoted."""
        self.needs_setup = True
        self._transport = transport
        self._manners = manners
        self._unfinished = b""
        self._lines: deque[tuple[float, str]] = deque()
        self._unconfirmed: deque[str] = deque(maxlen=3)
        self._may_come_late = False

    def discard(self) -> None:
        """What a device prints while it boots is no news."""
        self._receive(0.0)
        self._lines.clear()

    def listen(self, timeout: float) -> None:
        self._receive(0.0 if self._lines else timeout)
        while self._lines:
            self._sort(*self._lines.popleft())

    def blurt(self, line: str) -> None:
        """Send `line` without reading anything, before or after."""
        self._may_come_late = True
        self._send(line)

    def ask(self, line: str, reply: Pattern | None, grace: float | None = None) -> Numbers:
        """Send `line`, and wait for its `reply` and for the `ack`, where there are such.

        After a stray line, the right one is awaited for only `grace` more seconds.
        """
        self.listen(0.0)
        self._send(line)
        if reply is None and self._manners.ack is None:
            return {}
        is_doubtful, self._may_come_late, self.stray = self._may_come_late, True, None
        numbers = self._await(line, reply, grace)
        if is_doubtful:
            numbers = self._last_of(reply, numbers)
        self._may_come_late = False
        self._unconfirmed.clear()
        return numbers

    def _send(self, line: str) -> None:
        self._unconfirmed.append(line)
        self._transport.send((line + self._manners.newline).encode())

    def _await(self, sent: str, reply: Pattern | None, grace: float | None) -> Numbers:
        awaited = [pattern for pattern in (reply, self._manners.ack) if pattern]
        numbers: Numbers = {}
        deadline = time.perf_counter() + self._manners.timeout
        is_overdue = False
        while awaited:
            if not self._lines:
                if is_overdue:
                    raise self._unanswered(sent, awaited[0])
                # One last look, in case it was this computer that stalled.
                wait = deadline - time.perf_counter()
                is_overdue = wait <= 0
                self._receive(max(wait, 0.0))
                continue
            arrived, line = self._lines.popleft()
            self._heed_alarms(line)
            found = {p: match for p in awaited if (match := p.match(line)) is not None}
            for pattern, match in found.items():
                awaited.remove(pattern)
                numbers |= match
            if not found:
                self._sort(arrived, line)
            if self.stray and grace is not None:
                deadline = min(deadline, arrived + grace)
        return numbers

    def _last_of(self, reply: Pattern | None, numbers: Numbers) -> Numbers:
        """Replies bear no number, so the first may have been the late one to an earlier line."""
        deadline = time.perf_counter() + SETTLING_TIME
        while (wait := deadline - time.perf_counter()) > 0 or self._lines:
            if not self._lines:
                self._receive(wait)
            elif reply and (match := reply.match(self._lines[0][1])) is not None:
                numbers = match
                self._lines.popleft()
            else:
                self._sort(*self._lines.popleft())
        return numbers

    def _receive(self, timeout: float) -> None:
        data = self._transport.receive(timeout)
        arrived = time.perf_counter()
        *whole, unfinished = _LINE_END.split(self._unfinished + data)
        # One byte more marks it as too long.
        self._unfinished = unfinished[: LONGEST_LINE + 1]
        for raw in whole:
            line = _COLOUR.sub("", raw[:LONGEST_LINE].decode(errors="replace")).strip()
            if len(raw) > LONGEST_LINE:
                self.stray = f"a line of more than {LONGEST_LINE} bytes"
            elif line:
                self._lines.append((arrived, line))

    def _sort(self, arrived: float, line: str) -> None:
        self._heed_alarms(line)
        stream, ack = self._manners.stream, self._manners.ack
        if stream and (numbers := stream.match(line)) is not None:
            self.streamed.append((arrived, numbers))
        elif line not in self._unconfirmed and not (ack and ack.match(line) is not None):
            self.stray = ascii(line[:_QUOTED])

    def _heed_alarms(self, line: str) -> None:
        address, banner = self._transport.address, self._manners.banner
        if banner and banner.match(line) is not None:
            self.needs_setup = True
            raise RestartedError(f"the device on {address} has restarted: it printed {line!a:.80}")
        if any(error.match(line) is not None for error in self._manners.errors):
            sent = " or ".join(map(repr, self._unconfirmed))
            self._unconfirmed.clear()
            what = f"refused {sent} with" if sent else "reports"
            raise RigError(
                f"the device on {address} {what} {line!a:.120}; check the device, the command and "
                "the range of its value"
            )

    def _unanswered(self, sent: str, expected: Pattern) -> LinkError:
        address = self._transport.address
        if heard := self.stray or (self._unfinished and repr(self._unfinished[:_QUOTED])[1:]):
            return GarbledError(
                f"the reply to {sent!r} on {address} is garbled or unexpected: {heard} is not "
                f"a line like {expected.text!r}; check the baud rate, the cable and that pattern"
            )
        return LinkLostError(
            f"the device on {address} did not answer {sent!r} within {self._manners.timeout:g} s; "
            "check the baud rate, newline and the command, and set boot_wait if opening resets it"
        )
