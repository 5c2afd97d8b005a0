"""A CAN bus through python-can: claimed, opened, and with its failures put into words."""

from __future__ import annotations

import struct
import time
from collections.abc import Collection, Mapping
from contextlib import ExitStack, suppress
from typing import Any, NamedTuple

import can

from hil.devices.transport.base import one_line
from hil.devices.transport.can_keys import BusKeys
from hil.devices.transport.claims import claim, port_resource
from hil.devices.transport.serial_line import PORT_ERRORS, explain_open_failure
from hil.devices.transport.slcan import BulkSlcanBus
from hil.errors import HilError, InputError, LinkLostError

ADVICE = (
    "bit rate, wiring and termination; SocketCAN takes its bit rate from `ip link`, and recovers "
    "from bus-off only with restart-ms"
)

_BUS_ERRORS: tuple[type[Exception], ...] = (can.CanError, *PORT_ERRORS)
_GARBLED_FRAME_ERRORS = (ValueError, IndexError, TypeError, struct.error)
_ON_SERIAL_PORTS = ("slcan", "serial", "seeedstudio", "robotell")
_FULL_QUEUE_PAUSE = 0.002


class Identifier(NamedTuple):
    number: int
    extended: bool = False

    @classmethod
    def of(cls, frame: can.Message) -> Identifier:
        return cls(frame.arbitration_id, frame.is_extended_id)


class GarbledFrameError(Exception):
    """The adapter handed over something that is no frame."""


class CanPort:
    """No other run gets the `claimed` identifiers. With `wanted`, the bus may drop all others."""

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
        """A `remote` frame asks for as many bytes as `data` has. It is always `classic`."""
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
            return self._bus.recv(max(0.0, timeout))
        except _BUS_ERRORS as error:
            raise self._lost(error) from error
        except _GARBLED_FRAME_ERRORS as error:
            raise GarbledFrameError from error

    def is_echo(self, frame: can.Message) -> bool:
        """SocketCAN echoes nothing, and marks as sent what comes from any local program."""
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
        # slcan says goodbye first, and leaves its port open if the adapter has gone.
        if isinstance(bus, BulkSlcanBus):
            bus.serialPortOrig.close()
