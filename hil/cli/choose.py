"""`hil choose`."""

from __future__ import annotations

from dataclasses import asdict

import hil
from hil.cli.front import print_front
from hil.cli.options import AsJson, Best, MemberNumber, RunFile, Where
from hil.cli.output import complain, print_json, print_table, say


def choose(
    run: RunFile,
    best: Best = None,
    where: Where = None,
    member: MemberNumber = None,
    as_json: AsJson = False,
) -> None:
    """List a run's trade-offs, and pick one.

    The run's rig must have [objectives]. Nothing is played or stored.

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
