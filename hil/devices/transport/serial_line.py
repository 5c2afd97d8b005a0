"""A serial port, or anything else that pyserial opens, as a transport."""

from __future__ import annotations

import errno
import select
import socket
import sys
from contextlib import ExitStack, suppress

import serial

from hil.devices.transport.base import claim, in_use, one_line, polled, port_resource
from hil.errors import HilError, InputError, LinkLostError, RigError

PORT_ERRORS: tuple[type[Exception], ...] = (OSError,)  # pyserial's own errors are among these.
if sys.platform != "win32":
    import termios

    PORT_ERRORS += (termios.error,)
_OPENING_ERRORS: tuple[type[Exception], ...] = (*PORT_ERRORS, ValueError)

BITS_PER_BYTE = 10
_READ_SIZE = 65536


class BulkReader:
    """Reads all that a port holds, with a deadline for each call.

    pyserial sets the port up anew whenever its timeout changes, and over `socket://` it never
    reports more than one byte as waiting. Waiting on the descriptor avoids both.
    """

    def __init__(self, port: serial.SerialBase):
        self._port = port
        try:
            port.fileno()
            self._is_selectable = True
        except OSError:
            self._is_selectable = False
        port.timeout = 0

    def read(self, timeout: float) -> bytes:
        if not self._is_selectable:
            is_worth_it = timeout > 0 or self._waiting()
            return (is_worth_it and polled(self._read_waiting, timeout)) or b""
        readable, _, _ = select.select([self._port], [], [], timeout)
        return self._port.read(_READ_SIZE) if readable else b""

    def _waiting(self) -> int:
        return int(self._port.in_waiting)  # type: ignore[attr-defined]

    def _read_waiting(self) -> bytes | None:
        return self._port.read(max(1, self._waiting())) or None


def shorten_latency(port: serial.SerialBase) -> None:
    """Keep FTDI adapters (16 ms) and TCP (40 ms) from holding bytes back, where they let us."""
    with suppress(AttributeError, NotImplementedError, ValueError, OSError):
        port.set_low_latency_mode(True)  # type: ignore[attr-defined]
    connection = getattr(port, "_socket", None)
    if isinstance(connection, socket.socket):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)


def explain_open_failure(port: str, error: BaseException) -> HilError:
    number = getattr(error, "errno", None)
    # On Windows a port in use is "access denied", and pyserial passes that on only as text.
    if number in (errno.EAGAIN, errno.EBUSY) or "PermissionError(13" in str(error):
        return in_use(port)
    if number == errno.EACCES:
        return RigError(f"no permission to open {port}; join the group that owns it, often dialout")
    if isinstance(error, ValueError):
        return InputError(f"cannot use {port} ({one_line(error)}); correct the [device] table")
    return LinkLostError(f"cannot open {port} ({one_line(error)}); check its name and the cable")


class SerialLine:
    """An open serial port, which no other run can take."""

    advice = "check the baud rate and the firmware, and set boot_wait if opening resets the board"

    def __init__(
        self, port: str, baud: int, write_timeout: float, parity: str = "N", stop_bits: int = 1
    ):
        self.address = port
        self.bytes_per_second: float | None = baud / BITS_PER_BYTE
        with ExitStack() as resources:
            resources.enter_context(claim(port_resource(port), port))
            try:
                self._port = serial.serial_for_url(
                    port, baud, parity=parity, stopbits=stop_bits, exclusive=True
                )
                resources.callback(self._port.close)
                if not port.startswith("rfc2217://"):  # That one refuses, and has its own.
                    self._port.write_timeout = write_timeout
                self._reader = BulkReader(self._port)
                shorten_latency(self._port)
            except _OPENING_ERRORS as error:
                raise explain_open_failure(port, error) from error
            self._resources = resources.pop_all()

    def send(self, encoded: bytes) -> None:
        try:
            self._port.write(encoded)
        except PORT_ERRORS as error:
            raise self._lost(error) from error

    def receive(self, timeout: float) -> bytes:
        try:
            return self._reader.read(timeout)
        except PORT_ERRORS as error:
            raise self._lost(error) from error

    def close(self) -> None:
        with suppress(Exception):
            self._resources.close()

    def _lost(self, error: Exception) -> LinkLostError:
        return LinkLostError(f"lost {self.address} ({one_line(error)}); check the cable and power")
