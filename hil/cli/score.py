"""`hil score`."""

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
from hil.core.wording import toml_entry

if TYPE_CHECKING:
    from hil.analysis.logs.score import Score

_HEADINGS = (
    *("time [s]", "from", "to", "rise [s]", "reach [s]"),
    *("overshoot [%]", "undershoot [%]", "settling [s]", "grade"),
)


def score(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="Text, JSON, .mat, .xlsx, TDMS, MDF or a CAN log.")
    ],
    time: Time = None,
    setpoint: Setpoint = None,
    response: Response = None,
    target: Target = None,
    dt: Dt = None,
    time_unit: TimeUnit = None,
    loop: Loop = None,
    quality: QualityFile = None,
    dbc: Dbc = None,
    sheet: Sheet = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write an HTML page.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Find and grade the steps in a log. Columns are guessed.

    \b
    hil score scope.csv
    hil score serial.txt --dt 0.002 --setpoint 0 --response 1
    hil score drive.blf --dbc drive.dbc --quality rig.toml --json
    """
    with stdout_reserved():
        result = hil.score(
            log,
            time,
            setpoint,
            response,
            dt,
            quality,
            time_unit=time_unit,
            loop=loop,
            dbc=dbc,
            sheet=sheet,
            report=report,
            target=target,
        )
    if as_json:
        print_json(result.as_dict())
    else:
        _print_score(result, report)


def _print_score(result: Score, report: Path | None) -> None:
    recording, document = result.recording, result.as_dict()
    say(f"{result.log}: {recording.format}, {document['samples']:,} samples")
    for role, source in result.choices.items():
        say(f"  {role:<9}  {source}")
    say()
    if result.steps:
        print_table(_HEADINGS, map(_row, document["steps"]), left=0)
        say()
    if result.grade is not None:
        source = result.quality_file or "the log (--quality FILE sets your own)"
        stated = (toml_entry(*entry) for entry in document["requirements"].items())
        say(f"Grade {result.grade:.2f}. 1 is very good, 6 has failed.")
        say(f"Requirements, {'from' if result.quality_file else 'derived from'} {source}:")
        say(f"  {', '.join(stated)}")
        if defaults := [name for name in document["requirements"] if name in result.defaults]:
            say(f"  That file does not state {', '.join(defaults)}, so those are defaults.")
    if report is not None:
        say(f"Report: {report}")
    if result.steps and result.notes:
        say()
    for note in result.notes:
        say(note)


def _row(step: dict[str, Any]) -> list[str]:
    def cell(key: str, form: str, absent: str = "-") -> str:
        return absent if step[key] is None else format(step[key], form)

    return [
        *(cell("time", ".7g"), cell("from", ".5g"), cell("to", ".5g")),
        *(cell("rise_time", ".4g"), cell("reach_time", ".4g")),
        *(cell("overshoot", ".1f"), cell("undershoot", ".1f")),
        cell("settling_time", ".4g", "-" if step["grade"] is None else "unsettled"),
        cell("grade", ".2f"),
    ]
