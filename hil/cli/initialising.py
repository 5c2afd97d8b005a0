"""The command `init`."""

from __future__ import annotations

import shlex
import tomllib
from pathlib import Path
from typing import Annotated

import typer

import hil
from hil.cli.output import say


def init(
    file: Annotated[Path, typer.Argument(help="The rig file to write.")] = Path("rig.toml"),
    like: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Copy a shipped rig, such as valve or odrive."),
    ] = None,
    port: Annotated[
        str | None, typer.Option(help="Ask the device on this serial port for its parameters.")
    ] = None,
    baud: Annotated[int | None, typer.Option(help="The port's baud rate (default 115200).")] = None,
    can: Annotated[
        str | None,
        typer.Option(metavar="INTERFACE:CHANNEL", help="The same on CAN, such as socketcan:can0."),
    ] = None,
    bitrate: Annotated[int | None, typer.Option(help="The CAN bit rate.")] = None,
    eds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a CANopen device's EDS or DCF.")
    ] = None,
    node: Annotated[int | None, typer.Option(help="That device's node id.")] = None,
) -> None:
    """Write a commented rig file.

    \b
    hil init
    hil init bench.toml --port /dev/ttyACM0 --baud 921600
    hil init valve.toml --eds valve.eds --can socketcan:can0 --node 5
    """
    path = hil.init(
        file, like=like, port=port, baud=baud, can=can, bitrate=bitrate, eds=eds, node=node
    )
    name = shlex.quote(str(path))
    if eds:
        say(f"Wrote {path}. Complete it as its comments say, then run `hil check {name}`.")
    elif port or can:
        say(f"Wrote {path}. Fill in [experiment] and [limits], then run `hil check {name}`.")
    elif tomllib.loads(path.read_text(encoding="utf-8"))["device"]["driver"] != "sim":
        say(f"Wrote {path}. Adapt it to your device and its limits, then run `hil check {name}`.")
    else:
        say(f"Wrote {path}. It tunes a simulation as it stands: `hil tune {name}`.")
