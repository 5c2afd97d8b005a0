"""`hil check`, `hil emulate` and `hil ports`."""

from __future__ import annotations

import signal
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

import hil
from hil.cli.options import AsJson, RigName
from hil.cli.output import print_json, print_table, say, stdout_reserved
from hil.core.wording import as_word, toml_entry


def check(rig: RigName, as_json: AsJson = False) -> None:
    """Try the link, the read-back and one small step.

    The rig moves to one level of its experiment, and makes the smallest step from there.
    From that step, a band, a hold and ranges are proposed.

    \b
    hil check bench.toml
    """
    with stdout_reserved():
        checked = hil.check(rig)
    if as_json:
        print_json(asdict(checked))
    else:
        rows = [(found.name, found.status, found.detail) for found in checked.findings]
        print_table(("check", "status", "finding"), rows, left=3)
        _print_proposal(checked.proposed)
    if failed := [found.name for found in checked.findings if found.status == "failed"]:
        raise hil.RigError(f"not ready to tune: the check of {' and '.join(failed)} failed")
    if not as_json:
        say()
        say(f"Ready to tune: hil tune {as_word(rig)}")


def _print_proposal(tables: Mapping[str, Mapping[str, Any]]) -> None:
    if tables:
        say()
        say("This step suggests, for the rig file:")
    for name, table in tables.items():
        for line in (f"[{name}]", *(toml_entry(*entry) for entry in table.items())):
            say(f"  {line}")


def emulate(
    rig: RigName,
    write_rig: Annotated[
        Path, typer.Option(metavar="FILE", help="Gets a rig file that reaches the emulator.")
    ],
    link: Annotated[
        str,
        typer.Option(
            metavar="NAME", help="serial, can, canopen, console, dbc, modbus, modbus-tcp or opcua."
        ),
    ] = "serial",
    paced: Annotated[
        bool, typer.Option("--paced", help="Play in real time, at the link's bit rate.")
    ] = False,
    bit_rate: Annotated[
        int | None, typer.Option(metavar="N", help="Default: 921600 for serial, 1000000 for CAN.")
    ] = None,
    faults: Annotated[
        str | None, typer.Option(metavar="RATES", help="Per message, as drop=0.01,reboot=0.001.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the plant and the faults.")] = 1,
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Simulated seconds per real one. Default: what suits the link."
        ),
    ] = None,
    host_controller: Annotated[
        bool, typer.Option("--host-controller", help="Serve the bare plant, in real time.")
    ] = False,
) -> None:
    """Serve a simulated rig over a real link, until interrupted.

    \b
    hil emulate valve --link serial --write-rig bench.toml &
    hil tune bench.toml
    hil emulate heater --link modbus --speed 500 --write-rig oven.toml
    """
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)

    def tell(text: str) -> None:
        with suppress(hil.InputError):  # a closed terminal must not end the device
            say(text)

    command = f"hil tune {as_word(write_rig)}"
    hil.emulate(
        rig,
        link,
        write_rig,
        paced=paced,
        bit_rate=bit_rate,
        faults=faults,
        seed=seed,
        speed=speed,
        host_controller=host_controller,
        ready=lambda: tell(f"Ready: `{command}` reaches it. Ctrl-C ends it."),
        remark=tell,
    )


def ports(as_json: AsJson = False) -> None:
    """List this computer's serial ports and CAN interfaces.

    \b
    hil ports
    """
    found = hil.ports()
    if as_json:
        print_json({"ports": [asdict(port) for port in found]})
    elif found:
        rows = [(port.driver, port.address, port.description) for port in found]
        print_table(("driver", "address", "description"), rows, left=3)
    else:
        say("No serial port or CAN interface found. `hil emulate` stands in for a device.")
