"""`init`."""

from __future__ import annotations

import os
from collections.abc import Mapping
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import tomli_w

from hil.devices.base import Bounds, Described
from hil.devices.catalogue import driver_from
from hil.devices.driver import Context
from hil.errors import InputError
from hil.rig.complaints import advice
from hil.rig.file import shipped_rigs

LOG_SCALE_FROM = 10.0


def init(
    file: str | os.PathLike[str] = "rig.toml",
    *,
    like: str | None = None,
    port: str | None = None,
    baud: int | None = None,
    can: str | None = None,
    bitrate: int | None = None,
) -> Path:
    """Write a rig file: a commented example, a shipped rig, or one for the device on a link."""
    path = Path(file)
    if sum(source is not None for source in (like, port, can)) > 1:
        raise InputError("give only one of --like, --port and --can")
    if (baud is not None and port is None) or (bitrate is not None and can is None):
        raise InputError("--baud goes with --port, and --bitrate with --can")
    if port is not None:
        text = _from_device({"driver": "serial", "port": port, "baud": baud})
    elif can is not None:
        interface, _, channel = can.partition(":")
        if not channel:
            raise InputError(f"--can: write INTERFACE:CHANNEL, such as socketcan:can0, not {can!r}")
        table = {"driver": "can", "interface": interface, "channel": channel, "bitrate": bitrate}
        text = _from_device(table)
    elif like is not None:
        if like not in (shipped := shipped_rigs()):
            raise InputError(f"--like: no shipped rig is called {like!r}; {advice(like, shipped)}")
        text = shipped[like].read_text(encoding="utf-8")
    else:
        text = _template("example")
    try:
        with path.open("x", encoding="utf-8") as new:
            new.write(text)
    except FileExistsError:
        raise InputError(f"{path}: exists already; name another file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def _template(name: str) -> str:
    return (files("rigs") / "templates" / f"{name}.toml").read_text(encoding="utf-8")


def _from_device(given: Mapping[str, Any]) -> str:
    table = {key: value for key, value in given.items() if value is not None}
    with closing(driver_from(table).open(Context())) as device:
        assert isinstance(device, Described)
        ranges, present = device.describe().ranges, device.read_parameters()
    lines = [_parameter_line(name, bounds, present[name]) for name, bounds in ranges.items()]
    template = Template(_template("device"))
    return template.substitute(device=tomli_w.dumps(table).strip(), parameters="\n".join(lines))


def _parameter_line(name: str, bounds: Bounds, present: float) -> str:
    low, high = bounds
    key = tomli_w.dumps({name: 0}).removesuffix(" = 0\n")
    scale = ', scale = "log"' if 0 < LOG_SCALE_FROM * low <= high else ""
    line = f"{key} = {{ min = {low!r}, max = {high!r}{scale} }}  # now {present:g}"
    return line if low < high else f"# {line}"
