"""A scripted operator, with a plant and a PID controller that share no code with the product."""

import json
import re
import subprocess
from collections import deque
from dataclasses import dataclass, field
from types import SimpleNamespace

import numpy as np

from tests.hil import processes

PERIOD, SAMPLES_PER_ROW = 0.5, 4
GAIN, LAGS, DELAY, AMBIENT = 0.8, (120.0, 25.0), 12.0, 20.0
FILTER = 8.0


class Oven:
    """Two lags and a dead time, under a PID controller in the standard form."""

    def __init__(self, values, seconds_per_unit=1.0):
        self.values, self.unit, self.gain = dict(values), seconds_per_unit, GAIN
        self.setpoint = self.inner = self.outer = self.filtered = 50.0
        self.integral = (50.0 - AMBIENT) / GAIN
        self.pipe = deque([self.integral] * round(DELAY / PERIOD))
        self.time, self.rng = 0.0, np.random.default_rng(3)

    def settings(self):
        kc, ti, td = (self.values.get(name, 0.0) for name in ("Kc", "Ti", "Td"))
        return kc, ti * self.unit, td * self.unit

    def run(self, setpoint, seconds):
        (kc, ti, td), rows = self.settings(), []
        self.setpoint = setpoint
        for count in range(round(seconds / PERIOD)):
            reading = self.outer + 0.02 * self.rng.normal()
            slope = (reading - self.filtered) / (td / FILTER + PERIOD)
            self.filtered += PERIOD * slope
            wanted = kc * (setpoint - reading - td * slope) + self.integral
            output = min(max(wanted, 0.0), 100.0)
            self.integral += kc * (setpoint - reading) * PERIOD / ti * (output == wanted)
            if count % SAMPLES_PER_ROW == 0:
                rows.append((self.time, setpoint, reading, output))
            self.pipe.append(output)
            heat = AMBIENT + self.gain * self.pipe.popleft()
            self.inner += (heat - self.inner) * PERIOD / LAGS[0]
            self.outer += (self.inner - self.outer) * PERIOD / LAGS[1]
            self.time += PERIOD
        return rows

    def step(self, start, target, seconds=900.0):
        self.run(start, 1500.0)
        return self.run(start, 40.0) + self.run(target, seconds)

    def peak_and_load_error(self):
        """The true peak sensitivity, and the integrated absolute error after a unit load."""
        (kc, ti, td), seconds, count = self.settings(), 8000.0, 2**13
        s = 2j * np.pi * np.arange(1e-6, count // 2 + 1) / seconds
        plant = self.gain * np.exp(-DELAY * s) / (1 + LAGS[0] * s) / (1 + LAGS[1] * s)
        sensitivity = 1 / (1 + plant * kc * (1 + 1 / (ti * s) + td * s / (1 + td * s / FILTER)))
        return np.abs(sensitivity).max(), np.abs(np.fft.irfft(plant * sensitivity / s)).sum()


def write_export(path, rows, columns=4):
    header = ("Time [s]", "TIC101.SP", "TIC101.PV", "TIC101.OUT")
    lines = [header, *([f"{value:.3f}" for value in row] for row in rows)]
    path.write_text("".join(",".join(line[:columns]) + "\n" for line in lines))
    return path


def values_in(line):
    return {name: float(value) for name, value in re.findall(r"(\w+) = ([-+.\de]+)", line)}


@dataclass
class Operator:
    """Does what the command says. `exports` has the files, and `said` all that it was told."""

    folder: object
    oven: Oven
    columns: int = 4
    exports: list = field(default_factory=list)
    said: str = ""

    def export(self, rows):
        path = self.folder / f"trend {len(self.exports) + 1}.csv"
        self.exports.append(write_export(path, rows, self.columns))
        return path

    def answers(self, start, target):
        """One for each time that the file of this step is asked for. After the last, input ends."""
        yield self.export(self.oven.step(start, target))

    def write(self, text):
        self.said += text
        for line in text.splitlines():
            if "these values" in line or "Until the next step" in line:
                self.oven.values = values_in(line)
            elif step := re.search(r"set point from (\S+) .*to ([-.\d]*\d)", line):
                self.waiting = self.answers(*map(float, step.groups()))

    def readline(self):
        answer = next(self.waiting, None)
        return "" if answer is None else f"{answer}\n"

    def attend(self, monkeypatch):
        """Stands in for the streams of this process."""
        streams = SimpleNamespace(write=self.write, readline=self.readline, flush=bool, isatty=bool)
        monkeypatch.setattr("sys.stdin", streams)
        monkeypatch.setattr("sys.stderr", streams)

    def work(self, *arguments):
        """Runs the command as another process. Returns the exit status and the JSON, if any."""
        with processes.started(self.folder, *arguments, "--json", stdin=subprocess.PIPE) as process:
            self.process = process
            for line in process.stderr:
                self.write(line)
                if not line.startswith("File of the export"):
                    continue
                if answer := self.readline():
                    print(answer, end="", file=process.stdin, flush=True)
                else:
                    process.stdin.close()
            printed = process.stdout.read()
            return process.wait(), printed and json.loads(printed)
