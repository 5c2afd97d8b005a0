"""`hil init`, `hil schema` and `hil firmware`: files to begin with."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated

import typer

import hil
from hil.cli.output import print_json, say
from hil.core.wording import as_word


def init(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The rig file to write.")] = Path(
        "rig.toml"
    ),
    like: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Copy a simulated rig (valve, valves, servo, servo-trade-off, heater, "
            "two-heaters, axis, transfer-function) or a device's template (arduino, manual, "
            "marlin, odrive, odrive-can, simplefoc, tclab).",
        ),
    ] = None,
    port: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Ask the device on this serial port for its parameters."),
    ] = None,
    baud: Annotated[
        int | None, typer.Option(metavar="N", help="The port's baud rate (default 115200).")
    ] = None,
    can: Annotated[
        str | None,
        typer.Option(metavar="INTERFACE:CHANNEL", help="The same on CAN, such as socketcan:can0."),
    ] = None,
    bitrate: Annotated[int | None, typer.Option(metavar="N", help="The CAN bit rate.")] = None,
    eds: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Start from a CANopen device's EDS or DCF.")
    ] = None,
    node: Annotated[int | None, typer.Option(metavar="N", help="That device's node id.")] = None,
) -> None:
    """Write a commented rig file.

    \b
    hil init
    hil init --like odrive
    hil init bench.toml --port /dev/ttyACM0 --baud 921600
    hil init valve.toml --eds valve.eds --can socketcan:can0 --node 5
    """
    path = hil.init(
        file, like=like, port=port, baud=baud, can=can, bitrate=bitrate, eds=eds, node=node
    )
    name = as_word(path)
    if eds:
        say(f"Wrote {path}. Complete it as its comments say, then run `hil check {name}`.")
    elif port or can:
        say(f"Wrote {path}. Fill in [experiment] and [limits], then run `hil check {name}`.")
    elif tomllib.loads(path.read_text(encoding="utf-8"))["device"]["driver"] != "sim":
        say(f"Wrote {path}. Adapt it to your device and its limits, then run `hil check {name}`.")
    else:
        say(f"Wrote {path}. It tunes a simulation as it stands: `hil tune {name}`.")


def schema() -> None:
    """Print the JSON schema of rig files, for editors.

    \b
    hil schema > rig.schema.json
    """
    print_json(hil.schema())


def firmware(
    folder: Annotated[Path, typer.Argument(metavar="FOLDER", help="It must not exist yet.")] = Path(
        "hil-firmware"
    ),
) -> None:
    """Copy out the C library for your controller.

    \b
    hil firmware
    hil firmware ~/Arduino/libraries/hil
    """
    path = hil.firmware(folder)
    say(f"Wrote {path}. Compile src/*.c with your firmware; examples/Heater shows the calls.")
