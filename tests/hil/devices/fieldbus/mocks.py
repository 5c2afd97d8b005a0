"""Consoles that behave as their makers' source and documentation say, on a pseudo-terminal."""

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
        self.heard, self.output = [], b""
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
    def __init__(self):
        super().__init__()
        self.gains, self.decimals, self.target, self.is_on = {"P": 0.2, "I": 20.0}, 3, 0.0, True
        self.columns = "0000000"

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
        answers = {"C": "Motion:vel", f"MD{line[2:]}": f"Monitor | downsample: {line[2:]}"}
        return answers.get(line, "unknown cmd err")

    def idle(self):
        values = (self.target, 0.1 * self.goal, 0, 0, 0, self.position, 0)
        if shown := [v for v, flag in zip(values, self.columns, strict=True) if flag == "1"]:
            self.print("\t".join(f"{value:.4f}" for value in shown))


class Odrive(Console):
    def __init__(self):
        super().__init__()
        gains = {"pos_gain": 20.0, "vel_gain": 0.16, "vel_integrator_gain": 0.32}
        self.gains = {f"axis0.controller.config.{name}": value for name, value in gains.items()}
        self.is_on = False

    def obey(self, line):
        match line.split():
            case ["w", "axis0.requested_state", state]:
                self.is_on, self.goal = state == "8", self.position
            case ["r", "axis0.current_state"]:
                self.print(8 if self.is_on else 1)
            case ["r" | "w", name, *_] if name not in self.gains:
                self.print("invalid property")
            case ["r", name]:
                self.print(f"{self.gains[name]:f}"[:9])
            case ["w", name, value]:
                self.gains[name] = atof(value)
            case ["p", "0", value]:
                self.goal = atof(value) if self.is_on else self.goal
            case ["f", "0"]:
                self.print(f"{self.position:f} {0:f}")
            case words if words not in (["u", "0"], ["ss"]):
                self.print("unknown command")


class Marlin(Console):
    def __init__(self):
        super().__init__()
        self.gains = {"P": 22.2, "I": 1.08, "D": 114.0}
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
        elif code != "M500":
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
