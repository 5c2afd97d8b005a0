"""Values, commands and samples as lines of text."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING

from hil.core.device import Bounds
from hil.core.wording import plain
from hil.devices.console.dialogue import (
    FEWEST_DIGITS,
    MOST_DIGITS,
    Dialogue,
    LineSettings,
    Numbers,
    Pattern,
)
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import (
    SETTLING_TIME,
    Backend,
    GarbledError,
    RestartedError,
    Sample,
    despite_failures,
    twice,
)
from hil.devices.transport.base import Transport, polled
from hil.errors import HilError, InputError, LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.console.driver import ConsoleCommand, ConsoleDriver

ATTEMPTS = 2
MOST_FIRST_READS = 4
_RESTART_TIMEOUTS = 3
_RESTART_POLL = 0.1
_BEYOND_ANY_UART = 1.2
"""A port that carries this many times its baud rate is native USB, and ignores that rate."""


class ConsoleBackend(Backend):
    """A device with a text console."""

    def __init__(self, keys: ConsoleDriver, transport: Transport, context: Context):
        self.address = transport.address
        self.is_polled = keys.poll is not None
        self.can_save = bool(keys.save)
        self.keep_alive_period = keys.keep_alive_period if keys.keep_alive else None
        self.clock_wrap = keys.time_wrap and keys.time_wrap * keys.time_unit
        self._keys = keys
        self._bounds = context.bounds
        self._period = keys.period(context)
        self._trusted: set[str] = set()
        self._poll_failure: LinkError | None = None
        self._attach(transport)

    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        self._set_up()
        return {name: self._read(name) for name in names}

    def write(self, values: Mapping[str, float]) -> None:
        self._set_up()
        for name, value in values.items():
            command = self._keys.parameters[name].write
            self._insist(self._line(command, value, self._bounds.get(name)), command.reply)
            if command.reply is None and self._keys.ack is None:
                self._read(name)  # so that lines do not pile up, and a refusal is heard now

    def command(self, value: float) -> None:
        command, host = self._keys.setpoint or self._keys.actuator, self._keys.host_controller
        assert command is not None
        line = self._line(command, value, host.effort_range if host else None)
        if host:
            if value == host.off:
                self._send_despite_alarms(line)
            self._insist(line, command.reply, grace=self._period / 4)
        else:
            # Once only: a set point that is sent again would make the step begin late.
            self._dialogue.ask(line, command.reply)

    def wake(self, value: float) -> None:
        self._set_up()
        if fault := self._keys.fault:
            self.keep_alive()  # or its watchdog would expire again at once
            if self._harmless_fault():
                self._say(fault.clear)
        if not any(command.send.takes_value for command in self._keys.wake):
            self.command(value)
        self._say(self._keys.wake, value)

    def stop(self) -> None:
        def send(command: ConsoleCommand) -> None:
            self._send_despite_alarms(line := self._line(command))
            self._dialogue.ask(line, command.reply)

        despite_failures(send, self._keys.stop)

    def samples(self, timeout: float) -> Sequence[Sample]:
        if self._keys.host_controller:
            self._set_up()  # otherwise, reading the parameters has seen to it
        if self._keys.poll:
            return self._poll(self._line(self._keys.poll))
        self._dialogue.listen(0.0 if self._dialogue.streamed else timeout)
        streamed, self._dialogue.streamed = self._dialogue.streamed, []
        if streamed:
            self._dialogue.stray = None
        return [self._sample(arrived, numbers) for arrived, numbers in streamed]

    def why_no_samples(self) -> str:
        if self._poll_failure:
            return str(self._poll_failure)
        if stray := self._dialogue.stray:
            return (
                f"it prints {stray}, which is garbled or not a line like "
                f"{self._keys.sample.text!r}; check the baud rate and device.sample"
            )
        return "check that it prints samples by itself, or give device.poll"

    def before_step(self) -> None:
        self._step_began = time.perf_counter(), self._dialogue.bytes_received

    def after_step(self) -> None:
        if not self.is_polled:
            self._measure_load()
        for command in self._keys.confirm:
            line = self._line(command)
            try:
                self._dialogue.ask(line, command.reply, grace=SETTLING_TIME)
            except GarbledError:
                answer = self._dialogue.stray
                code = self._harmless_fault()
                raise LinkError(
                    f"after a step, the device on {self.address} answered {line!r} with {answer}, "
                    "so it is no longer in control (device.confirm)"
                    + (f"; its error code is {code}" if code else "")
                ) from None

    def keep_alive(self) -> None:
        self._say(self._keys.keep_alive)

    def identity(self) -> str | None:
        if (question := self._keys.identity) is None:
            return None
        try:
            self._insist(self._line(question), question.reply)
        except RestartedError:
            raise
        except RigError:  # firmware that lacks a command refuses it, or says nothing
            return None
        return plain(self._dialogue.reply)

    def save(self) -> bool:
        """Sends the `save` commands. An `ack` confirms no save, only that the line was read."""
        if self._keys.save_restarts:
            return self._save_and_restart()
        self._say(self._keys.save)
        return any(command.reply for command in self._keys.save)

    def close(self) -> None:
        self._transport.close()

    def _attach(self, transport: Transport) -> None:
        keys, self._transport = self._keys, transport
        stream = None if self.is_polled else keys.sample
        settings = LineSettings(
            keys.newline, keys.timeout, keys.ack, keys.errors, keys.banner, stream
        )
        self._dialogue = Dialogue(transport, settings)
        self._dialogue.discard()

    def _measure_load(self) -> None:
        began, before = self._step_began
        rate = (self._dialogue.bytes_received - before) / (time.perf_counter() - began)
        load = rate / (self._transport.bytes_per_second or math.inf)
        self.link_load = load if 0 < load < _BEYOND_ANY_UART else None

    def _harmless_fault(self) -> int:
        """The device's error code, or 0. Any that the rig file does not call harmless is raised."""
        if (fault := self._keys.fault) is None:
            return 0
        line = self._line(fault.read)
        code = self._insist(line, fault.reply)["value"]
        if code and code not in fault.harmless:
            raise RigError(
                f"the device on {self.address} answers {line!r} with the error {code:.12g}; mend "
                "the cause and clear the error, then `hil resume`"
            )
        return int(code)

    def _save_and_restart(self) -> bool:
        """What the device holds after its restart is what it has saved."""
        keys = self._keys
        values = self.read(list(keys.parameters))
        if not self._restarts_on_saving():
            raise RigError(
                f"the device on {self.address} did not restart, so nothing was saved; some save "
                "only while all their axes are idle"
            )
        if (found := polled(self._read_anew, keys.reconnect, _RESTART_POLL)) is None:
            return False
        for name in (name for name in values if found[name] != values[name]):
            raise RigError(
                f"nothing was saved: the device on {self.address} restarted with {name} = "
                f"{found[name]:.7g}, and not {values[name]:.7g}"
            )
        return True

    def _restarts_on_saving(self) -> bool:
        """It shows by a banner, a port that vanishes, or a question that goes unanswered."""
        probe = next(iter(self._keys.parameters.values()))

        def ask() -> None:
            self._dialogue.ask(self._line(probe.read), probe.reply)

        try:
            for command in self._keys.save:
                self._dialogue.ask(self._line(command), command.reply)
            with suppress(GarbledError):
                polled(ask, _RESTART_TIMEOUTS * self._keys.timeout, _RESTART_POLL)
        except (LinkLostError, RestartedError):
            return True
        return False

    def _read_anew(self) -> Mapping[str, float] | None:
        self._transport.close()
        with suppress(HilError):
            self._attach(self._keys.open_serial(self._keys.port, self._keys.baud))
            return self.read(list(self._keys.parameters))
        return None

    def _set_up(self) -> None:
        if self._dialogue.needs_setup:
            self._say(self._keys.setup)
            self._dialogue.needs_setup = False

    def _read(self, name: str) -> float:
        """Text has no checksum, and the first value is the one to restore: it must come twice."""
        parameter = self._keys.parameters[name]
        seen: list[str] = []
        for _ in range(MOST_FIRST_READS):
            value = self._insist(self._line(parameter.read), parameter.reply)["value"]
            if name in self._trusted or repr(value) in seen:
                self._trusted.add(name)
                return value
            seen.append(repr(value))
        raise GarbledError(
            f"{name} reads as {', '.join(seen)} in turn, so the replies on {self.address} are "
            f"garbled or something else; check the cable and device.parameters.{name}.reply"
        )

    def _poll(self, line: str) -> list[Sample]:
        for _ in range(ATTEMPTS):
            begun = time.perf_counter()
            try:
                numbers = self._dialogue.ask(line, self._keys.sample, grace=self._period / 4)
            except GarbledError as error:
                self._poll_failure = error
            else:
                return [self._sample((begun + time.perf_counter()) / 2, numbers)]
        return []

    def _sample(self, arrived: float, numbers: Numbers) -> Sample:
        stamp = numbers["time"] * self._keys.time_unit if "time" in numbers else None
        signals = {name: numbers[name] for name in self._keys.signals}
        return Sample(arrived, numbers["response"], numbers.get("effort"), stamp, signals)

    def _say(self, commands: Sequence[ConsoleCommand], value: float = 0.0) -> None:
        for command in commands:
            self._insist(self._line(command, value), command.reply)

    def _insist(self, line: str, reply: Pattern | None, grace: float | None = None) -> Numbers:
        ask = partial(self._dialogue.ask, line, reply, grace)
        return twice(ask, after=(GarbledError, LinkLostError))

    def _send_despite_alarms(self, line: str) -> None:
        """An alarm that is waiting to be read must not keep the way to safety from being sent."""
        try:
            self._dialogue.listen(0.0)
        except RigError:
            self._dialogue.send_blindly(line)
            raise

    def _line(
        self, command: ConsoleCommand, value: float = 0.0, bounds: Bounds | None = None
    ) -> str:
        """Digits are given up to fit, because a device cuts a long line in two, or drops it."""
        longest = self._keys.longest_line
        for digits in range(MOST_DIGITS, FEWEST_DIGITS - 1, -1):
            line = command.send.fill(value, bounds, digits)
            if self._keys.fits(line):
                return line
        raise InputError(
            f"{line!r} and its line ending exceed device.longest_line ({longest} bytes), so it was "
            "not sent; shorten the command, or fix its decimals as in {value:.3f}"
        )
