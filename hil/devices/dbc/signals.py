"""The messages and signals of a DBC file, by name. Numbers here are the raw ones of the frame."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from difflib import get_close_matches
from typing import NamedTuple

import cantools
from cantools.database import errors
from cantools.database.can import Database, Message, Signal

from hil.core.device import Bounds
from hil.core.wording import plain
from hil.devices.fieldbus.scaled import Scaled, integer_span
from hil.devices.transport.base import one_line
from hil.devices.transport.can_port import Identifier
from hil.devices.transport.floats import LARGEST_FLOAT, shortest_decimal, to_float32
from hil.errors import InputError

_SLACK = 1e-6
CLASSIC_BYTES = 8

_COMMENT = re.compile(r'^[ \t]*CM_ [^"\n]*"(?:\\.|[^"\\])*"[ \t]*;?', re.MULTILINE)
_STATEMENT = re.compile(
    r"^[ \t]*(?=(?:BO_|BA_|BU_|CM_|EV_|VAL_|SIG_|SG_MUL_VAL_)\w*[\s:])", re.MULTILINE
)
_ATTRIBUTES = '"(?:GenMsgCycleTime|VFrameFormat|System(?:Message|Signal)LongSymbol)"'
"""Those that bear on the frames or on their names."""
_MESSAGE = re.compile(r"BO_\s+(\d+)\s+([^\s:]+)")
_DEFINITION = re.compile(rf"BA_DEF_(?:DEF_)?\s+(?:BO_|SG_)?\s*{_ATTRIBUTES}")
_DETAIL = re.compile(rf"(?:VAL_|SIG_VALTYPE_|SG_MUL_VAL_|BA_\s+{_ATTRIBUTES}\s+\w+)\s+(\d+)")


@dataclass(frozen=True)
class Frame:
    """A message, or with `selectors` one page of a multiplexed one."""

    message: Message
    identifier: Identifier
    selectors: tuple[tuple[str, int], ...] = ()

    def __str__(self) -> str:
        return f"{self.message.name} ({self.identifier.number:#x})"

    @property
    def is_fd(self) -> bool:
        return self.message.is_fd or self.message.length > CLASSIC_BYTES

    def _signals(self, chosen: Mapping[str, float]) -> list[Signal]:
        """Those that it carries, given the numbers of its multiplexers."""

        def is_carried(signal: Signal) -> bool:
            if (name := signal.multiplexer_signal) is None:
                return True
            is_selected = chosen.get(name) in (signal.multiplexer_ids or ())
            return is_selected and is_carried(self.message.get_signal_by_name(name))

        return list(filter(is_carried, self.message.signals))

    def encode(self, given: Mapping[str, float]) -> bytes:
        """The frame's bytes. Each signal needs a number, as a guessed zero could be a gain."""
        numbers = {**given, **dict(self.selectors)}
        names = [signal.name for signal in self._signals(numbers)]
        if unset := [name for name in names if name not in numbers]:
            raise InputError(
                f"{self} also carries {', '.join(unset)}; give the value to send, as "
                f"fixed = {{ {self.message.name}.{unset[0]} = 0 }}"
            )
        try:
            return self.message.encode({n: numbers[n] for n in names}, scaling=False, strict=False)
        except errors.Error as error:
            raise InputError(f"{self} cannot be sent: {one_line(error)}") from None


@dataclass(frozen=True)
class Slot:
    """A signal in its frame."""

    frame: Frame
    name: str
    signal: Signal = field(compare=False)

    def __str__(self) -> str:
        return f"{self.frame.message.name}.{self.name}"

    @property
    def key(self) -> tuple[str, str]:
        return self.frame.message.name, self.name

    @property
    def is_float(self) -> bool:
        return self.signal.is_float

    @property
    def span(self) -> Bounds:
        signal, bits = self.signal, self.signal.length
        if signal.is_float:
            low, high = -LARGEST_FLOAT[bits], LARGEST_FLOAT[bits]
        else:
            low, high = integer_span(bits, is_signed=signal.is_signed)
        if signal.minimum is None or signal.maximum is None:
            return low, high
        least, most = sorted(
            (limit - signal.offset) / signal.scale for limit in (signal.minimum, signal.maximum)
        )
        least, most = max(least, low), min(most, high)
        if signal.is_float:
            return self.nearest(least), self.nearest(most)
        return math.ceil(least - _SLACK), min(math.floor(most + _SLACK), high)

    def nearest(self, number: float) -> float:
        if not self.signal.is_float:
            return round(number)
        is_short = self.signal.length == 32 and math.isfinite(number)
        return shortest_decimal(to_float32(number)) if is_short else number


class _FlawedMessage(NamedTuple):
    name: str
    signals: list[str]
    problem: str


def _load(text: str) -> list[Message]:
    try:
        # Not strict, because a flaw in a message that we do not use is no concern of ours.
        database = cantools.database.load_string(text + "\n", "dbc", strict=False)
    except errors.UnsupportedDatabaseFormatError as error:
        problem = re.sub(r" at line \d+, column \d+", "", plain(one_line(error)))
        raise InputError(f"cannot be read as a DBC file; mend {problem:.160}") from None
    assert isinstance(database, Database)
    return database.messages


def _load_each(text: str) -> tuple[list[Message], list[_FlawedMessage]]:
    """cantools refuses a whole file for one flaw, so it is given one message at a time."""
    definitions, blocks, details = [], [], defaultdict(list)
    for statement in _STATEMENT.split(_COMMENT.sub("", text)):
        if heading := _MESSAGE.match(statement):
            blocks.append((*heading.groups(), statement))
        elif _DEFINITION.match(statement):
            definitions.append(statement)
        elif detail := _DETAIL.match(statement):
            details[detail[1]].append(statement)
    messages, flawed = [], []
    for number, name, block in blocks:
        signals = re.findall(r"SG_\s+(\w+)", block)
        tables = [s for s in details[number] if s.split()[0] == "VAL_"]
        needed = ['VERSION ""', block, *definitions]
        needed += [s for s in details[number] if s not in tables]
        # Value tables only give names to numbers, so a flawed one does not spoil its message.
        tables = [s for s in tables if set(s.split()[2:3]) & set(signals)]
        try:
            try:
                messages += _load("\n".join(needed + tables))
            except InputError:
                messages += _load("\n".join(needed))
        except InputError as error:
            flawed.append(_FlawedMessage(name, signals, str(error)))
    return messages, flawed


class Catalogue:
    """The messages of a DBC file. A flawed one is refused only when it is asked for."""

    def __init__(self, text: str, file: str, id_offset: int = 0):
        self._file, self._id_offset = file, id_offset
        self._flawed: list[_FlawedMessage] = []
        try:
            self._messages = _load(text)
        except InputError:
            self._messages, self._flawed = _load_each(text)
            if not self._messages:
                raise
        if not self._messages:
            raise InputError("not a DBC file: it describes no message")

    def frame(self, name: str) -> Frame:
        self._refuse_flawed(lambda message: message.name == name)
        found = [message for message in self._messages if message.name == name]
        if len(found) != 1:
            raise self._not_one("message", name, [message.name for message in self._messages])
        return self._frame(found[0])

    def signal(self, name: str) -> Scaled[Slot]:
        """The signal with this `Message.Signal`, or with a name that no other signal has."""
        self._refuse_flawed(lambda m: name in m.signals or name.startswith(f"{m.name}."))
        known = {f"{m.name}.{s.name}": (m, s) for m in self._messages for s in m.signals}
        found = [full for full, (_, signal) in known.items() if name in (full, signal.name)]
        if len(found) > 1:
            raise InputError(f"{self._file} has several {name!r}; write {' or '.join(found[:4])}")
        if not found:
            names = list(known) if "." in name else [signal.name for _, signal in known.values()]
            raise self._not_one("signal", name, names)
        message, signal = known[found[0]]
        if signal.scale == 0 or (signal.is_float and signal.length not in LARGEST_FLOAT):
            raise InputError(f"{self._file} gives {found[0]} an impossible factor or size; mend it")
        selectors, inner = [], signal
        while inner.multiplexer_signal and inner.multiplexer_ids:
            selectors.append((inner.multiplexer_signal, inner.multiplexer_ids[0]))
            inner = message.get_signal_by_name(inner.multiplexer_signal)
        slot = Slot(self._frame(message, tuple(selectors)), signal.name, signal)
        return Scaled(slot, signal.scale, signal.offset)

    def _frame(self, message: Message, selectors: tuple[tuple[str, int], ...] = ()) -> Frame:
        try:
            message.refresh(strict=True)
        except errors.Error as error:
            raise InputError(f"{self._file}: {one_line(error)} Mend that message") from None
        number, is_extended = message.frame_id + self._id_offset, message.is_extended_frame
        if not 0 <= number < 2 ** (29 if is_extended else 11):
            raise InputError(
                f"{message.name} would get the identifier {number:#x}; check id_offset"
            )
        return Frame(message, Identifier(number, is_extended), selectors)

    def _refuse_flawed(self, is_meant: Callable[[_FlawedMessage], bool]) -> None:
        for message in filter(is_meant, self._flawed):
            raise InputError(f"{self._file}: the message {plain(message.name)} {message.problem}")

    def _not_one(self, kind: str, name: str, names: list[str]) -> InputError:
        if name in names:
            return InputError(f"{self._file} has several {kind}s {name!r}; rename all but one")
        folded = {known.lower(): known for known in names}
        nearest = get_close_matches(name.lower(), folded, n=1)
        hint = f"did you mean {folded[nearest[0]]!r}?" if nearest else "check its spelling"
        return InputError(f"{self._file} has no {kind} {name!r}; {hint}")


def number_for(scaled: Scaled[Slot], value: float | str) -> float:
    """The raw number for a value, or for a name in the signal's value table."""
    choices = {str(name): number for number, name in (scaled.entry.signal.choices or {}).items()}
    if not isinstance(value, str):
        named = (number for number in choices.values() if scaled.from_device(number) == value)
        found = next(named, None)  # such as "not available", which lies outside the range
        return scaled.to_device(value) if found is None else found
    if value not in choices:
        options = f"choose from {plain(', '.join(choices))}" if choices else "give a number"
        raise InputError(f"{scaled.entry} has no value {value!r}; {options}")
    return choices[value]


def shown(scaled: Scaled[Slot], number: float) -> str:
    name = (scaled.entry.signal.choices or {}).get(number)  # type: ignore[call-overload]
    return f"{scaled.from_device(number):.10g}" + (f" ({plain(name)})" if name else "")
