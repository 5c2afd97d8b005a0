"""`hil tune`, `hil resume`, `hil verify` and `hil replay`."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hil
from hil.cli.options import RIG, AnyDevice, AsJson, Repeats, RigName, RunFile
from hil.cli.output import complain, print_json, stdout_reserved

if TYPE_CHECKING:
    from hil.core.records import Listener

Report = Annotated[bool, typer.Option(help="Write a report page beside the run file.")]
Require = Annotated[
    float | None, typer.Option(metavar="GRADE", help="Exit with 1 if the grade is worse than this.")
]
Explain = Annotated[bool, typer.Option("--explain", help="Print the rules behind the grade.")]


def tune(
    rig: Annotated[str | None, RIG] = None,
    strategy: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="auto (default) takes the quickest method: twin or model-free. "
            "Or name one of those, or a strategy such as es-hybrid or cma.",
        ),
    ] = None,
    budget: Annotated[
        int | None, typer.Option(metavar="STEPS", help="The most step responses to play.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="The most wall time, such as 30m.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds search and simulation.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run file. It must not exist yet.")
    ] = None,
    require: Require = None,
    repeats: Repeats = None,
    cautious: Annotated[
        bool | None,
        typer.Option("--cautious/--bold", help="Stay near what proved safe (default on hardware)."),
    ] = None,
    from_run: Annotated[
        Path | None, typer.Option("--from", metavar="RUN", help="Begin with that run's best.")
    ] = None,
    report: Report = True,
    explain: Explain = False,
    as_json: AsJson = False,
) -> None:
    """Search for better parameters.

    The device keeps its own until `hil apply`.

    \b
    hil tune valve
    hil tune rig.toml --duration 30m --out monday.hil
    hil tune rig.toml --strategy model-free
    hil tune model.toml --require 2.5 --json
    """

    def run(listener: Listener) -> hil.Outcome:
        return hil.tune(
            rig,
            strategy,
            budget,
            seed,
            out,
            duration=duration,
            repeats=repeats,
            cautious=cautious,
            from_run=from_run,
            require=require,
            report=report,
            listener=listener,
        )

    _run_and_print(run, require, explain, as_json)


def resume(
    run: RunFile,
    budget: Annotated[
        int | None, typer.Option(metavar="STEPS", help="A new total, to extend the run.")
    ] = None,
    duration: Annotated[
        str | None, typer.Option(metavar="TIME", help="Go on for this long, such as 30m.")
    ] = None,
    require: Require = None,
    report: Report = True,
    explain: Explain = False,
    force: AnyDevice = False,
    as_json: AsJson = False,
) -> None:
    """Go on with a run, or extend it.

    \b
    hil resume monday.hil
    hil resume monday.hil --budget 60000
    """

    def go_on(listener: Listener) -> hil.Outcome:
        return hil.resume(
            run, budget, duration=duration, report=report, listener=listener, force=force
        )

    _run_and_print(go_on, require, explain, as_json)


def verify(
    rig: RigName,
    parameters: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A run file or an export. Default: the device's own."),
    ] = None,
    require: Require = None,
    passes: Annotated[int, typer.Option(metavar="N", help="How often to play the tests.")] = 3,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds a simulation.")] = 1,
    out: Annotated[
        Path | None, typer.Option(metavar="RUN", help="The run file. It must not exist yet.")
    ] = None,
    report: Report = True,
    explain: Explain = False,
    as_json: AsJson = False,
) -> None:
    """Grade fixed parameters, without a search.

    It exits with 1 if a requirement is missed. The device keeps its own parameters.

    \b
    hil verify rig.toml
    hil verify model.toml --parameters monday.hil --require 2.5
    """

    def run(listener: Listener) -> hil.Outcome:
        return hil.verify(
            rig, parameters, passes=passes, seed=seed, out=out, report=report, listener=listener
        )

    outcome = _run_and_print(run, require, explain, as_json, is_search=False)
    if not outcome.requirements_met:
        complain(outcome.start_trip or f"missed: {'; '.join(outcome.missed[:3])}")
        raise typer.Exit(1)


def replay(
    run: RunFile,
    quality: Annotated[
        str | None, typer.Option(metavar="FILE", help="Grade anew, under this file's [quality].")
    ] = None,
    require: Require = None,
    explain: Explain = False,
    as_json: AsJson = False,
) -> None:
    """Check a run against its traces, or grade it anew.

    \b
    hil replay monday.hil
    hil replay monday.hil --quality stricter.toml
    """
    _run_and_print(lambda listener: hil.replay(run, quality), require, explain, as_json)


def _run_and_print(
    run: Callable[[Listener], hil.Outcome],
    require: float | None,
    explain: bool,
    as_json: bool,
    is_search: bool = True,
) -> hil.Outcome:
    """Shows progress while `run` goes, prints its outcome, and applies `--require`."""
    from hil.cli.progress import Progress
    from hil.cli.summary import print_outcome
    from hil.core.arguments import checked_grade

    checked_grade("--require", require)
    progress = Progress()
    try:
        with stdout_reserved(), progress:
            outcome = run(progress.hear)
    except (KeyboardInterrupt, hil.RigError, hil.StorageError) as error:
        if progress.advice:
            error.add_note(progress.advice)
        raise
    if as_json:
        print_json(outcome.as_dict())
    else:
        print_outcome(outcome, explain, is_search)
    for notice in outcome.notices:
        complain(notice)
    if require is not None and outcome.grade > require:
        complain(f"grade {outcome.grade:.3f} misses the required {require:g}")
        raise typer.Exit(1)
    return outcome
