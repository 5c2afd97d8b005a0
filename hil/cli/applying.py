"""The command `apply`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

import hil
from hil.cli.output import AsJson, print_json, print_table, say, stdout_reserved
from hil.cli.tuning import RunFile


def apply(
    run: RunFile,
    save: Annotated[
        bool, typer.Option("--save", help="Also make them permanent on the device.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Stop the device and put a run's result on it."""
    with stdout_reserved():
        applied = hil.apply(run, save=save)
    if as_json:
        print_json(asdict(applied))
        return
    rows = [(n, f"{applied.former[n]:.6g}", f"{v:.6g}") for n, v in applied.parameters.items()]
    print_table(("parameter", "was", "is now"), rows)
    say(
        "Written, read back and saved."
        if save
        else "Written and read back; --save would keep them."
    )
