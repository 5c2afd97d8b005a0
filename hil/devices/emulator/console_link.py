"""A text console that answers commands in the midst of its stream of samples."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from hil.devices.emulator.link import Link
from hil.devices.emulator.live import LiveRig, LiveSample, OutOfRangeError

_LONGEST_LINE = 80
_MICROSECONDS = 1e-6
_WRAP = 2**32


class ConsoleLink(Link):
    """An emulated text console."""

    period = 0.005

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        self._names = {
            name if re.fullmatch(r"\w{1,40}", name, re.ASCII) else f"#{number}": name
            for number, name in enumerate(rig.ranges)
        }
        self._unfinished = b""
        self._has_greeted = False

    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        return {
            "driver": "console",
            "port": address,
            "longest_line": _LONGEST_LINE,
            "ack": "ok",
            "errors": "error: {...}",
            "banner": "ready",
            self.rig.command_key: "go {value}",
            "wake": "on",
            "stop": "off",
            "save": {"send": "save", "reply": "saved"},
            "sample": "{time},{response},{effort}",
            "time_unit": _MICROSECONDS,
            "time_wrap": _WRAP,
            "parameters": {
                name: {
                    "write": f"set {word} {{value}}",
                    "read": f"get {word}",
                    "reply": f"{word} = {{value}}",
                }
                for word, name in self._names.items()
            },
        }

    def receive(self, data: bytes) -> None:
        *lines, unfinished = (self._unfinished + data).split(b"\n")
        self._unfinished = unfinished[:_LONGEST_LINE]
        for line in lines:
            try:
                if len(line) >= _LONGEST_LINE:
                    raise ValueError("the line is too long")
                self._obey(line.decode(errors="replace").split())
            except (ValueError, OutOfRangeError) as error:
                self._print(f"error: {error}")
            else:
                self._print("ok")

    def stream(self, readings: Sequence[LiveSample]) -> None:
        if not self._has_greeted:
            self._has_greeted = True
            self._print("ready")
        for time, response, effort in readings:
            self._print(f"{round(time / _MICROSECONDS) % _WRAP},{response:.7g},{effort:.7g}")

    def _obey(self, words: list[str]) -> None:
        match words:
            case ["get", word] if word in self._names:
                self._print(f"{word} = {self.rig.values[self._names[word]]:.10g}")
            case ["set", word, number] if word in self._names:
                self.rig.write({self._names[word]: _finite(number)})
            case ["go", number]:
                self.rig.command(_finite(number))
            case ["on"]:
                self.rig.wake()
            case ["off"]:
                self.rig.stop()
            case ["save"]:
                self.rig.save()
                self._print("saved")
            case _:
                raise ValueError("unknown command")

    def _print(self, line: str) -> None:
        self.send(f"{line}\r\n".encode())


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError("not a finite number")
    return number
