"""minimalmodbus on our own serial line, with its failures put in words."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from hil.devices.fieldbus.backend import SETTLING_TIME, GarbledError
from hil.devices.transport.base import Transport
from hil.errors import LinkError, LinkLostError, RigError

if TYPE_CHECKING:
    from hil.devices.modbus.driver import ModbusDriver, Register, Words

_EXCEPTION_BIT = 0x80
_EXCEPTION_BYTES = 5
_READ_FUNCTIONS = {"holding": 3, "input": 4}
_REFUSALS = {
    1: "it lacks this function; check table and write_function",
    2: "it has no such address, or not for writing; addresses count from 0, so 40001 is 0",
    3: "the value is not allowed; check its range, type and scale, and any write lock",
    4: "it reports a failure of its own; look at the device",
}
_ACKNOWLEDGED, _BUSY = 5, 6
_GATEWAY_FAILURES = (10, 11)


class _Port:
    """What minimalmodbus needs of a port. Unlike pyserial's, it knows an exception's length."""

    is_open = True

    def __init__(self, transport: Transport, baud: int, timeout: float, echoes: bool):
        self.port, self.baudrate, self.timeout = transport.address, baud, timeout
        self.last_read = b""
        self.is_doubtful = False
        self._transport = transport
        self._unread = b""
        self._echoes, self._awaits_echo = echoes, False

    def open(self) -> None: ...

    def close(self) -> None: ...

    def reset_output_buffer(self) -> None: ...

    def reset_input_buffer(self) -> None:
        self._transport.receive(0.0)
        self._unread = self.last_read = b""

    def write(self, request: bytes) -> None:
        self._awaits_echo = self._echoes
        self._transport.send(request)

    def read(self, size: int) -> bytes:
        deadline, wait = time.perf_counter() + self.timeout, self.timeout
        while len(self._unread) < self._expected(size) and wait > 0:
            wait = deadline - time.perf_counter()
            self._unread += self._transport.receive(max(wait, 0.0))
        is_echo = self._awaits_echo
        self._awaits_echo = False
        if self.is_doubtful and self._unread and not is_echo:
            # Replies bear no number, so the first may be the late one to an earlier request.
            time.sleep(SETTLING_TIME)
            self._unread = (self._unread + self._transport.receive(0.0))[-size:]
        size = self._expected(size)
        self.last_read, self._unread = self._unread[:size], self._unread[size:]
        return self.last_read

    def _expected(self, size: int) -> int:
        return size if _exception_code(self._unread) is None else _EXCEPTION_BYTES


def _exception_code(reply: bytes) -> int | None:
    return reply[2] if len(reply) > 2 and reply[1] & _EXCEPTION_BIT else None


class Client:
    """`what` names a register's role in messages."""

    def __init__(self, keys: ModbusDriver, transport: Transport):
        self.address = f"unit {keys.unit} on {transport.address}"
        self._keys = keys
        self._library = import_module("minimalmodbus")
        self._port = _Port(transport, keys.baud, keys.timeout, keys.echo)
        self._instrument = self._library.Instrument(self._port, keys.unit)
        self._instrument.handle_local_echo = keys.echo

    def read(self, what: str, first: Register, count: int) -> Words:
        with self._explaining(f"reading {what} from {first.place}"):
            if first.table == "coil":
                return (self._instrument.read_bit(first.address, 1),)
            function = _READ_FUNCTIONS[first.table]
            return tuple(self._instrument.read_registers(first.address, count, function))

    def write(self, what: str, register: Register, words: Words) -> None:
        with self._explaining(f"writing {what} to {register.place}"):
            if register.table == "coil":
                self._instrument.write_bit(register.address, words[0], 5)
            elif len(words) == 1 and self._keys.write_function == 6:
                self._instrument.write_register(register.address, words[0], functioncode=6)
            else:
                self._instrument.write_registers(register.address, list(words))

    @contextmanager
    def _explaining(self, action: str) -> Iterator[None]:
        errors = self._library
        try:
            yield
        except errors.SlaveReportedException:
            self._port.is_doubtful = False
            raise self._refusal(action, self._port.last_read[2]) from None
        except errors.NoResponseError:
            self._port.is_doubtful = True
            raise self._silence(action) from None
        except errors.MasterReportedException:
            self._port.is_doubtful = True
            # minimalmodbus lets exception 5, "this will take long", pass, and then trips over it.
            if _exception_code(self._port.last_read) == _ACKNOWLEDGED:
                raise self._refusal(action, _ACKNOWLEDGED) from None
            raise GarbledError(
                f"{self.address} gave a garbled reply to {action} "
                f"({self._port.last_read[:16].hex(' ') or 'no echo'}); check baud, parity, echo "
                "and the wiring, and that no two devices share a unit id"
            ) from None
        self._port.is_doubtful = False

    def _refusal(self, action: str, code: int) -> RigError:
        if code in _GATEWAY_FAILURES:
            return self._silence(action)
        if code in (_ACKNOWLEDGED, _BUSY):
            return LinkError(f"{self.address} put off {action}: it is busy")
        reason = _REFUSALS.get(code, "see its manual")
        return RigError(f"{self.address} refused {action} with exception {code}: {reason}")

    def _silence(self, action: str) -> LinkLostError:
        return LinkLostError(
            f"{self.address} did not answer within {self._keys.timeout:g} s when {action}; check "
            "the unit id, baud, parity, the wiring and the power"
        )
