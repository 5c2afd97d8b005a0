"""`hil report`, `choose`, `apply` and `export`: what is done with a run's result."""

from __future__ import annotations

import io
import sys
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

import hil
from hil.cli.options import AnyDevice, AsJson, Best, MemberNumber, RunFile, Where
from hil.cli.output import complain, print_json, print_table, printing, say, stdout_reserved
from hil.cli.summary import print_front


def report(
    runs: Annotated[
        list[Path], typer.Argument(metavar="RUN...", help="One run file, or several to compare.")
    ],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. Default: RUN with .html.")
    ] = None,
    watch: Annotated[
        bool, typer.Option("--watch", help="Keep the page fresh while the run is going.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Write an HTML page about a run, or about several.

    \b
    hil report monday.hil
    hil report monday.hil --watch
    hil report monday.hil tuesday.hil --out week.html
    """

    def announce(page: Path) -> None:
        complain(f"open {page}; it is kept fresh until the run ends, or until Ctrl-C")

    reported = hil.report(runs, out, watch=watch, on_live=announce)
    for warning in reported.warnings:
        complain(f"warning: {warning}")
    if as_json:
        print_json(asdict(reported))
    else:
        say(f"Report: {reported.report}")


def export(
    run: RunFile,
    what: Annotated[str, typer.Option(metavar="PART", help="result, trials or traces.")] = "result",
    form: Annotated[
        str | None,
        typer.Option(
            "--format",
            metavar="NAME",
            help="csv or json; for the result also toml or c. Default: by the suffix of --out.",
        ),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Default: standard output.")
    ] = None,
    trial: Annotated[
        int | None, typer.Option(metavar="N", help="Only this trial's traces. The start is 0.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite FILE.")] = False,
    best: Best = None,
    where: Where = None,
    member: MemberNumber = None,
    as_json: AsJson = False,
) -> None:
    """Write a run's result, trials or traces for other tools.

    \b
    hil export monday.hil
    hil export monday.hil --out tuned.h
    hil export monday.hil --what trials --out trials.csv
    """
    from hil.commands.export import format_of

    if as_json and out is None and form not in (None, "json"):
        raise hil.InputError(f"--json and --format {form} both ask for standard output; add --out")
    if as_json and form is None:
        form = (format_of(out) if out else None) or "json"
    if out is None and isinstance(sys.stdout, io.TextIOWrapper):
        # The same bytes as in a file, whatever the terminal's encoding.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    exported = None
    with printing():
        exported = hil.export(
            run, what, form, out, trial=trial, force=force, best=best, where=where, member=member
        )
    if exported is None:  # the reader has left
        return
    for warning in exported.warnings:
        complain(f"warning: {warning}")
    if out is not None and as_json:
        print_json(asdict(exported))
    elif out is not None:
        say(f"Wrote the {exported.what} to {exported.out}")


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


def apply(
    run: RunFile,
    save: Annotated[
        bool, typer.Option("--save", help="Also make them permanent on the device.")
    ] = False,
    best: Best = None,
    where: Where = None,
    member: MemberNumber = None,
    force: AnyDevice = False,
    as_json: AsJson = False,
) -> None:
    """Stop the device and put a run's result on it.

    \b
    hil apply monday.hil --save
    hil apply monday.hil --best reach_time --where "overshoot<2%"
    """
    with stdout_reserved():
        applied = hil.apply(run, save=save, best=best, where=where, member=member, force=force)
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
    if applied.saved:
        say("Written, read back and saved.")
    elif save:
        say("Written and read back, but the save is UNCONFIRMED.")
    else:
        say("Written and read back; --save would keep them.")
