"""The options with which commands are told how to read a log."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

Time = Annotated[
    str | None, typer.Option(metavar="COL", help="The time column: a name, or an index from 0.")
]
Setpoint = Annotated[
    str | None, typer.Option(metavar="COL", help="The set point or plant input, or `none`.")
]
Response = Annotated[str | None, typer.Option(metavar="COL", help="The measured signal.")]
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
Sheet = Annotated[str | None, typer.Option(metavar="NAME", help="A workbook's sheet.")]
