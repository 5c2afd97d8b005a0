"""`hil apply`."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

import hil
from hil.cli.options import AsJson, Best, MemberNumber, RunFile, Where
from hil.cli.output import complain, print_json, print_table, say, stdout_reserved


def apply(
    run: RunFile,
    save: Annotated[
        bool, typer.Option("--save", help="Also make them permanent on the device.")
    ] = False,
    best: Best = None,
    where: Where = None,
    member: MemberNumber = None,
    as_json: AsJson = False,
) -> None:
    """Stop the device and put a run's result on it.

    \b
    hil apply monday.hil --save
    hil apply monday.hil --best reach_time --where "overshoot<2%"
    """
    with stdout_reserved():
        applied = hil.apply(run, save=save, best=best, where=where, member=member)
    for notice in applied.notices:
        complain(notice)
    if as_json:
        print_json(asdict(applied))
        return
    formers = {f"was on {case}": values for case, values in applied.cases.items()}
    columns = (formers or {"was": applied.former}) | {"is now": applied.parameters}
    rows = [(n, *(f"{values[n]:.6g}" for values in columns.values())) for n in applied.parameters]
    print_table(("parameter", *columns), rows)
    if applied.member is not None:
        say(f"This is member {applied.member} of the front.")
    say(
        "Written, read back and saved."
        if save
        else "Written and read back; --save would keep them."
    )
