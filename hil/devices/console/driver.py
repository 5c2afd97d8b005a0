"""The `console` driver: command templates and reply patterns on a serial line."""

from __future__ import annotations

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    ValidationInfo,
    model_validator,
)

from hil.devices.console.backend import ConsoleBackend
from hil.devices.console.dialogue import Pattern, Template
from hil.devices.driver import Context
from hil.devices.fieldbus.driver import ONE_OR_MORE, FieldbusDriver
from hil.devices.transport.base import closed_on_failure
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


def _sample_pattern(text: object, info: ValidationInfo) -> Pattern:
    signals = info.data.get("signals", ())
    pattern = _pattern_with("response", "effort", "time", *signals)(text)
    for name in set(signals) - set(pattern.fields):
        raise ValueError(f"needs {{{name}}} where the device prints that signal")
    return pattern


SampleLine = Annotated[Pattern, PlainValidator(_sample_pattern)]


class ConsoleCommand(Section):
    """A line to send, and the one that confirms it. Bare text stands for `send`."""

    send: Annotated[Template, PlainValidator(Template)]
    reply: Line | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return {"send": given} if isinstance(given, str) else given


def _with_value(command: ConsoleCommand) -> ConsoleCommand:
    if not command.send.takes_value:
        raise ValueError("needs {value} where the number goes")
    return command


def _without_value(command: ConsoleCommand) -> ConsoleCommand:
    if command.send.takes_value:
        raise ValueError("has no {value} to fill in; write the number itself")
    return command


ValueCommand = Annotated[ConsoleCommand, AfterValidator(_with_value)]
PlainCommand = Annotated[ConsoleCommand, AfterValidator(_without_value)]
Commands = Annotated[tuple[PlainCommand, ...], ONE_OR_MORE]
WakeCommands = Annotated[tuple[ConsoleCommand, ...], ONE_OR_MORE]
Lines = Annotated[tuple[Line, ...], ONE_OR_MORE]


class ConsoleParameter(Section):
    """The commands that write and read one parameter."""

    write: ValueCommand
    read: PlainCommand
    reply: ValueLine


class FaultCode(Section):
    """How to ask for the device's error code, which is 0 while all is well."""

    read: PlainCommand
    reply: ValueLine
    harmless: tuple[int, ...] = ()
    clear: Commands = ()


class ConsoleDriver(FieldbusDriver):
    """The `[device]` table of a device that takes text commands on a serial port."""

    driver: str = "console"
    port: str = Field(min_length=1)
    baud: PositiveInt = 115200
    newline: Literal["\n", "\r", "\r\n"] = "\n"
    longest_line: PositiveInt | None = None
    ack: Line | None = None
    errors: Lines = ()
    banner: Line | None = None

    setup: Commands = ()
    setpoint: ValueCommand | None = None
    actuator: ValueCommand | None = None
    wake: WakeCommands = ()
    stop: Commands = ()
    save: Commands = ()
    save_restarts: bool = False
    keep_alive: Commands = ()
    keep_alive_period: PositiveFloat = 0.5
    confirm: Commands = ()
    identity: PlainCommand | None = None
    fault: FaultCode | None = None

    poll: PlainCommand | None = None
    signals: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    sample: SampleLine
    time_unit: PositiveFloat = 1.0
    time_wrap: PositiveFloat | None = None
    parameters: dict[str, ConsoleParameter] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _check_keys_together(self) -> Self:
        self.check_roles(self.setpoint, self.actuator, self.stop)
        questions = [self.poll, *(parameter.read for parameter in self.parameters.values())]
        if any(question and question.reply for question in questions):
            raise ValueError("poll and read are bare text; their answers are sample and reply")
        if not all(command.reply for command in self.confirm):
            raise ValueError(
                'confirm needs the answer to expect, as in { send = "…", reply = "…" }'
            )
        if self.identity and not self.identity.reply:
            raise ValueError('identity needs the line to keep, as in { send = "…", reply = "…" }')
        if self.poll is None:
            commands = [self.setpoint, self.actuator, *self.setup, *self.wake, *self.stop]
            commands += [*self.save, *self.keep_alive, *self.confirm, self.identity]
            commands += [parameter.write for parameter in self.parameters.values()]
            replies = [self.ack, *(parameter.reply for parameter in self.parameters.values())]
            replies += [self.fault.reply] if self.fault else []
            for reply in (*replies, *(command.reply for command in commands if command)):
                if reply and reply.match(self.sample.example) is not None:
                    raise ValueError(
                        f"a streamed sample would pass for the reply {reply.text!r}; make the "
                        "two differ, or ask for samples with poll"
                    )
        return self

    @model_validator(mode="after")
    def _check_that_it_can_be_stopped(self) -> Self:
        lines = [command.send.fill(0.0) for command in self.stop]
        if self.actuator and self.host_controller:
            lines.append(self.actuator.send.fill(self.host_controller.off))
        for line in lines:
            if not self.fits(line):
                raise ValueError(f"{line!r} exceeds longest_line, so it could not stop the device")
        return self

    def fits(self, line: str) -> bool:
        return self.longest_line is None or len((line + self.newline).encode()) <= self.longest_line

    def connect(self, context: Context) -> ConsoleBackend:
        with closed_on_failure(line := self.open_serial(self.port, self.baud)):
            return ConsoleBackend(self, line, context)
