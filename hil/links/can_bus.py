"""Two identifiers on a CAN bus, through python-can, as a transport."""

from __future__ import annotations

import struct
import time
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from typing import Any

import can

from hil.errors import HilError, InputError, LinkLostError
from hil.links.claims import claim, port_resource
from hil.links.serial_line import PORT_ERRORS, explain_open_failure
from hil.links.slcan import BulkSlcanBus
from hil.links.transport import one_line
from hil.wire import can_frames
from hil.wire.framing import FLAG

_BUS_ERRORS: tuple[type[Exception], ...] = (can.CanError, *PORT_ERRORS)
_GARBLED_FRAME_ERRORS = (ValueError, IndexError, TypeError, struct.error)
_ON_SERIAL_PORTS = ("slcan", "serial", "seeedstudio", "robotell")
_FRAMES_PER_CALL = 1024
_FULL_QUEUE_PAUSE = 0.002


@dataclass(frozen=True)
class BusSettings:
    interface: str
    channel: str | int
    bitrate: int | None
    data_bitrate: int | None
    request_id: int
    reply_id: int
    extended: bool
    fd: bool
    options: Mapping[str, Any]


class CanBus:
    advice = (
        "check identifiers, bit rate, wiring and termination; SocketCAN takes its bit rate from "
        "`ip link`, and recovers from bus-off only with restart-ms"
    )

    def __init__(self, settings: BusSettings, write_timeout: float):
        self.address = f"{settings.interface} channel {settings.channel}"
        self.bytes_per_second = _bytes_per_second(settings)
        self._settings = settings
        self._write_timeout = write_timeout
        with ExitStack() as resources:
            for resource, address in self._needed_resources().items():
                resources.enter_context(claim(resource, address))
            try:
                self._bus = _open_bus(settings)
            except Exception as error:  # Without its vendor's library, a backend raises anything.
                raise self._explain_open_failure(error) from error
            resources.callback(_shut_down, self._bus)
            self._resources = resources.pop_all()

    def send(self, encoded: bytes) -> None:
        settings = self._settings
        for payload in can_frames.split(encoded, fd=settings.fd):
            frame = can.Message(
                arbitration_id=settings.request_id,
                is_extended_id=settings.extended,
                is_fd=settings.fd,
                bitrate_switch=settings.data_bitrate is not None,
                data=payload,
            )
            self._send_frame(frame)

    def receive(self, timeout: float) -> bytes:
        deadline = time.monotonic() + timeout
        received = bytearray()
        for _ in range(_FRAMES_PER_CALL):
            try:
                frame = self._bus.recv(max(0.0, deadline - time.monotonic()))
            except _BUS_ERRORS as error:
                raise self._lost(error) from error
            except _GARBLED_FRAME_ERRORS:
                continue
            if frame is None:
                break
            if self._is_from_device(frame):
                received += frame.data
                # Some interfaces ignore the timeout, so do not ask for more than one message.
                if FLAG in frame.data[1:] or frame.data == FLAG:
                    break
        return bytes(received)

    def close(self) -> None:
        with suppress(Exception):
            self._resources.close()

    def _is_from_device(self, frame: can.Message) -> bool:
        return (
            frame.arbitration_id == self._settings.reply_id
            and frame.is_extended_id == self._settings.extended
            and not (frame.is_error_frame or frame.is_remote_frame)
        )

    def _send_frame(self, frame: can.Message) -> None:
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

    def _needed_resources(self) -> dict[str, str]:
        settings = self._settings
        if settings.interface in _ON_SERIAL_PORTS:
            port = str(settings.channel).partition("@")[0]
            return {port_resource(port): port}
        bus = f"can {settings.interface} {settings.channel} {settings.extended}"
        return {
            f"{bus} {identifier}": f"identifier {identifier:#x} on {self.address}"
            for identifier in (settings.request_id, settings.reply_id)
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
        return LinkLostError(f"lost {self.address} ({one_line(error)}); {self.advice}")


def _open_bus(settings: BusSettings) -> can.BusABC:
    mask = 0x1FFFFFFF if settings.extended else 0x7FF
    wanted = {"can_id": settings.reply_id, "can_mask": mask, "extended": settings.extended}
    arguments: dict[str, Any] = {"can_filters": [wanted], **settings.options}
    if settings.interface == "slcan":
        return _open_slcan(settings, arguments)
    given = {"bitrate": settings.bitrate, "data_bitrate": settings.data_bitrate, "fd": settings.fd}
    arguments |= {key: value for key, value in given.items() if value}
    return can.Bus(settings.channel, settings.interface, ignore_config=True, **arguments)


def _open_slcan(settings: BusSettings, arguments: dict[str, Any]) -> BulkSlcanBus:
    # python-can waits 2 s by default, which only adapters that reset on opening need.
    arguments = {"bitrate": settings.bitrate, "sleep_after_open": 0, **arguments}
    bus = BulkSlcanBus(str(settings.channel), **arguments)
    if settings.bitrate and settings.data_bitrate:
        try:
            bus.set_bitrate(settings.bitrate, settings.data_bitrate)
        except BaseException:
            _shut_down(bus)
            raise
    return bus


def _shut_down(bus: can.BusABC) -> None:
    try:
        bus.shutdown()
    finally:
        # slcan says goodbye first, and leaves its port open if the adapter has gone.
        if isinstance(bus, BulkSlcanBus):
            bus.serialPortOrig.close()


def _bytes_per_second(settings: BusSettings) -> float | None:
    if settings.bitrate is None:
        return None
    size = can_frames.frame_size(fd=settings.fd)
    whole = can_frames.frame_bits(size, extended=settings.extended, fd=settings.fd)
    empty = can_frames.frame_bits(0, extended=settings.extended, fd=settings.fd)
    data_bitrate = settings.data_bitrate or settings.bitrate
    return size / (empty / settings.bitrate + (whole - empty) / data_bitrate)
