"""CSV that a spreadsheet cannot take for a formula, and JSON that is written in pieces."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Iterable, Iterator

from hil.core.wording import plain

# A spreadsheet set to another separator also starts a cell after each semicolon or comma.
_FORMULA = re.compile(r"(^|[;,])(?=[\s\"]*[-+=@\uff0d\uff0b\uff1d\uff20])")

CsvValue = str | float | bool | None


def csv_cell(value: CsvValue) -> str:
    """A number is written with every digit that it needs, or left out if it is not finite."""
    if isinstance(value, str):
        text = _FORMULA.sub(r"\1'", plain(value))
        return '"{}"'.format(text.replace('"', '""')) if re.search(r'[",;]', text) else text
    if isinstance(value, bool):
        return str(value).lower()
    return repr(value) if value is not None and math.isfinite(value) else ""


def csv_line(values: Iterable[CsvValue]) -> str:
    return ",".join(map(csv_cell, values)) + "\n"


def json_list(entries: Iterable[object]) -> Iterator[str]:
    """A JSON list, with a line for each entry."""
    yield "["
    separator = "\n"
    for entry in entries:
        yield separator + json.dumps(entry, allow_nan=False)
        separator = ",\n"
    yield "\n]\n"
