"""minimalmodbus on our own transports, with its failures put in words."""

from __future__ import annotations

import struct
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
    4: "it reports a failure of its own; look at the device, and check the unit id",
}
_ACKNOWLEDGED, _BUSY = 5, 6
_GATEWAY_FAILURES = (10, 11)
_NETWORK_BAUD = 1_000_000
"""minimalmodbus pauses between frames by the baud rate, and least from 19200 up."""
_STAND_IN_UNIT = 1
"""minimalmodbus would await no reply from unit 0, which is usual on Modbus TCP."""

TCP_HEADER = struct.Struct(">HHH")
"""Transaction, protocol (always 0), and the count of the bytes that follow."""
LONGEST_TCP_BODY = 254


def crc(data: bytes) -> bytes:
    """CRC-16/MODBUS, with its low byte first."""
    remainder = 0xFFFF
    for byte in data:
        remainder ^= byte
        for _ in range(8):
            remainder = (remainder >> 1) ^ (0xA001 if remainder & 1 else 0)
    return remainder.to_bytes(2, "little")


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


class _TcpPort(_Port):
    """Turns minimalmodbus's RTU frames into Modbus TCP and back, as a gateway does."""

    def __init__(self, transport: Transport, timeout: float, unit: int):
        super().__init__(transport, _NETWORK_BAUD, timeout, echoes=False)
        self._unit = unit
        self._transaction = 0

    def reset_input_buffer(self) -> None:
        self.last_read = b""

    def write(self, request: bytes) -> None:
        self._transaction = (self._transaction + 1) % 0x10000
        body = bytes([self._unit]) + request[1:-2]
        self._transport.send(TCP_HEADER.pack(self._transaction, 0, len(body)) + body)

    def read(self, size: int) -> bytes:
        deadline, wait = time.perf_counter() + self.timeout, self.timeout
        while (body := self._take_reply()) is None and wait > 0:
            wait = deadline - time.perf_counter()
            self._unread += self._transport.receive(max(wait, 0.0))
        if body is None:
            self._unread = b""  # or a reply that was cut short would swallow the next
            return b""
        # The transaction tells whose reply it is, and servers echo the unit as they please.
        frame = bytes([_STAND_IN_UNIT]) + body[1:]
        self.last_read = frame + crc(frame)
        return self.last_read

    def _take_reply(self) -> bytes | None:
        """Late replies to earlier requests are passed over."""
        while len(self._unread) >= TCP_HEADER.size:
            transaction, protocol, length = TCP_HEADER.unpack_from(self._unread)
            if protocol != 0 or not 2 < length <= LONGEST_TCP_BODY:
                garbled, self._unread = self._unread[:16].hex(" "), b""
                raise LinkLostError(
                    f"{self.port} gave a garbled reply ({garbled}), which is not Modbus TCP; check "
                    'the port, or say framing = "rtu" for a gateway that passes RTU frames'
                )
            end = TCP_HEADER.size + length
            if len(self._unread) < end:
                break
            body, self._unread = self._unread[TCP_HEADER.size : end], self._unread[end:]
            if transaction == self._transaction:
                return body
        return None


def _exception_code(reply: bytes) -> int | None:
    return reply[2] if len(reply) > 2 and reply[1] & _EXCEPTION_BIT else None


def _advice(keys: ModbusDriver) -> str:
    """What else to check when replies are missing or garbled."""
    if keys.is_tcp:
        return 'and the port; a gateway that passes RTU frames needs framing = "rtu"'
    if keys.host is not None:
        return "and that the server takes RTU frames; for Modbus TCP, remove the key framing"
    if str(keys.port).startswith("socket://"):
        return "and that the server takes RTU frames; for Modbus TCP, give the keys host and port"
    return "baud, parity, echo, the wiring and the power"


class Client:
    """Reads and writes registers. `what` names a register's role in messages."""

    def __init__(self, keys: ModbusDriver, transport: Transport):
        self.address = f"unit {keys.unit} on {transport.address}"
        self._keys = keys
        self._library = import_module("minimalmodbus")
        if keys.is_tcp:
            self._port: _Port = _TcpPort(transport, keys.timeout, keys.unit)
            self._instrument = self._library.Instrument(self._port, _STAND_IN_UNIT)
        else:
            self._port = _Port(transport, keys.baud, keys.timeout, keys.echo)
            self._instrument = self._library.Instrument(self._port, keys.unit)
            self._instrument.handle_local_echo = keys.echo
        self._advice = _advice(keys)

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
            # minimalmodbus lets exception 5, "this will take long", pass, and then fails on it.
            if _exception_code(self._port.last_read) == _ACKNOWLEDGED:
                raise self._refusal(action, _ACKNOWLEDGED) from None
            raise GarbledError(
                f"{self.address} gave a garbled reply to {action} "
                f"({self._port.last_read[:16].hex(' ') or 'no echo'}); check that no two "
                f"devices share a unit id, {self._advice}"
            ) from None
        self._port.is_doubtful = False

    def _refusal(self, action: str, code: int) -> RigError:
        if code in _GATEWAY_FAILURES:
            return LinkLostError(
                f"{self.address} did not answer its gateway when {action} (exception {code}); "
                "check the unit id, and the gateway's serial line"
            )
        if code in (_ACKNOWLEDGED, _BUSY):
            return LinkError(f"{self.address} put off {action}: it is busy")
        reason = _REFUSALS.get(code, "see its manual")
        return RigError(f"{self.address} refused {action} with exception {code}: {reason}")

    def _silence(self, action: str) -> LinkLostError:
        return LinkLostError(
            f"{self.address} did not answer within {self._keys.timeout:g} s when {action}; check "
            f"the unit id, {self._advice}"
        )
