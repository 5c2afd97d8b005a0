"""`hil choose`, and the flags by which other commands choose too."""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

import hil
from hil.cli.front import print_front
from hil.cli.output import AsJson, complain, print_json, print_table, say
from hil.cli.tuning import RunFile

Best = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Of a front, the best in this objective or feature."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(metavar="LIMIT", help='Only members that meet it, as "overshoot<2%". Repeatable.'),
]
MemberNumber = Annotated[
    int | None, typer.Option("--member", metavar="N", help="Of a front, the member listed as N.")
]


def choose(
    run: RunFile,
    best: Best = None,
    where: Where = None,
    member: MemberNumber = None,
    as_json: AsJson = False,
) -> None:
    """List the front of a run with [objectives], and pick from it.

    \b
    hil choose monday.hil
    hil choose monday.hil --best reach_time --where "overshoot<2%"
    """
    choice = hil.choose(run, best, where, member)
    if as_json:
        print_json(asdict(choice))
    else:
        print_front(choice.objectives, choice.front, choice.member)
        say()
        rows = [(name, choice.units[name], f"{v:.6g}") for name, v in choice.parameters.items()]
        print_table(("parameter", "unit", f"member {choice.member}"), rows, left=2)
        say()
        if where:
            say(f"Members that qualify: {', '.join(map(str, choice.qualified))}.")
        say(f"* is chosen. `hil apply` and `hil export` take it with --member {choice.member}.")
    for notice in choice.notices:
        complain(notice)
