"""Values, commands and samples as registers, with an eye on the wear of an EEPROM."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hil.core.device import Bounds
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import Backend, GarbledError, Sample, despite_failures, twice
from hil.devices.modbus.client import Client
from hil.devices.transport.base import Transport
from hil.errors import InputError, LinkError, RigError

if TYPE_CHECKING:
    from hil.devices.modbus.driver import ModbusDriver, Register, Setting, Words


RESERVED_WRITES = 4
"""Of each register, for the next step and for the way out: each may need a second attempt."""
_BITS_PER_CHARACTER = 11
_POLL_CHARACTERS = 8 + 5 + 7
_WRITE_CHARACTERS = 9 + 8 + 7
"""A request and its reply without their data, and the silence after each."""


class ModbusBackend(Backend):
    """`writes` counts by register, and outlives a lost link."""

    def __init__(
        self, keys: ModbusDriver, transport: Transport, context: Context, writes: Counter[str]
    ):
        self._client = Client(keys, transport)
        self.address = self._client.address
        self.can_save = bool(keys.save)
        self.keep_alive_period = keys.keep_alive_period if keys.keep_alive else None
        self._keys = keys
        self._transport = transport
        self._bounds = context.bounds
        self._writes = writes
        self._polls = _adjacent([keys.response, *([keys.effort] if keys.effort else [])])
        words = sum(register.width for poll in self._polls for register in poll)
        characters = _POLL_CHARACTERS * len(self._polls) + 2 * words
        if keys.actuator:
            characters += _WRITE_CHARACTERS + 2 * keys.actuator.width
        self.link_load = _BITS_PER_CHARACTER * characters / keys.baud / keys.period(context)
        self._poll_failure: LinkError | None = None

    def set_up(self) -> None:
        self._settle("setup", self._keys.setup)

    def read(self, names: Sequence[str]) -> Mapping[str, float]:
        registers = {name: self._keys.parameters[name] for name in names}
        return {
            name: register.decode(self._words(name, register), self._keys.word_order)
            for name, register in registers.items()
        }

    def write(self, values: Mapping[str, float]) -> None:
        for name, value in values.items():
            self._put(name, self._keys.parameters[name], value, self._bounds.get(name))

    def command(self, value: float) -> None:
        host, register = self._keys.host_controller, self._keys.setpoint or self._keys.actuator
        assert register is not None
        if host:
            twice(partial(self._send, "the effort", register, value, host.effort_range))
        else:
            # Once only: a set point that is sent again would make the step begin late.
            self._send("the set point", register, value)

    def wake(self, value: float) -> None:
        self.set_up()  # it may have restarted, and forgotten that it is to write to RAM
        if self._keys.wake:
            self.command(value)
            self._settle("wake", self._keys.wake)

    def stop(self) -> None:
        despite_failures(lambda s: self._send("stop", s, s.value), self._keys.stop)

    def samples(self, timeout: float) -> Sequence[Sample]:
        for _ in range(2):
            try:
                return [self._poll()]
            except GarbledError as error:
                self._poll_failure = error
        return []

    def why_no_samples(self) -> str:
        return str(self._poll_failure or super().why_no_samples())

    def ranges(self) -> Mapping[str, Bounds]:
        return {name: r.span for name, r in self._keys.parameters.items() if r.span}

    def before_step(self) -> None:
        """Steps are refused, and never writes: so the originals can always be put back."""
        for place, count in self._writes.most_common(1):
            if count + RESERVED_WRITES > self._keys.most_writes:
                raise RigError(
                    f"{place} of {self.address} has been written {count:,} times, and "
                    f"device.most_writes allows {self._keys.most_writes:,}; if the device keeps it "
                    "in RAM, give it ram = true; `hil resume` counts afresh"
                )

    def after_step(self) -> None:
        for condition in self._keys.confirm:
            words = self._words("confirm", condition)
            if words != condition.encode(condition.value, self._keys.word_order):
                found = condition.decode(words, self._keys.word_order)
                raise LinkError(
                    f"after a step, {condition.place} of {self.address} holds {found:g} and not "
                    f"{condition.value:g}, so it is no longer in control (device.confirm)"
                )

    def keep_alive(self) -> None:
        self._settle("keep_alive", self._keys.keep_alive)

    def save(self) -> None:
        self._settle("save", self._keys.save)

    def close(self) -> None:
        self._transport.close()

    def _poll(self) -> Sample:
        values: dict[Register, float] = {}
        begun, arrived = time.perf_counter(), None
        for poll in self._polls:
            words = self._client.read("a sample", poll[0], sum(r.width for r in poll))
            arrived = arrived or (begun + time.perf_counter()) / 2
            for register in poll:
                own = words[register.address - poll[0].address :][: register.width]
                values[register] = register.decode(own, self._keys.word_order)
        effort = values[self._keys.effort] if self._keys.effort else None
        return Sample(arrived or begun, values[self._keys.response], effort)

    def _settle(self, what: str, settings: Sequence[Setting]) -> None:
        for setting in settings:
            twice(partial(self._send, what, setting, setting.value))

    def _words(self, what: str, register: Register) -> Words:
        return twice(lambda: self._client.read(what, register, register.width))

    def _put(self, name: str, register: Register, value: float, bounds: Bounds | None) -> None:
        """An EEPROM is spared a value that it holds already, also when only the reply was lost."""
        words = self._encoded(name, register, value, bounds)

        def put() -> None:
            if register.ram or self._client.read(name, register, register.width) != words:
                self._send(name, register, value, bounds)

        twice(put)

    def _send(
        self, what: str, register: Register, value: float, bounds: Bounds | None = None
    ) -> None:
        words = self._encoded(what, register, value, bounds)
        if not register.ram:
            self._writes[register.place] += 1
        self._client.write(f"{what} = {value:.7g}", register, words)

    def _encoded(self, what: str, register: Register, value: float, bounds: Bounds | None) -> Words:
        try:
            return register.encode(value, self._keys.word_order, bounds)
        except ValueError as error:
            raise InputError(f"{what}: {error}; correct the register's type or scale") from None


def _adjacent(registers: list[Register]) -> list[list[Register]]:
    """One request serves two registers only if nothing lies between: a gap may be refused."""
    first, *others = ordered = sorted(registers, key=lambda register: register.address)
    if all((r.table, r.address) == (first.table, first.address + first.width) for r in others):
        return [ordered]
    return [[register] for register in registers]
