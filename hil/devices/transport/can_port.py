"""A CAN bus through python-can: claimed, opened, and with its failures put into words."""

from __future__ import annotations

import re
import struct
import time
from collections import deque
from collections.abc import Callable, Collection, Mapping
from contextlib import ExitStack, suppress
from functools import cached_property
from typing import Any, NamedTuple

import can
from can.interfaces.slcan import slcanBus

from hil.devices.transport.base import claim, one_line, polled, port_resource
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.serial_line import (
    PORT_ERRORS,
    BulkReader,
    explain_open_failure,
    shorten_latency,
)
from hil.errors import HilError, InputError, LinkLostError

ADVICE = (
    "bit rate, wiring and termination; SocketCAN takes its bit rate from `ip link`, and recovers "
    "from bus-off only with restart-ms"
)

_BUS_ERRORS: tuple[type[Exception], ...] = (can.CanError, *PORT_ERRORS)
_GARBLED_FRAME_ERRORS = (ValueError, IndexError, TypeError, struct.error)
_ON_SERIAL_PORTS = ("slcan", "serial", "seeedstudio", "robotell")
_FULL_QUEUE_PAUSE = 0.002
_WAITING_EXACTLY = ("slcan", "socketcan")
"""Others get no timeout but 0: gs_usb and usb2can take a wait under a millisecond for endless."""
_MOST_FRAMES_AT_ONCE = 20_000
_LINE_END = re.compile("[\r\n\a]")
_LONGEST_LINE = 160
# python-can takes any other line, such as an acknowledgement, for the end of all input.
_FRAME_LETTERS = tuple("tTxrRdDbB")


class Identifier(NamedTuple):
    """A CAN identifier of 11 bits or, if `extended`, of 29."""

    number: int
    extended: bool = False

    @classmethod
    def of(cls, frame: can.Message) -> Identifier:
        return cls(frame.arbitration_id, frame.is_extended_id)


class GarbledFrameError(Exception):
    """The adapter handed over something that is no frame."""


class CanPort:
    """An open CAN bus.

    No other run gets the `claimed` identifiers. With `wanted`, the bus may drop all others.
    """

    def __init__(
        self,
        keys: BusKeys,
        write_timeout: float,
        claimed: Collection[Identifier],
        wanted: Collection[Identifier] = (),
    ):
        self.address = f"{keys.interface} channel {keys.channel}"
        self._keys = keys
        self._write_timeout = write_timeout
        with ExitStack() as resources:
            for resource, address in self._needed_resources(claimed).items():
                resources.enter_context(claim(resource, address))
            try:
                self._bus = _open_bus(keys, wanted)
            except Exception as error:  # Without its vendor's library, a backend raises anything.
                raise self._explain_open_failure(error) from error
            resources.callback(_shut_down, self._bus)
            self._resources = resources.pop_all()

    def send(
        self, identifier: Identifier, data: bytes, *, remote: bool = False, classic: bool = False
    ) -> None:
        """Sends a frame. A `remote` one asks for as many bytes as `data` has, and is `classic`."""
        is_fd = self._keys.fd and not (remote or classic)
        frame = can.Message(
            arbitration_id=identifier.number,
            is_extended_id=identifier.extended,
            is_remote_frame=remote,
            is_fd=is_fd,
            bitrate_switch=is_fd and self._keys.data_bitrate is not None,
            dlc=len(data),
            data=data,
        )
        deadline = time.monotonic() + self._write_timeout
        while True:
            try:
                self._bus.send(frame, self._write_timeout)
                return
            except can.CanError as error:
                # A full transmit queue is reported at once, whatever the timeout.
                if time.monotonic() > deadline:
                    raise self._lost(error) from error
                time.sleep(_FULL_QUEUE_PAUSE)
            except PORT_ERRORS as error:
                raise self._lost(error) from error

    def receive(self, timeout: float) -> can.Message | None:
        try:
            if self._keys.interface in _WAITING_EXACTLY:
                return self._bus.recv(max(0.0, timeout))
            return polled(lambda: self._bus.recv(0.0), timeout)
        except _BUS_ERRORS as error:
            raise self._lost(error) from error
        except _GARBLED_FRAME_ERRORS as error:
            raise GarbledFrameError from error

    def is_echo(self, frame: can.Message) -> bool:
        """Whether we sent it. SocketCAN echoes nothing, but marks any local program's frames."""
        return not frame.is_rx and self._keys.interface != "socketcan"

    def close(self) -> None:
        with suppress(Exception):
            self._resources.close()

    def _needed_resources(self, claimed: Collection[Identifier]) -> Mapping[str, str]:
        keys = self._keys
        if keys.interface in _ON_SERIAL_PORTS:
            port = str(keys.channel).partition("@")[0]
            return {port_resource(port): port}
        bus = f"can {keys.interface} {keys.channel}"
        return {
            f"{bus} {extended} {number}": f"identifier {number:#x} on {self.address}"
            for number, extended in claimed
        }

    def _explain_open_failure(self, error: Exception) -> HilError:
        is_about_the_link = isinstance(error, (_BUS_ERRORS, ValueError))
        if isinstance(error, NotImplementedError) or not is_about_the_link:
            return InputError(
                f"python-can cannot use {self.address} ({one_line(error)}); "
                "check device.interface and device.options, and install the adapter's driver"
            )
        return explain_open_failure(self.address, error.__cause__ or error)

    def _lost(self, error: Exception) -> LinkLostError:
        return LinkLostError(
            f"lost {self.address} ({one_line(error)}); check identifiers, {ADVICE}"
        )


def _open_bus(keys: BusKeys, wanted: Collection[Identifier]) -> can.BusABC:
    filters = [
        {"can_id": number, "can_mask": 0x1FFFFFFF if extended else 0x7FF, "extended": extended}
        for number, extended in wanted
    ]
    arguments: dict[str, Any] = {"can_filters": filters or None, **keys.options}
    if keys.interface == "slcan":
        return _open_slcan(keys, arguments)
    given = {"bitrate": keys.bitrate, "data_bitrate": keys.data_bitrate, "fd": keys.fd}
    arguments |= {key: value for key, value in given.items() if value}
    return can.Bus(keys.channel, keys.interface, ignore_config=True, **arguments)


def _open_slcan(keys: BusKeys, arguments: dict[str, Any]) -> BulkSlcanBus:
    # python-can waits 2 s by default, which only adapters that reset on opening need.
    arguments = {"bitrate": keys.bitrate, "sleep_after_open": 0, **arguments}
    bus = BulkSlcanBus(str(keys.channel), **arguments)
    if keys.bitrate and keys.data_bitrate:
        try:
            bus.set_bitrate(keys.bitrate, keys.data_bitrate)
        except BaseException:
            _shut_down(bus)
            raise
    return bus


def _shut_down(bus: can.BusABC) -> None:
    try:
        bus.shutdown()
    finally:
        # slcan first sends a last command, and leaves its port open if the adapter has gone.
        if isinstance(bus, BulkSlcanBus):
            bus.serialPortOrig.close()


class Listener:
    """Hands the data frames of a bus to a function, and keeps count of the rest."""

    def __init__(self, port: CanPort, hear: Callable[[can.Message], None]):
        self.garbled = 0
        self.error_frames = 0
        self._port = port
        self._hear = hear

    def catch_up(self) -> None:
        """Hear all that has arrived."""
        for _ in range(_MOST_FRAMES_AT_ONCE):
            if not self._listen(0.0):
                return

    def wait(self, is_over: Callable[[], object], timeout: float) -> bool:
        deadline = time.perf_counter() + timeout
        while not is_over():
            left = deadline - time.perf_counter()
            if left <= 0:
                self.catch_up()  # the delay may have been this computer's
                return bool(is_over())
            self._listen(left)
        return True

    def _listen(self, timeout: float) -> bool:
        try:
            frame = self._port.receive(timeout)
        except GarbledFrameError:
            self.garbled += 1
            return True
        if frame is None:
            return False
        if frame.is_error_frame:
            self.error_frames += 1
        elif not (frame.is_remote_frame or self._port.is_echo(frame)):
            if len(frame.data) < frame.dlc:  # slcan passes on a line that is cut short
                self.garbled += 1
            else:
                self._hear(frame)
        return True


class BulkSlcanBus(slcanBus):
    """python-can's slcan interface, reading its port in bulk.

    As it comes, it makes several system calls for each byte and cannot keep up with a busy bus. It
    also never recovers from a byte that is not text.
    """

    @cached_property
    def _lines(self) -> _LineReader:
        shorten_latency(self.serialPortOrig)
        return _LineReader(BulkReader(self.serialPortOrig))

    def _read(self, timeout: float | None) -> str | None:
        return self._lines.next(timeout or 0.0)

    def _write(self, string: str) -> None:
        # Without the base class's wait for the port to drain, which no timeout can end.
        self.serialPortOrig.write(string.encode() + self.LINE_TERMINATOR)


class _LineReader:
    def __init__(self, reader: BulkReader):
        self._reader = reader
        self._finished: deque[str] = deque()
        self._unfinished = ""

    def next(self, timeout: float) -> str | None:
        if not self._finished:
            text = self._unfinished + self._reader.read(timeout).decode("latin-1")
            *finished, unfinished = _LINE_END.split(text)
            self._unfinished = unfinished[:_LONGEST_LINE]
            self._finished.extend(line for line in finished if line.startswith(_FRAME_LETTERS))
        return self._finished.popleft() if self._finished else None
