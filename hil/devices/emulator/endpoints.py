"""Where a host finds the emulator: a pseudo-terminal, or loopback TCP where there are none."""

from __future__ import annotations

import os
import secrets
import select
import socket
import sys
import tempfile
import time
import zlib
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from hil.errors import InputError

LOOPBACK = "127.0.0.1"
_READ_SIZE = 65536
_STABLE_PORTS = range(20_000, 30_000)
"""Below those that systems hand out by themselves."""


class Endpoint(Protocol):
    """The emulator's end of a port, which can vanish and return."""

    address: str

    def plug(self) -> None:
        """Appear under `address`, unless already there."""

    def unplug(self) -> None: ...

    def read(self, timeout: float, *, until_writable: bool) -> bytes:
        """Wait for bytes from the host, or for room to write."""

    def write(self, data: bytes) -> int:
        """How many bytes are dealt with. Without a host they are lost, as on a real line."""

    def close(self) -> None: ...


def open_endpoint(port: Path | None, *, networked: bool = False) -> Endpoint:
    """A new endpoint. A `networked` one is a TCP port whose number follows from `port`."""
    port = port or Path(tempfile.gettempdir()) / f"hil-emulator-{secrets.token_hex(8)}"
    try:
        if networked:
            return Loopback(loopback_port(port))
        return Terminal(port) if hasattr(os, "openpty") else Loopback()
    except OSError as error:
        raise InputError(f"cannot make the emulator's port ({error}); check the folder") from error


def loopback_port(name: Path) -> int:
    """The same number for the same name, so that a run can be resumed; or else any free one."""
    usual = _STABLE_PORTS[zlib.crc32(os.fsencode(name)) % len(_STABLE_PORTS)]
    try:
        probe = socket.create_server((LOOPBACK, usual))
    except OSError:
        probe = socket.create_server((LOOPBACK, 0))
    with probe:
        return int(probe.getsockname()[1])


class Terminal:
    """A pseudo-terminal.

    A symbolic link gives each new pseudo-terminal the same name, as udev does for adapters.
    """

    def __init__(self, link: Path):
        self._link = link.absolute()
        if self._link.is_symlink():  # left by an emulator that was killed
            self._link.unlink()
        self.address = str(self._link)
        self._ends: tuple[int, int] | None = None
        self.plug()

    def plug(self) -> None:
        if sys.platform != "win32" and self._ends is None:
            import tty

            # We keep the host's end open too, or ours would fail between two hosts.
            ours, hosts = self._ends = os.openpty()
            tty.setraw(hosts)
            os.set_blocking(ours, False)
            # This name ends with the process. After a kill, another program may get the terminal.
            mortal = Path(f"/proc/{os.getpid()}/fd/{hosts}")
            self._link.symlink_to(mortal if mortal.exists() else os.ttyname(hosts))

    def unplug(self) -> None:
        # The link goes first, because the terminal's number may pass to another program.
        self._link.unlink(missing_ok=True)
        ends, self._ends = self._ends, None
        for end in ends or ():
            os.close(end)

    def read(self, timeout: float, *, until_writable: bool) -> bytes:
        if self._ends is None:
            time.sleep(timeout)
            return b""
        ours = self._ends[0]
        if select.select([ours], [ours] if until_writable else [], [], timeout)[0]:
            with suppress(BlockingIOError):
                return os.read(ours, _READ_SIZE)
        return b""

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self._ends is None else os.write(self._ends[0], data)
        except BlockingIOError:
            return 0

    def close(self) -> None:
        self.unplug()


class Loopback:
    """A TCP port on the loopback interface. Serves one connection at a time."""

    def __init__(self, port: int = 0):
        self._port = port
        self._listener: socket.socket | None = None
        self._host: socket.socket | None = None
        self.plug()
        self.address = f"socket://{LOOPBACK}:{self._port}"

    def plug(self) -> None:
        if self._listener is None:
            self._listener = socket.create_server((LOOPBACK, self._port))
            self._port = self._listener.getsockname()[1]

    def unplug(self) -> None:
        if self._listener is not None:
            self._listener.close()
            self._listener = None
        self._hang_up()

    def read(self, timeout: float, *, until_writable: bool) -> bytes:
        if self._listener is None:
            time.sleep(timeout)
        elif self._host is None:
            if select.select([self._listener], [], [], timeout)[0]:
                self._host, _ = self._listener.accept()
                self._host.setblocking(False)
                self._host.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        elif select.select([self._host], [self._host] if until_writable else [], [], timeout)[0]:
            with suppress(ConnectionError):
                if data := self._host.recv(_READ_SIZE):
                    return data
            self._hang_up()
        return b""

    def write(self, data: bytes) -> int:
        try:
            return len(data) if self._host is None else self._host.send(data)
        except BlockingIOError:
            return 0
        except ConnectionError:
            self._hang_up()
            return len(data)

    def close(self) -> None:
        self.unplug()

    def _hang_up(self) -> None:
        if self._host is not None:
            self._host.close()
            self._host = None
