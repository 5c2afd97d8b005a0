"""Builds the firmware library for this computer and for microcontrollers."""

from __future__ import annotations

import os
import shutil
import subprocess
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

import rigs

FIRMWARE = Path(rigs.__file__).parent / "firmware"
LIBRARY = sorted((FIRMWARE / "src").glob("*.c"))
HERE = Path(__file__).parent
STRICT = [
    *("-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wshadow", "-Wconversion", "-Werror"),
    f"-I{FIRMWARE / 'src'}",
]
WITH_SINE = "-DHIL_SINE=1"
WITH_ALL = [WITH_SINE, "-DHIL_INPUTS=5", "-DHIL_SIGNALS=2", "-DHIL_HOLD=1"]
SANITIZED = ["-g1", "-fsanitize=address,undefined,float-cast-overflow"]
SMALL = ["-Os", "-ffunction-sections", "-fdata-sections"]
TARGETS = {
    "Cortex-M0+": ("arm-none-eabi-", ["-mcpu=cortex-m0plus", "-mthumb"]),
    "Cortex-M4F": ("arm-none-eabi-", ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard"]),
    "ATmega328P": ("avr-", ["-mmcu=atmega328p"]),
}


def require(is_present, name):
    if not is_present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


def run(program, *arguments, folder=None):
    require(shutil.which(program), program)
    done = subprocess.run([program, *arguments], capture_output=True, text=True, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout


def build_for_host(program, sources):
    run("gcc", *STRICT, *SANITIZED, "-fno-sanitize-recover=all", *sources, "-lm", "-o", program)
    return program


def build_valve(folder, options=(WITH_SINE,), plant=FIRMWARE / "host/valve.c"):
    around = [FIRMWARE / f"host/{name}.c" for name in ("main", "controller", "port")]
    sources = [f"-I{FIRMWARE / 'host'}", *LIBRARY, *around, plant]
    return build_for_host(folder / "valve", [*options, *sources])


def shared_valve(tmp_path_factory):
    """Built once for all the tests of a process."""
    (folder := tmp_path_factory.getbasetemp() / "shared-valve").mkdir(exist_ok=True)
    return folder / "valve" if (folder / "valve").exists() else build_valve(folder)


def build_harness(folder, *options):
    return build_for_host(folder / "harness", [*options, *LIBRARY, HERE / "harness.c"])


@contextmanager
def running_valve(program, link, *, fast=True):
    """Runs what `build_valve` built, and gives the `[device]` table that reaches it."""
    command = [program, link, *["--fast"] * fast]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            lines = []
            while line := process.stdout.readline().strip():
                lines.append(line)
            yield tomllib.loads("\n".join(lines))["device"]
            assert process.poll() is None, "a sanitizer has ended the firmware"
        finally:
            process.kill()


@dataclass(frozen=True)
class Footprint:
    """Bytes. `ram` is for 24 parameters, without their table and the sample buffer."""

    flash: int
    ram: int
    stack: int
    """The frames of all functions added up, which no chain of calls can exceed."""
    imports: frozenset[str]


def measure(target, folder, *options):
    prefix, flags = TARGETS[target]
    sources, flags = [*LIBRARY, HERE / "footprint.c"], [*flags, *options]
    run(f"{prefix}gcc", *STRICT, *SMALL, *flags, "-fstack-usage", "-c", *sources, folder=folder)
    objects = [f"{source.stem}.o" for source in sources]
    run(f"{prefix}gcc", *flags, "-nostdlib", "-r", *objects, "-o", "library.o", folder=folder)
    text, data, bss = sizes(prefix, folder / "library.o")
    frames = [line for usage in folder.glob("*.su") for line in usage.read_text().splitlines()]
    stack = sum(int(line.split("\t")[1]) for line in frames)
    imports = run(f"{prefix}nm", "--undefined-only", folder / "library.o").split()[1::2]
    return Footprint(text + data, data + bss, stack, frozenset(imports))


def sizes(prefix, binary):
    """Text, data and bss."""
    return [int(size) for size in run(f"{prefix}size", binary).splitlines()[1].split()[:3]]


def build_sketch(folder):
    """Builds the sketch for an Uno against Debian's Arduino core, with the IDE's options."""
    platform = Path("/usr/share/arduino/hardware/arduino/avr")
    require(platform.is_dir(), "arduino-core-avr")
    core = platform / "cores/arduino"
    headers = (core, platform / "variants/standard", platform / "libraries/EEPROM/src")
    board = ["-mmcu=atmega328p", "-DF_CPU=16000000L", "-DARDUINO=10807", "-flto", *SMALL]
    board += [f"-I{path}" for path in headers] + [f"-I{FIRMWARE / 'src'}"]
    cpp = ["-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]
    core_c = [core / f"{name}.c" for name in ("wiring", "wiring_analog", "wiring_digital", "hooks")]
    core_cpp = ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi")
    sketch = ["-include", "Arduino.h", "-x", "c++", FIRMWARE / "examples/Heater/Heater.ino"]
    run("avr-gcc", *board, "-c", *core_c, *LIBRARY, folder=folder)
    run("avr-g++", *board, *cpp, "-c", *(core / f"{name}.cpp" for name in core_cpp), folder=folder)
    run("avr-g++", *board, *cpp, "-Wall", "-Wextra", "-Werror", "-c", *sketch, folder=folder)
    binary = folder / "Heater.elf"
    run("avr-gcc", *board, "-Wl,--gc-sections", *folder.glob("*.o"), "-lm", "-o", binary)
    return binary
