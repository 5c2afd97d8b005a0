"""A device as a host sees it through an slcan adapter: classic frames with 11-bit identifiers."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hil.core.device import Bounds
from hil.devices.emulator.adapters import SlcanLines, slcan_line
from hil.devices.emulator.live import LiveRig
from hil.devices.emulator.stock_link import Link
from hil.errors import InputError

MARK = "Written by hil emulate"
_INT16 = 32767


class CanNode(Link):
    period = 0.004

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        self._lines = SlcanLines()

    @abstractmethod
    def hear(self, identifier: int, data: bytes) -> None: ...

    def receive(self, data: bytes) -> None:
        for letter, identifier, payload in self._lines.feed(data):
            if letter == "t":
                self.hear(identifier, payload)

    def say(self, identifier: int, data: bytes) -> None:
        self.send(slcan_line("t", identifier, data))

    @staticmethod
    def bus(address: str) -> dict[str, Any]:
        return {"interface": "slcan", "channel": address, "bitrate": 1_000_000}


def int16_scale(span: Bounds) -> float:
    """The finest of 1, 2, 5, 10 and so on that covers the span, so that round levels are exact."""
    finest = max(map(abs, span)) / _INT16
    power = math.floor(math.log10(finest))
    return next(s for digit in (1, 2, 5, 10) if (s := float(f"{digit}e{power}")) >= finest)


def write_beside(rig_file: Path, suffix: str, text: str) -> str:
    """Returns the file's name. `text` holds `MARK`, and a file without it is never replaced."""
    path = rig_file.with_suffix(suffix)
    if path == rig_file:
        raise InputError(f"{path}: the emulator needs this name too; end --write-rig in .toml")
    try:
        if path.exists() and MARK.encode() not in path.read_bytes():
            raise InputError(f"{path}: exists and is not an emulator's; choose another --write-rig")
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path.name
