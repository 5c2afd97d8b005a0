"""The `console` driver: command templates and reply patterns on a serial line."""

from __future__ import annotations

from typing import Literal, Self

from pydantic import Field, PositiveFloat, PositiveInt, model_validator

from hil.devices.console.backend import ConsoleWire
from hil.devices.console.keys import (
    Commands,
    ConsoleParameter,
    Line,
    Lines,
    PlainCommand,
    SampleLine,
    ValueCommand,
    WakeCommands,
)
from hil.devices.driver import Context
from hil.devices.fieldbus.serial_driver import SerialStockDriver


class ConsoleDriver(SerialStockDriver):
    driver: str = "console"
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
    keep_alive: Commands = ()
    confirm: Commands = ()

    poll: PlainCommand | None = None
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
        if self.poll is None:
            commands = [self.setpoint, self.actuator, *self.setup, *self.wake, *self.stop]
            commands += [*self.save, *self.keep_alive, *self.confirm]
            commands += [parameter.write for parameter in self.parameters.values()]
            replies = [self.ack, *(parameter.reply for parameter in self.parameters.values())]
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

    def connect(self, context: Context) -> ConsoleWire:
        with self.opening() as line:
            return ConsoleWire(self, line, context)
