"""The arguments and options that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

RIG = typer.Argument(
    metavar="RIG",
    help="A rig file, or a shipped rig: valve, valves, servo, servo-trade-off, heater, "
    "two-heaters, axis, transfer-function.",
)
RigName = Annotated[str, RIG]
RunFile = Annotated[Path, typer.Argument(metavar="RUN", help="A run file from `hil tune`.")]
AnyDevice = Annotated[
    bool, typer.Option("--force", help="Accept a device that does not seem to be the run's own.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]
Repeats = Annotated[
    int | None, typer.Option(metavar="N", help="Give every candidate N whole passes.")
]

# Which member of a front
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

# How to read a log
Time = Annotated[
    str | None, typer.Option(metavar="COL", help="The time column: a name, or an index from 0.")
]
Setpoint = Annotated[
    str | None, typer.Option(metavar="COL", help="The set point or plant input, or `none`.")
]
Response = Annotated[str | None, typer.Option(metavar="COL", help="The measured signal.")]
Target = Annotated[
    float | None, typer.Option(metavar="NUMBER", help="The set point, if the log lacks it.")
]
Dt = Annotated[float | None, typer.Option(metavar="SECONDS", help="The time from row to row.")]
TimeUnit = Annotated[
    str | None, typer.Option(metavar="UNIT", help="Of the time column: ns, us, ms, s, min, h, d.")
]
Loop = Annotated[
    str | None,
    typer.Option(metavar="open|closed", help="closed: the response should reach the set point."),
]
QualityFile = Annotated[
    str | None, typer.Option(metavar="FILE", help="Requirements: a rig file or its [quality].")
]
Dbc = Annotated[Path | None, typer.Option(metavar="FILE", help="Decodes a CAN log.")]
Sheet = Annotated[
    str | None, typer.Option(metavar="NAME", help="A workbook's sheet, or a SysId test.")
]
