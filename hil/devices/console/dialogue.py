"""Lines of text: templates to send, patterns to expect, and the sorting of what comes back."""

from __future__ import annotations

import math
import re
import time
from collections import deque
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

from hil.core.device import Bounds
from hil.devices.fieldbus.backend import SETTLING_TIME, GarbledError, RestartedError
from hil.devices.fieldbus.scaled import nearest_count
from hil.devices.transport.base import Transport
from hil.errors import LinkError, LinkLostError, RigError

ANY_TEXT = "..."
MOST_DIGITS = 10
FEWEST_DIGITS = 6
_MOST_DECIMALS = 20

_PIECE = re.compile(r"\{\{|\}\}|\{[^{}]*\}|[^{}]+|.")
_VALUE = re.compile(r"value(?::\.(\d)f)?")
# Arduino prints "ovf" for a float beyond 32 bits.
_NUMBER = r"(?>[-+]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|(?i:nan|inf|ovf)))"
LONGEST_LINE = 1024
_QUOTED = 80
_LINE_END = re.compile(rb"[\r\n]")
_COLOUR = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")

Numbers = dict[str, float]


def _pieces(text: object) -> Iterator[tuple[str, str | None]]:
    """Literal text, or what stands in a pair of braces."""
    if not isinstance(text, str):
        raise ValueError(f"must be text in quotes, not {text!r:.60}")
    if "\n" in text or "\r" in text:
        raise ValueError("must be one line, without its line ending")
    for piece in _PIECE.findall(text):
        if piece in ("{", "}"):
            raise ValueError(f"{text!r} has a lone {piece}; write {2 * piece} for a brace")
        if piece in ("{{", "}}"):
            yield piece[0], None
        else:
            yield ("", piece[1:-1]) if piece[0] == "{" else (piece, None)


class Template:
    """A line to send, with `{value}` or `{value:.3f}` where a number goes."""

    def __init__(self, text: object):
        self._parts: list[str | int | None] = []
        for literal, field in _pieces(text):
            if field is None:
                self._parts.append(literal)
            elif found := _VALUE.fullmatch(field):
                self._parts.append(None if found[1] is None else int(found[1]))
            else:
                raise ValueError(
                    f"{{{field}}} cannot be filled in; write {{value}}, or {{value:.3f}} for three "
                    "decimals"
                )
        self.text = str(text)
        self.takes_value = not all(isinstance(part, str) for part in self._parts)

    def fill(self, value: float, bounds: Bounds | None = None, digits: int = MOST_DIGITS) -> str:
        return "".join(
            part if isinstance(part, str) else _spelt(value, part, bounds, digits)
            for part in self._parts
        )


def _spelt(value: float, decimals: int | None, bounds: Bounds | None, digits: int) -> str:
    """Never with an exponent, which G-code and Arduino's `parseFloat` would misread."""
    places = decimals
    if places is None:
        places = min(max(digits - 1 - Decimal(value).adjusted(), 0), _MOST_DECIMALS)
    text = f"{Decimal(nearest_count(value, 10.0**-places, bounds)).scaleb(-places):f}"
    return text.rstrip("0").rstrip(".") if decimals is None and places else text


class Pattern:
    """A whole line to expect. `{}` skips a number, `{...}` any text, and a blank any blanks."""

    def __init__(self, text: object, fields: Collection[str] = ()):
        self.fields: list[str] = []
        self.example = ""
        """A line that matches."""
        stretches = [""]
        for literal, field in _pieces(text.strip() if isinstance(text, str) else text):
            self.example += literal if field in (None, ANY_TEXT) else "1"
            if field is None:
                stretches[-1] += r"\s++".join(map(re.escape, re.split(r"\s+", literal)))
            elif field == ANY_TEXT:
                stretches.append("")
            else:
                stretches[-1] += rf"\s*+{self._number(field, fields)}"
        self.text = str(text)
        # Each stretch between two `{...}` is taken where it first fits, so no line can take long.
        first, *others = stretches
        middle = "".join(f"(?>.*?{stretch})" for stretch in others[:-1])
        last = f".*?{others[-1]}" if others else ""
        self._expression = re.compile(first + middle + last, re.ASCII | re.DOTALL)

    def match(self, line: str) -> dict[str, float] | None:
        found = self._expression.fullmatch(line)
        if found is None:
            return None
        return {
            name: math.nan if "ovf" in text.lower() else float(text)
            for name, text in found.groupdict().items()
        }

    def _number(self, field: str, allowed: Collection[str]) -> str:
        if not field:
            return _NUMBER
        if field not in allowed:
            choices = ", ".join(f"{{{name}}}" for name in (*allowed, "", ANY_TEXT))
            raise ValueError(f"{{{field}}} means nothing here; choose from {choices}")
        if field in self.fields:
            raise ValueError(f"{{{field}}} stands twice; make one of them {{}}")
        self.fields.append(field)
        return f"(?P<{field}>{_NUMBER})"


@dataclass(frozen=True)
class LineSettings:
    """How a device talks, whatever it is asked."""

    newline: str
    timeout: float
    ack: Pattern | None
    errors: Sequence[Pattern]
    banner: Pattern | None
    stream: Pattern | None


class Dialogue:
    """Sends lines, and sorts those that come back into replies, samples and alarms."""

    def __init__(self, transport: Transport, settings: LineSettings):
        self.streamed: list[tuple[float, Numbers]] = []
        """Samples, with their time of arrival, until someone takes them."""
        self.stray: str | None = None
        """The last line that was nothing known, fit to be quoted."""
        self.reply = ""
        """The last line that was taken for a reply."""
        self.bytes_received = 0
        self.needs_setup = True
        self._transport = transport
        self._settings = settings
        self._unfinished = b""
        self._lines: deque[tuple[float, str]] = deque()
        self._unconfirmed: deque[str] = deque(maxlen=3)
        self._may_come_late = False

    def discard(self) -> None:
        """Drops what has arrived, such as the lines that a device prints while it boots."""
        self._receive(0.0)
        self._lines.clear()

    def listen(self, timeout: float) -> None:
        self._receive(0.0 if self._lines else timeout)
        while self._lines:
            self._sort(*self._lines.popleft())

    def send_blindly(self, line: str) -> None:
        """Send `line` without reading anything, before or after."""
        self._may_come_late = True
        self._send(line)

    def ask(self, line: str, reply: Pattern | None, grace: float | None = None) -> Numbers:
        """Send `line`, and wait for its `reply` and for the `ack`, where there are such.

        After a stray line, the right one is awaited for only `grace` more seconds.
        """
        self.listen(0.0)
        self._send(line)
        if reply is None and self._settings.ack is None:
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
        self._transport.send((line + self._settings.newline).encode())

    def _await(self, sent: str, reply: Pattern | None, grace: float | None) -> Numbers:
        awaited = [pattern for pattern in (reply, self._settings.ack) if pattern]
        numbers: Numbers = {}
        deadline = time.perf_counter() + self._settings.timeout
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
                self.reply = line if pattern is reply else self.reply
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
        self.bytes_received += len(data)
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
        stream, ack = self._settings.stream, self._settings.ack
        if stream and (numbers := stream.match(line)) is not None:
            self.streamed.append((arrived, numbers))
        elif line not in self._unconfirmed and not (ack and ack.match(line) is not None):
            self.stray = ascii(line[:_QUOTED])

    def _heed_alarms(self, line: str) -> None:
        address, banner = self._transport.address, self._settings.banner
        if banner and banner.match(line) is not None:
            self.needs_setup = True
            raise RestartedError(f"the device on {address} has restarted: it printed {line!a:.80}")
        if any(error.match(line) is not None for error in self._settings.errors):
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
            f"the device on {address} did not answer {sent!r} within {self._settings.timeout:g} s; "
            "check the baud rate, newline and the command, and set boot_wait if opening resets it"
        )
