"""The device's side of a wire for devices as they ship."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, ClassVar

from hil.devices.emulator.live import LiveRig, Reading


class Link(ABC):
    """Bytes in, calls on `rig`, bytes out. Each `send` is one message, which a fault may hit.

    After an injected reboot, a new one is made.
    """

    period: ClassVar[float] = 0.01
    """The sample period that this link carries with ease. The rig's time is scaled to suit it."""

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        self.rig = rig
        self.send = send
        self.command_key = "setpoint" if rig.ranges else "actuator"
        """The key of `[device]` that says where `rig.command` is reached."""

    @abstractmethod
    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        """The `[device]` table for a host that finds this link on the port `address`.

        `sample_period` and `host_controller` are added to it. Files that it names, such as an EDS,
        are written here, beside `rig_file`.
        """

    @abstractmethod
    def receive(self, data: bytes) -> None:
        """Bytes from the host, in pieces of any size. `rig.latest` is up to date."""

    def stream(self, readings: Sequence[Reading]) -> None:  # noqa: B027 (optional)
        """The readings since the last call, perhaps none. Called at least once a `rig.period`."""
