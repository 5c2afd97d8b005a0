"""The templates and patterns of a `[device]` table, each checked for the fields that it needs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, PlainValidator, model_validator

from hil.devices.console.text import Pattern, Template
from hil.devices.fieldbus.lists import ONE_OR_MORE
from hil.rig.section import Section


def _pattern_with(*fields: str) -> Callable[[object], Pattern]:
    """The first of `fields` is required."""

    def check(text: object) -> Pattern:
        pattern = Pattern(text, fields)
        if not pattern.text.strip():
            raise ValueError("is empty; leave the key out")
        if fields and fields[0] not in pattern.fields:
            raise ValueError(f"needs {{{fields[0]}}} where the device prints the number")
        return pattern

    return check


Line = Annotated[Pattern, PlainValidator(_pattern_with())]
ValueLine = Annotated[Pattern, PlainValidator(_pattern_with("value"))]
SampleLine = Annotated[Pattern, PlainValidator(_pattern_with("response", "effort", "time"))]


class Command(Section):
    """A line to send, and the one that confirms it. Bare text stands for `send`."""

    send: Annotated[Template, PlainValidator(Template)]
    reply: Line | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return {"send": given} if isinstance(given, str) else given


def _with_value(command: Command) -> Command:
    if not command.send.takes_value:
        raise ValueError("needs {value} where the number goes")
    return command


def _without_value(command: Command) -> Command:
    if command.send.takes_value:
        raise ValueError("has no {value} to fill in; write the number itself")
    return command


ValueCommand = Annotated[Command, AfterValidator(_with_value)]
PlainCommand = Annotated[Command, AfterValidator(_without_value)]
Commands = Annotated[tuple[PlainCommand, ...], ONE_OR_MORE]
WakeCommands = Annotated[tuple[Command, ...], ONE_OR_MORE]
Lines = Annotated[tuple[Line, ...], ONE_OR_MORE]


class ConsoleParameter(Section):
    write: ValueCommand
    read: PlainCommand
    reply: ValueLine
