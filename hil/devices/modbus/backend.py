"""Values, commands and samples as registers, sparing the device's EEPROM."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from hil.core.device import Bounds
from hil.devices.driver import Context
from hil.devices.fieldbus.backend import GarbledError, Sample, twice
from hil.devices.fieldbus.variables import VariableBackend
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


class ModbusBackend(VariableBackend["Register", "Setting"]):
    """A Modbus device. `writes` counts by register, and outlives a lost link."""

    def __init__(
        self, keys: ModbusDriver, transport: Transport, context: Context, writes: Counter[str]
    ):
        super().__init__(keys, context)
        self._client = Client(keys, transport)
        self.address = self._client.address
        self._keys = keys
        self._transport = transport
        self._writes = writes
        self._polls = _adjacent(filter(None, [keys.response, keys.effort, *keys.signals.values()]))
        self._poll_failure: LinkError | None = None
        if keys.host is None:
            words = sum(register.width for poll in self._polls for register in poll)
            characters = _POLL_CHARACTERS * len(self._polls) + 2 * words
            if keys.actuator:
                characters += _WRITE_CHARACTERS + 2 * keys.actuator.width
            self.link_load = _BITS_PER_CHARACTER * characters / keys.baud / keys.period(context)

    def get(self, what: str, variable: Register) -> float:
        return variable.decode(self._words(what, variable), self._keys.word_order)

    def put(
        self, what: str, variable: Register, value: float, bounds: Bounds | None = None
    ) -> None:
        words = self._encoded(what, variable, value, bounds)
        if not variable.ram:
            self._writes[variable.place] += 1
        self._client.write(f"{what} = {value:.7g}", variable, words)

    def put_parameter(self, name: str, value: float) -> None:
        """Writes a parameter, but spares an EEPROM a value that it holds already."""
        register = self._keys.parameters[name]
        words = self._encoded(name, register, value, self._bounds.get(name))
        if register.ram or self._words(name, register) != words:
            super().put_parameter(name, value)

    def apply(self, what: str, setting: Setting) -> None:
        self.put(what, setting, setting.value)

    def mismatch(self, what: str, setting: Setting) -> str | None:
        words, order = self._words(what, setting), self._keys.word_order
        if words == setting.encode(setting.value, order):
            return None
        found = setting.decode(words, order)
        return f"{setting.place} of {self.address} holds {found:g} and not {setting.value:g}"

    def identity(self) -> str | None:
        held = [(r.place, twice(partial(self.get, "identity", r))) for r in self._keys.identity]
        return ", ".join(f"{place} = {value:.14g}" for place, value in held) or None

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

    def check_waveforms(self) -> None:
        if (register := self._keys.setpoint) and not register.ram:
            raise RigError(
                f"a waveform writes {register.place} over and over, which would wear an EEPROM "
                "out; make sure that the device keeps it in RAM, and give it ram = true"
            )

    def before_step(self) -> None:
        """Refuses a step near `most_writes`. No write is refused, so restoring always works."""
        for place, count in self._writes.most_common(1):
            if count + RESERVED_WRITES > self._keys.most_writes:
                raise RigError(
                    f"{place} of {self.address} has been written {count:,} times, and "
                    f"device.most_writes allows {self._keys.most_writes:,}; if the device keeps it "
                    "in RAM, give it ram = true; `hil resume` counts afresh"
                )

    def close(self) -> None:
        self._transport.close()

    def _poll(self) -> Sample:
        values: dict[Register, float] = {}
        for poll in self._polls:
            begun = time.perf_counter()
            words = self._client.read("a sample", poll[0], sum(r.width for r in poll))
            if self._keys.response in poll:
                arrived = (begun + time.perf_counter()) / 2
            for register in poll:
                own = words[register.address - poll[0].address :][: register.width]
                values[register] = register.decode(own, self._keys.word_order)
        effort = values[self._keys.effort] if self._keys.effort else None
        signals = {name: values[register] for name, register in self._keys.signals.items()}
        return Sample(arrived, values[self._keys.response], effort, signals=signals)

    def _words(self, what: str, register: Register) -> Words:
        return self._client.read(what, register, register.width)

    def _encoded(self, what: str, register: Register, value: float, bounds: Bounds | None) -> Words:
        try:
            return register.encode(value, self._keys.word_order, bounds)
        except ValueError as error:
            raise InputError(f"{what}: {error}; correct the register's type or scale") from None


def _adjacent(registers: Iterable[Register]) -> list[list[Register]]:
    """One request serves several registers only if nothing lies between: a gap may be refused."""
    polls: list[list[Register]] = []
    for register in sorted(set(registers), key=lambda r: (r.table, r.address)):
        last = polls[-1][-1] if polls else None
        if last and (register.table, register.address) == (last.table, last.address + last.width):
            polls[-1].append(register)
        else:
            polls.append([register])
    return polls
