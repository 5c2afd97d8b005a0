"""`hil init`: writes a rig file to begin with."""

from __future__ import annotations

import os
import re
import tomllib
from collections.abc import Mapping
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import Any

import tomli_w

from hil.core.device import Bounds, Described
from hil.core.wording import toml_entry
from hil.devices.canopen.draft import LOG_SCALE_FROM, draft
from hil.devices.canopen.eds import read_eds
from hil.devices.driver import Context
from hil.devices.registry import driver_from
from hil.errors import InputError
from hil.rig.file import shipped_rigs
from hil.rig.validation import advice
from plants.pid_forms import are_pid_entries

_OTHER_AIMS = {"objectives", "tests"}
_UNFINISHED = ("device", "eds")
"""Templates with gaps for this module to fill."""


def init(
    file: str | os.PathLike[str] = "rig.toml",
    *,
    like: str | None = None,
    port: str | None = None,
    baud: int | None = None,
    can: str | None = None,
    bitrate: int | None = None,
    eds: str | os.PathLike[str] | None = None,
    node: int | None = None,
) -> Path:
    """Write a rig file: a commented example, a shipped one, or one for a device or its EDS."""
    path = Path(file)
    if sum(source is not None for source in (like, port, can if eds is None else eds)) > 1:
        raise InputError("give only one of --like, --port and --can or --eds")
    if (baud is not None and port is None) or (bitrate is not None and not (can or eds)):
        raise InputError("--baud goes with --port, and --bitrate with --can or --eds")
    if node is not None and (eds is None or not 1 <= node <= 127):
        raise InputError("--node goes with --eds, and is a number from 1 to 127")
    if eds is not None:
        text = _from_eds(Path(eds), path.parent, _bus(can, bitrate), node)
    elif port is not None:
        text = _from_device({"driver": "serial", "port": port, "baud": baud})
    elif can is not None:
        text = _from_device({"driver": "can", **_bus(can, bitrate)})
    elif like is not None:
        text = _like(like)
    else:
        text = _template("example")
    try:
        with path.open("x", encoding="utf-8") as new:
            new.write(_with_goal(text))
    except FileExistsError:
        raise InputError(f"{path}: exists already; name another file") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    return path


def _with_goal(text: str) -> str:
    """Adds a goal to a PID controller that is tuned on steps, so that it rejects loads too."""
    document = tomllib.loads(text)
    if not are_pid_entries(document.get("parameters", ())) or document.keys() & _OTHER_AIMS:
        return text
    goal = 'goal = "balanced"  # or "load" or "setpoint". The requirements below must hold too\n'
    return re.sub(r"(?m)^\[quality\].*\n", lambda heading: heading[0] + goal, text, count=1)


def _template(name: str) -> str:
    return (files("rigs") / "templates" / f"{name}.toml").read_text(encoding="utf-8")


def _like(name: str) -> str:
    shipped = shipped_rigs()
    listed = sorted(file.name for file in (files("rigs") / "templates").iterdir())
    stems = (file.removesuffix(".toml") for file in listed if file.endswith(".toml"))
    known = [*shipped, *(stem for stem in stems if stem not in _UNFINISHED)]
    if name not in known:
        raise InputError(f"--like: no shipped rig is called {name!r}; {advice(name, known)}")
    return shipped[name].read_text(encoding="utf-8") if name in shipped else _template(name)


def _bus(can: str | None, bitrate: int | None) -> dict[str, Any]:
    interface, _, channel = (can or "").partition(":")
    if can is not None and not channel:
        raise InputError(f"--can: write INTERFACE:CHANNEL, such as socketcan:can0, not {can!r}")
    return {"interface": interface or None, "channel": channel or None, "bitrate": bitrate}


def _from_eds(eds: Path, folder: Path, bus: dict[str, Any], node: int | None) -> str:
    """A rig file from the data sheet alone, so it works before the device is on the bench."""
    sheet = read_eds(eds)
    place = eds.resolve()
    if place.is_relative_to(folder.resolve()):
        place = place.relative_to(folder.resolve())
    known = {"bitrate": bus["bitrate"] or sheet.bitrate or None, "node": node or sheet.node or None}
    parts = draft(sheet, bus | known | {"eds": place.as_posix()})
    return Template(_template("eds")).substitute(parts)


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
    scale = {"scale": "log"} if 0 < LOG_SCALE_FROM * low <= high else {}
    line = toml_entry(name, {"min": low, "max": high, **scale}) + f"  # now {present:g}"
    return line if low < high else f"# {line}"
