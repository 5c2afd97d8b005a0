"""`hil identify`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import hil
from hil.cli.options import (
    AsJson,
    Dbc,
    Dt,
    Loop,
    QualityFile,
    Response,
    Setpoint,
    Sheet,
    Target,
    Time,
    TimeUnit,
)
from hil.cli.output import print_json, print_table, say, stdout_reserved
from hil.cli.summary import print_robustness
from hil.core.wording import as_word, span, toml_entry

if TYPE_CHECKING:
    from hil.analysis.identification.result import Identified

_NO_FILE = "none"


def identify(
    source: Annotated[
        Path, typer.Argument(metavar="LOG_OR_RUN", help="A run, or a log that `hil score` reads.")
    ],
    time: Time = None,
    setpoint: Setpoint = None,
    response: Response = None,
    target: Target = None,
    effort: Annotated[
        str | None, typer.Option(metavar="COL", help="The plant's input, or `none`.")
    ] = None,
    dt: Dt = None,
    time_unit: TimeUnit = None,
    loop: Loop = None,
    dbc: Dbc = None,
    sheet: Sheet = None,
    between: Annotated[
        str | None, typer.Option(metavar="START,END", help="Use only these seconds of the log.")
    ] = None,
    effort_range: Annotated[
        str | None, typer.Option(metavar="LOW,HIGH", help="What the actuator can give.")
    ] = None,
    step: Annotated[
        str | None, typer.Option(metavar="FROM,TO", help="The input's step, if the log lacks it.")
    ] = None,
    pid: Annotated[
        str | None,
        typer.Option(
            metavar="KP,KI,KD[,TF]", help="The gains in use, if the log lacks the effort."
        ),
    ] = None,
    kick: Annotated[
        bool, typer.Option("--kick", help="With --pid: the derivative acts on the error.")
    ] = False,
    rest_effort: Annotated[
        float | None, typer.Option(metavar="EFFORT", help="With --pid: the effort before the log.")
    ] = None,
    model: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="first-order, integrating, second-order, second-order-lead, unstable or valve.",
        ),
    ] = None,
    period: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The new controller's sample period.")
    ] = None,
    quality: QualityFile = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="RIG", help="The rig file, or `none`. Default: NAME-model.toml."),
    ] = None,
    report: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="The HTML page, or `none`. Default: NAME-model.html."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Fit a plant model to a log or a run, and suggest gains.

    It also writes a rig file for dry runs, and a page with the plots.

    \b
    hil identify step.csv --effort-range 0,100
    hil identify loop.csv --pid 2,0.5,0
    hil identify monday.hil
    """
    with stdout_reserved():
        result = hil.identify(
            source,
            time,
            setpoint,
            response,
            effort,
            dt,
            time_unit=time_unit,
            loop=loop,
            dbc=dbc,
            sheet=sheet,
            target=target,
            between=between,
            effort_range=effort_range,
            step=step,
            pid=pid,
            kick=kick,
            rest_effort=rest_effort,
            model=model,
            period=period,
            quality=quality,
            out=_target(out, source, "toml"),
            report=_target(report, source, "html"),
        )
    if as_json:
        print_json(result.as_dict())
    else:
        _print_result(result)


def _target(given: str | None, source: Path, suffix: str) -> str | None:
    return None if given == _NO_FILE else given or f"{source.stem}-model.{suffix}"


def _print_result(result: Identified) -> None:
    document, model = result.as_dict(), result.model
    fit = document["fit"]
    say(
        f"{result.source}: {document['samples']:,} samples, {span(document['sample_period'])} apart"
    )
    for role, source in document["signals"].items():
        say(f"  {role:<9}  {source}")
    say()
    print_table(("model", "error", "held out", "fit [%]", ""), map(_row, document["candidates"]))
    say()
    say(f"{model.title}: {model.formula}")
    rows = ([constant.name, *constant.cells, constant.unit] for constant in model.constants)
    print_table(("constant", "value", "+-", "unit"), rows)
    if lags := model.time_constants:
        say(f"That is two lags, of {span(lags[0])} and {span(lags[1])}.")
    say(
        f"Running free, it misses by {fit['free_run_error']:.3g} rms and fits "
        f"{fit['free_run_percent']:.1f} %. The sensor's noise is {fit['noise']:.3g}."
    )
    say()
    if document["suggestion"]:
        _print_suggestion(document["suggestion"])
        say()
        print_robustness(document["robustness"], model.data.unit)
    if remarks := [*(f"Warning: {warning}" for warning in result.warnings), *result.notes]:
        for line in (*remarks, ""):
            say(line)
    if result.report:
        say(f"Report: {result.report}")
    if result.rig_file:
        say(f"Dry run: hil tune {as_word(result.rig_file)}")


def _row(candidate: dict[str, Any]) -> list[str]:
    errors = (f"{candidate[key]:.3g}" for key in ("fit_error", "held_out_error"))
    percent = f"{candidate['held_out_percent']:.1f}"
    return [candidate["model"], *errors, percent, "chosen" if candidate["chosen"] else ""]


def _print_suggestion(suggestion: dict[str, Any]) -> None:
    def stated(table: dict[str, Any]) -> str:
        return ", ".join(toml_entry(*entry) for entry in table.items())

    say(f"Suggested PID gains, for a controller period of {span(suggestion['sample_period'])}:")
    say(f"  {stated(suggestion['parameters'])}")
    say("  effort = kp e + ki integral(e) - kd dy/dt, with dy/dt filtered by tf")
    say(
        f"Simulated grade {suggestion['grade']:.2f}, at worst {suggestion['worst_grade']:.2f} on "
        f"the refits; peak sensitivity {suggestion['sensitivity']:.2f}. Not tried on the rig."
    )
    if suggestion["present_grade"] is not None:
        say(f"The gains in use grade {suggestion['present_grade']:.2f}.")
    say("The simulation's steps and requirements:")
    say(f"  {stated({'levels': suggestion['levels'], **suggestion['requirements']})}")
