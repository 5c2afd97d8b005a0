"""`hil emulate --link dbc`: a controller with frames of its own, and a DBC that describes them."""

from __future__ import annotations

import re
import struct
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.devices.emulator.link import MARK, CanNode, int16_scale, write_beside
from hil.devices.emulator.live import LiveRig, LiveSample, OutOfRangeError
from hil.devices.transport.floats import shortest_decimal

COMMAND = 0x100
SAVE = 0x101
QUERY = 0x102
FEEDBACK = 0x180
SAVED = 0x181
GAINS = 0x200
SHOWN = 0x300
WATCHDOG = 5.0
_COMMAND_CYCLE = 50
_TICK = 1e-5
_RUNNING = 1 << 31


class DbcLink(CanNode):
    """An emulated DBC device.

    Gains travel in pairs and are shown on request. Without commands it switches itself off.
    """

    def __init__(self, rig: LiveRig, send: Callable[[bytes], None]):
        super().__init__(rig, send)
        names = list(rig.ranges)
        self._pairs = [names[start : start + 2] for start in range(0, len(names), 2)]
        self._scales = int16_scale(rig.response_range), int16_scale(rig.effort_range)
        self._commanded_at = 0.0

    def table(self, address: str, rig_file: Path) -> dict[str, Any]:
        pages = list(enumerate(self._pairs, 1))
        parameters = {
            name: {"signal": f"Gains_{page}.{signal}", "read": f"Shown_{page}.{signal}"}
            for page, pair in pages
            for name, signal in zip(pair, _signal_names(pair), strict=True)
        }
        return {
            "driver": "dbc",
            **self.bus(address),
            "dbc": write_beside(rig_file, ".dbc", self._description()),
            self.rig.command_key: "Setpoint",
            "response": "Response",
            "effort": "Effort",
            "timestamp": "Time",
            "wake": {"Enable": 1},
            "stop": {"Enable": 0, "Setpoint": 0},
            "save": {"Save_Now": 1},
            "saved": {"Is_Saved": 1},
            "running": {"Running": 1},
            "requests": {f"Shown_{page}": {"Page": page} for page, _ in pages},
            "parameters": parameters,
        }

    def hear(self, identifier: int, data: bytes) -> None:
        if identifier == COMMAND and len(data) == 5:
            self._obey(*struct.unpack("<f?", data))
        elif identifier == SAVE and data == b"\x01":
            self.rig.save()
            self.say(SAVED, b"\x01")
        elif identifier == QUERY and len(data) == 1 and 0 < data[0] <= len(self._pairs):
            values = [self.rig.values[name] for name in self._pairs[data[0] - 1]]
            self.say(SHOWN + data[0], struct.pack(f"<{len(values)}f", *values))
        elif 0 < identifier - GAINS <= len(self._pairs):
            pair = self._pairs[identifier - GAINS - 1]
            with suppress(OutOfRangeError, struct.error):
                values = [shortest_decimal(v) for v in struct.unpack(f"<{len(pair)}f", data)]
                self.rig.write(dict(zip(pair, values, strict=True)))

    def stream(self, readings: Sequence[LiveSample]) -> None:
        for time, *signals in readings:
            pairs = zip(signals, self._scales, strict=True)
            numbers = [min(max(round(value / scale), -32768), 32767) for value, scale in pairs]
            clock = round(time / _TICK) % _RUNNING | (_RUNNING if self.rig.is_awake else 0)
            self.say(FEEDBACK, struct.pack("<hhI", *numbers, clock))
        # After the host's waiting frames have had their turn, in case that the delay was ours.
        if self.rig.is_awake and readings and readings[0].time > self._commanded_at + WATCHDOG:
            self.rig.stop()

    def _obey(self, setpoint: float, is_enabled: bool) -> None:
        self._commanded_at = self.rig.latest.time
        if (setpoint := shortest_decimal(setpoint)) != self.rig.commanded:
            self.rig.command(setpoint)
        if is_enabled != self.rig.is_awake:
            (self.rig.wake if is_enabled else self.rig.stop)()

    def _description(self) -> str:
        response, effort = self._scales
        lines = ['VERSION ""', "NS_ :", "BS_:", "BU_: Host Device"]
        floats = [(COMMAND, "Setpoint")]
        lines += _message(COMMAND, "Command", 5, [_float("Setpoint", 0), _whole("Enable", 32, 1)])
        lines += _message(SAVE, "Save", 1, [_whole("Save_Now", 0, 8)])
        lines += _message(SAVED, "Saved", 1, [_whole("Is_Saved", 0, 8)])
        lines += _message(QUERY, "Query", 1, [_whole("Page", 0, 8)])
        feedback = [
            f"Response : 0|16@1- ({response},0) [0|0]",
            f"Effort : 16|16@1- ({effort},0) [0|0]",
            f"Time : 32|31@1+ ({_TICK},0) [0|0]",
            _whole("Running", 63, 1),
        ]
        lines += _message(FEEDBACK, "Feedback", 8, feedback)
        for page, pair in enumerate(self._pairs, 1):
            names = _signal_names(pair)
            signals = [
                _float(signal, 32 * position, *self.rig.ranges[name])
                for position, (name, signal) in enumerate(zip(pair, names, strict=True))
            ]
            for base, title in ((GAINS, "Gains"), (SHOWN, "Shown")):
                lines += _message(base + page, f"{title}_{page}", 4 * len(pair), signals)
                floats += [(base + page, signal) for signal in names]
        lines += ["", f'CM_ "{MARK}";', 'BA_DEF_ BO_ "GenMsgCycleTime" INT 0 65535;']
        lines += [f'BA_ "GenMsgCycleTime" BO_ {COMMAND} {_COMMAND_CYCLE};']
        lines += [f"SIG_VALTYPE_ {identifier} {name} : 1;" for identifier, name in floats]
        return "\n".join(lines) + "\n"


def _signal_names(pair: Sequence[str]) -> list[str]:
    """DBC allows only what C does, and at most 32 characters."""
    return [f"P{n}_{re.sub('[^0-9A-Za-z]', '_', name)}"[:32] for n, name in enumerate(pair, 1)]


def _message(identifier: int, name: str, length: int, signals: Iterable[str]) -> list[str]:
    is_devices = identifier in (FEEDBACK, SAVED) or identifier > SHOWN
    sender, receiver = ("Device", "Host") if is_devices else ("Host", "Device")
    heading = f"BO_ {identifier} {name}: {length} {sender}"
    return ["", heading, *(f' SG_ {signal} "" {receiver}' for signal in signals)]


def _float(name: str, start: int, low: float = 0, high: float = 0) -> str:
    return f"{name} : {start}|32@1- (1,0) [{low!r}|{high!r}]"


def _whole(name: str, start: int, bits: int) -> str:
    return f"{name} : {start}|{bits}@1+ (1,0) [0|{2**bits - 1}]"
