"""Consoles that behave as their makers' source and documentation say, on a pseudo-terminal."""

import math
import re
import threading
import time
from contextlib import closing, contextmanager

import numpy as np

from hil.devices.emulator.endpoints import open_endpoint


@contextmanager
def serving(device, folder):
    """Yields the port. A device gets `receive(bytes)`, and leaves its answers in `output`."""
    is_over = threading.Event()

    def serve():
        while not is_over.is_set():
            device.receive(endpoint.read(0.002, until_writable=False))
            output, device.output = device.output, b""
            endpoint.write(output)
            if device.is_restarting:
                endpoint.unplug()
                time.sleep(0.1)
                device.is_restarting = False
                endpoint.plug()

    with closing(open_endpoint(folder / "port")) as endpoint:
        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield endpoint.address
        finally:
            is_over.set()
            thread.join()


class Console:
    def __init__(self):
        self.heard, self.output, self.is_restarting = [], b"", False
        self.position = self.goal = 0.0
        self._unfinished, self._time = b"", time.monotonic()

    def receive(self, data):
        before, self._time = self._time, time.monotonic()
        self.position += (self.goal - self.position) * -np.expm1((before - self._time) / 0.01)
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        for line in map(bytes.decode, lines):
            self.heard.append(line)
            self.obey(line)
        self.idle()

    def print(self, *lines):
        self.output += "".join(f"{line}\r\n" for line in lines).encode("latin-1")

    def idle(self):
        pass


class Scripted(Console):
    """`answers` gives the lines for a command. A list of such tuples is used up turn by turn."""

    def __init__(self, answers):
        super().__init__()
        self.answers = answers

    def obey(self, line):
        answer = self.answers.get(line, ())
        if isinstance(answer, list):
            answer = answer.pop(0) if len(answer) > 1 else answer[0]
        self.print(*answer)


def atof(text):
    return float(np.float32(re.match(r"[-+]?\d+\.?\d*|", text)[0] or 0))


class SimpleFoc(Console):
    """Its loop runs at 20 kHz, unless printing has to wait for a line of 115200 baud."""

    def __init__(self):
        super().__init__()
        self.gains, self.decimals, self.target, self.is_on = {"P": 0.2, "I": 20.0}, 3, 0.0, True
        self.columns, self.downsample, self.printed_until = "0000000", 10, None

    def obey(self, line):
        line = line[(len(line) // 20) * 20 :]
        if line == "@2":
            self.print("Verb:on!")
        elif line.startswith("#"):
            self.decimals = int(line[1:])
            self.print(f"Decimal:{self.decimals}")
        elif line.startswith("M"):
            self.print(self.motor(line[1:]))
        self.goal = self.target * self.is_on

    def motor(self, line):
        if line[0] in "+-0123456789":
            self.target = atof(line)
            return f"Target: {self.target:.{self.decimals}f}"
        if line[0] == "V":
            if line[1] not in self.gains:
                return "PID vel| err"
            if line[2:]:
                self.gains[line[1]] = atof(line[2:])
            return f"PID vel| {line[1]}: {self.gains[line[1]]:.{self.decimals}f}"
        if line[0] == "E":
            self.is_on = bool(atof(line[1:])) if line[1:] else self.is_on
            return f"Status: {self.is_on:d}"
        if line.startswith("MS"):
            self.columns = line[2:]
            return f"Monitor | {self.columns}"
        if line.startswith("MD"):
            self.downsample = int(line[2:])
            return f"Monitor | downsample: {self.downsample}"
        return "Motion:vel" if line == "C" else "unknown cmd err"

    def idle(self):
        values = (self.target, 0.1 * self.goal, 0, 0, 0, self.position, 0)
        if shown := [v for v, flag in zip(values, self.columns, strict=True) if flag == "1"]:
            line = "\t".join(f"{value:.4f}" for value in shown)
            self.printed_until = self.printed_until or self._time
            while self.printed_until <= self._time:
                self.print(line)
                self.printed_until += max(self.downsample / 20_000, (len(line) + 2) / 11_520)


class Odrive(Console):
    """Its watchdog runs while it is idle too, and latches. `ss` never replies."""

    def __init__(self):
        super().__init__()
        gains = {"pos_gain": 20.0, "vel_gain": 0.16, "vel_integrator_gain": 0.32}
        self.gains = {f"axis0.controller.config.{name}": value for name, value in gains.items()}
        self.saved = dict(self.gains)
        self.is_on = self.is_other_axis_on = self.is_flash_worn = False
        self.error, self.watchdog, self.fed = 0, math.inf, time.monotonic()

    def idle(self):
        self.error |= 0x800 * (time.monotonic() > self.fed + self.watchdog)
        self.is_on &= not self.error

    def obey(self, line):
        match line.split():
            case ["r", name]:
                held = {"axis0.current_state": 8 if self.is_on else 1, "axis0.error": self.error}
                held |= {gain: f"{value:f}"[:9] for gain, value in self.gains.items()}
                self.print(held.get(name, "invalid property"))
            case ["w", name, value]:
                self.write(name, value)
            case ["p" | "u", "0", *position]:
                self.fed = time.monotonic()
                self.goal = atof(position[0]) if position and self.is_on else self.goal
            case ["f", "0"]:
                self.print(f"{self.position:f} {0:f}")
            case ["i"]:
                self.print("Hardware version: 3.6-56V", "Firmware version: 0.5.6")
                self.print("Serial number: 2061377C3548")
            case ["ss"]:
                self.save()
            case _:
                self.print("unknown command")

    def write(self, name, value):
        if name == "axis0.requested_state":
            self.is_on, self.goal = value == "8" and not self.error, self.position
        elif name == "axis0.error":
            self.error = int(value)
        elif name in self.gains:
            self.gains[name] = atof(value)
        else:
            self.print("invalid property")

    def save(self):
        if not (self.is_on or self.is_other_axis_on):
            self.saved = self.saved if self.is_flash_worn else dict(self.gains)
            self.gains, self.is_restarting = dict(self.saved), True


class Marlin(Console):
    def __init__(self):
        super().__init__()
        self.gains = {"P": 22.2, "I": 1.08, "D": 114.0}
        self.save_reply = "echo:Settings Stored (612 bytes; crc 40117)"
        self.position = self.goal = 21.0
        self.is_on = False

    def obey(self, line):
        code, *words = line.split()
        if code == "M105":
            self.print(f"ok T:{self.position:.2f} /{self.goal:.2f} B:21.30 /0.00 @:64 B@:0")
            return
        if code == "M104":
            target = int(atof(words[0][1:]))
            self.is_on, self.goal = target > 0, max(target, 21)
        elif code == "M301":
            self.gains |= {word[0]: atof(word[1:]) for word in words}
        elif code == "M503":
            gains = " ".join(f"{letter}{value:.2f}" for letter, value in self.gains.items())
            self.print("echo:; Steps per unit:", "echo:  M92 X80.00 Y80.00 Z400.00 E93.00")
            self.print("echo:; Hotend PID:", f"echo:  M301 {gains}")
            self.print("echo:; Bed PID:", "echo:  M304 P10.00 I0.02 D305.40")
        elif code == "M500":
            self.print(self.save_reply)
        else:
            self.print(f'echo:Unknown command: "{line}"')
        self.print("ok")


class TcLab(Console):
    def __init__(self):
        super().__init__()
        self.position = self.goal = 21.0
        self.power = 0.0

    @property
    def is_on(self):
        return self.power > 0

    def obey(self, line):
        command, _, value = line.upper().partition(" ")
        if command == "Q1":
            self.power = min(max(atof(value), 0), 100)
            self.print(f"{self.power:.2f}")
        elif command == "T1":
            self.print(f"{round((self.position + 50) / 0.3223) * 0.3223 - 50:.2f}")
        elif command == "VER":
            self.print("TCLab Firmware 2.0.1 Arduino Leonardo/Micro")
        else:
            self.power = 0.0
            self.print("Stop")
        self.goal = 21.0 + 0.3 * self.power
