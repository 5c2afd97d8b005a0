"""`hil compare` and `hil survey`."""

from __future__ import annotations

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import hil
from hil.cli.options import AsJson, Repeats, RigName
from hil.cli.output import complain, print_json, print_table, say, stdout_reserved

if TYPE_CHECKING:
    from hil.analysis.campaigns.campaign import OnProgress
    from hil.commands.compare import Comparison
    from hil.commands.survey import Survey

LISTED_UNITS = 10

Budget = Annotated[int | None, typer.Option(metavar="STEPS", help="The most steps of each run.")]
Cautious = Annotated[
    bool | None, typer.Option("--cautious/--bold", help="Search cautiously, as on hardware.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes. Default: one for each core.")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's cluster.")
]


def compare(
    rig: RigName,
    strategies: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="Default: auto, cma, es, and twin if there is a [model]."),
    ] = None,
    seeds: Annotated[
        str, typer.Option(metavar="N", help="How many seeds, or a range such as 301-315.")
    ] = "6",
    budget: Budget = None,
    target: Annotated[
        float | None,
        typer.Option(metavar="GRADE", help="End each run at this grade, and rank by steps."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The page. Default: RIG-compare.html.")
    ] = None,
    cautious: Cautious = None,
    repeats: Repeats = None,
    report: Annotated[bool, typer.Option(help="Write the page.")] = True,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Race strategies over many seeds on a simulated rig.

    \b
    hil compare servo
    hil compare valve --strategies auto,cma --seeds 15 --target 2.3
    """
    with _progress_bar("runs") as on_progress:
        result = hil.compare(
            rig,
            strategies,
            seeds,
            budget,
            target,
            out,
            cautious=cautious,
            repeats=repeats,
            report=report,
            workers=workers,
            scheduler=scheduler,
            on_progress=on_progress,
            on_notice=complain,
        )
    if as_json:
        print_json(result.as_dict())
    else:
        _print_comparison(result)
    for run in result.runs:
        if run["failure"]:
            complain(f"{run['strategy']} failed with seed {run['seed']}: {run['failure']}")


def survey(
    rig: RigName,
    parameters: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A run, or its export. Default: the rig's start values."),
    ] = None,
    units: Annotated[int, typer.Option(metavar="N", help="How many scattered plants.")] = 50,
    scatter: Annotated[
        str, typer.Option(metavar="SHARE", help="Each constant differs by up to this share.")
    ] = "10%",
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME[=SHARE]", help="Scatter only these constants."),
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the units and their noise.")] = 1,
    passes: Annotated[
        int | None, typer.Option(metavar="N", help="Passes on each unit. Default: 10.")
    ] = None,
    require: Annotated[
        float | None,
        typer.Option(metavar="GRADE", help="Exit with 1 if a unit trips or grades worse."),
    ] = None,
    junit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a JUnit test case for each unit.")
    ] = None,
    tune: Annotated[bool, typer.Option("--tune", help="Tune each unit instead.")] = False,
    strategy: Annotated[str | None, typer.Option(metavar="NAME", help="For --tune.")] = None,
    budget: Budget = None,
    cautious: Cautious = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: AsJson = False,
) -> None:
    """Check parameters on many scattered simulated plants.

    \b
    hil survey model.toml --parameters monday.hil
    hil survey model.toml --parameters gains.toml --require 3 --junit survey.xml
    hil survey servo --tune --units 10 --scatter 30%
    """
    with _progress_bar("units") as on_progress:
        result = hil.survey(
            rig,
            parameters,
            units,
            scatter,
            seed,
            vary=vary or (),
            passes=passes,
            require=require,
            junit=junit,
            tune=tune,
            strategy=strategy,
            budget=budget,
            cautious=cautious,
            workers=workers,
            scheduler=scheduler,
            on_progress=on_progress,
            on_notice=complain,
        )
    if as_json:
        print_json(result.as_dict())
    else:
        _print_survey(result)
    if require is not None and not result.passed:
        complain(f"{result.failed} of {len(result.units)} units miss the required {require:g}")
        raise typer.Exit(1)


@contextmanager
def _progress_bar(what: str) -> Iterator[OnProgress]:
    """A bar on a terminal's standard error. Whatever a driver prints goes there too."""
    from rich import progress
    from rich.console import Console

    columns = progress.BarColumn(), progress.MofNCompleteColumn(), what
    bar = progress.Progress(
        *columns,
        progress.TimeElapsedColumn(),
        console=Console(file=sys.stderr),
        transient=True,
        disable=not sys.stderr.isatty(),
    )
    task = bar.add_task(what, total=None)
    with stdout_reserved(), bar:
        yield lambda done, total: bar.update(task, completed=done, total=total)


def _print_comparison(result: Comparison) -> None:
    from hil.analysis.campaigns.standings import table

    print_table(*table(result.strategies, result.target is not None))
    say()
    count = len(result.seeds)
    brackets = ", with 95 % intervals" if result.strategies[0]["grade_interval"] else ""
    say(f"Medians over {count} seeds{brackets}." if count > 1 else f"Seed {result.seeds[0]}.")
    if result.report:
        say(f"Report: {result.report}")


def _print_survey(result: Survey) -> None:
    from hil.analysis.campaigns.survey import deviations

    worst_first = sorted(result.units, key=lambda unit: -(unit["grade"] or math.inf))
    listed = worst_first[:LISTED_UNITS]
    figures = {"grade": "Grade"}
    if result.parameters is None:
        figures = {"baseline": "Before", "grade": "After", "steps": "Steps", "trips": "Trips"}
    rows = [
        [unit["unit"], deviations(unit, 3), *(_figure(unit.get(key)) for key in figures)]
        for unit in listed
    ]
    print_table(["Unit", "Largest deviations", *figures.values()], rows, left=2)
    if len(listed) < len(worst_first):
        say(f"These are the {len(listed)} worst; --json has all.")
    say()
    for unit in listed:
        if unit["failure"]:
            say(f"Unit {unit['unit']}: {unit['failure']}")
    count = len(result.units)
    say(f"Median grade {_figure(result.grade)}, worst {_figure(result.worst_grade)}.")
    demand = (
        "keep the limits" if result.required is None else f"grade {result.required:g} or better"
    )
    say(f"{count - result.failed} of {count} units {demand}.")
    if result.junit:
        say(f"JUnit: {result.junit}")


def _figure(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,}" if isinstance(value, int) else f"{value:.2f}"
