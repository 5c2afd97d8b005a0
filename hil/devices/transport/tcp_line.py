"""A TCP connection as a transport."""

from __future__ import annotations

import select
import socket
from contextlib import ExitStack, suppress

from hil.devices.transport.base import claim, one_line
from hil.errors import LinkLostError

_READ_SIZE = 65536


def explain_connect_failure(address: str, error: OSError) -> LinkLostError:
    if isinstance(error, ConnectionRefusedError):
        cause = "the connection was refused; check the port, and that the server is switched on"
    elif isinstance(error, socket.gaierror):
        cause = "that host name is unknown; check its spelling"
    elif isinstance(error, TimeoutError):
        cause = "nothing answers; check the address, the cable and any firewall"
    else:
        cause = f"{one_line(error)}; check the address and the network"
    return LinkLostError(f"cannot connect to {address}: {cause}")


class TcpLine:
    """An open TCP connection.

    A server may hold many control loops, so only the one named by `loop` is claimed.
    """

    advice = "check the network and the server"
    bytes_per_second: float | None = None

    def __init__(self, host: str, port: int, timeout: float, loop: str):
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        with ExitStack() as resources:
            try:
                self._socket = socket.create_connection((host, port), timeout)
                resources.callback(self._socket.close)
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                peer = self._socket.getpeername()[0]
            except OSError as error:
                raise explain_connect_failure(self.address, error) from error
            resources.enter_context(claim(f"tcp {peer} {port} {loop}", f"{loop} on {self.address}"))
            self._resources = resources.pop_all()

    def send(self, encoded: bytes) -> None:
        try:
            self._socket.sendall(encoded)
        except OSError as error:
            raise self._lost(one_line(error)) from error

    def receive(self, timeout: float) -> bytes:
        try:
            if not select.select([self._socket], [], [], timeout)[0]:
                return b""
            data = self._socket.recv(_READ_SIZE)
        except (OSError, ValueError) as error:
            raise self._lost(one_line(error)) from error
        if not data:
            raise self._lost("closed by the other end")
        return data

    def close(self) -> None:
        with suppress(Exception):
            self._resources.close()

    def _lost(self, cause: str) -> LinkLostError:
        return LinkLostError(
            f"the connection to {self.address} was cut ({cause}); check the network, and how many "
            "connections the server allows"
        )
