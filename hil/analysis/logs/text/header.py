"""Names, units and the sampling period, from the lines above the data."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass

from hil.analysis.logs.names import SECONDS_PER, Hint, hint, is_unit, time_unit_of, unit_in
from hil.analysis.logs.table import Sampling
from hil.analysis.logs.text.cells import Notation, is_missing
from hil.analysis.logs.text.layout import SEPARATORS, SPACES, Layout, kind_of, split
from hil.errors import InputError

_COMMENT = re.compile(r"^\s*(?:#+|%+|//)(?![,;\t]) *")
_PERIOD = re.compile(
    r"\W*(?:sampl\w+[ _]?(?:(?P<rate>rate|frequency)|interval|period|time)|delta_x|dt)"
    r"(?P<before>\s*[(\[]\w+[)\]])?[\s\"]*(?:[:=,;\t]|is\b|of\b|(?=\d))[\s\",;]*"
    r"(?P<value>\d+(?:[.,]\d+)?(?:e[-+]?\d+)?) ?(?P<after>[a-zµμ/]*)(?:[\s\",;]|(?P=value))*",
    re.IGNORECASE,
)
_BANNER = re.compile(
    r"\s*(?:[=~*]{3}|-{3,} *[^-|\s]|.*\blog(?:ging)? +(?:file|start|open))", re.IGNORECASE
)
_EXCEL_HINT = re.compile(r'"?sep=.?"?\W*')
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3, "mhz": 1e6, "sa/s": 1.0, "ksa/s": 1e3, "msa/s": 1e6}


@dataclass(frozen=True)
class Header:
    """A name and a unit for each column, and the sampling period if the file states one."""

    names: Sequence[str]
    units: Sequence[str]
    sampling: Sampling | None
    notes: Sequence[str] = ()


def read_header(preamble: Sequence[str], layout: Layout) -> Header:
    lines = [_COMMENT.sub("", line) for line in preamble[-200:] if re.search(r"\w", line)]
    lines = [line for line in lines if not _EXCEL_HINT.fullmatch(line)]
    if len(layout.kinds) == 2 and "[key]; [value]" in preamble[:4]:
        return _codesys(preamble, layout)
    rows = [row for line in lines if not _BANNER.match(line) and (row := _align(line, layout))]
    if paired := _paired_channels(rows, layout):
        return paired
    worded = [row for row in rows if _is_worded(row, layout)]
    unit_rows = [row for row in worded if _is_unit_row(row, layout)]
    name_rows = [row for row in worded if row not in unit_rows] or unit_rows[:1]
    names = max(reversed(name_rows), key=lambda row: _merit(row, layout), default=None)
    if names is None and lines and not _BANNER.match(lines[-1]):
        _refuse_split_numbers(lines[-1], layout)
    labels = _labels(layout)
    # What every row says about itself counts for more than a line above, which may be a greeting.
    names = names or _cells_before(layout)
    names = [label or name for label, name in zip(labels, names, strict=True)]
    stated = unit_rows[-1] if unit_rows and unit_rows[-1] != names else [""] * layout.width
    units = [
        unit_in(names[i]) or stated[i].strip("()[] -") or layout.notations.get(i, Notation()).unit
        for i in range(layout.width)
    ]
    sampling = _start_and_increment(lines, layout) or stated_period(lines)
    return Header(names, units, sampling)


def _align(line: str, layout: Layout) -> list[str] | None:
    """One cell for each column. A header may use another separator than its data."""
    needed = max(layout.kinds) + 1
    own = [cell.strip() for cell in split(line, layout.separator)]
    splits = [[cell.strip() for cell in split(line, other)] for other in SEPARATORS]
    splits += [re.split(r"\s{2,}", line.strip()), re.split(r"\s+(?![(\[])", line.strip())]
    if layout.separator != SPACES and len(own) >= needed:
        return (own + [""] * layout.width)[: layout.width]
    for cells in (own, *splits):
        if needed <= len(cells) <= layout.width:
            return cells + [""] * (layout.width - len(cells))
    if len(own) == layout.width - 1 > 0 and _first_column_is_nameless(layout):
        return ["", *own]
    return None


def _first_column_is_nameless(layout: Layout) -> bool:
    """R names no row numbers, a terminal adds its own clock, and a space parts date and time."""
    if layout.kinds.get(0) != "number":
        return True
    firsts = [row[0] for row in layout.rows if row[0].isdecimal()]
    return len(firsts) > 2 and len(set(firsts)) == len(firsts) >= len(layout.rows) - 1


def _is_worded(row: Sequence[str], layout: Layout) -> bool:
    cells = [row[index] for index in layout.kinds if row[index]]
    worded = sum(kind_of(cell) is None and not is_missing(cell) for cell in cells)
    numbered = all(kind_of(cell) is None or re.fullmatch(r"\d", cell) for cell in cells)
    return 2 * len(cells) >= len(layout.kinds) and (
        2 * worded > len(cells) or worded > 0 < numbered
    )


def _is_unit_row(row: Sequence[str], layout: Layout) -> bool:
    cells = [row[index] for index in layout.kinds if row[index]]
    units = sum(is_unit(cell) or bool(time_unit_of(cell) and cell.isalpha()) for cell in cells)
    return 2 * units > len(cells) and not any(
        hint(cell) in (Hint.TIME, Hint.SETPOINT) and not time_unit_of(cell) for cell in cells
    )


def _merit(row: Sequence[str], layout: Layout) -> float:
    names = {row[index] for index in layout.kinds if row[index] and not kind_of(row[index])}
    return len(names) + sum(hint(name) is not Hint.NONE for name in names) / 2


def _labels(layout: Layout) -> list[str]:
    """Names that every row repeats in a cell, as in "speed:12.5"."""
    return [layout.notations.get(i, Notation()).label.lstrip(">") for i in range(layout.width)]


def _cells_before(layout: Layout) -> list[str]:
    """Names that every row repeats in the cell before the value, as in "speed,12.5"."""
    names = [""] * layout.width
    for index in range(1, layout.width):
        cells = {row[index - 1].strip(' ":=') for row in layout.rows}
        if index - 1 not in layout.kinds and len(cells) == 1 and not is_unit(name := cells.pop()):
            names[index] = name
    return names


def _codesys(preamble: Sequence[str], layout: Layout) -> Header:
    """A trace, whose rows are "; time; value". Its flags give the unit: 16 for ms, 32 for µs."""
    settings = dict(re.findall(r"(?m)^(?:\d+\.)?(\w+); *(.*?) *$", "\n".join(preamble)))
    flags = settings.get("Flags", "")
    unit = {16: "ms", 32: "us"}.get(int(flags) & 48 if flags.isdecimal() else 0)
    note = "Time has no unit; CODESYS mostly writes ms. If it is another, give --time-unit."
    names, units = [""] * layout.width, [""] * layout.width
    time, value = layout.kinds
    names[time], units[time], names[value] = "time", unit or "ms", settings.get("Variable", "")
    return Header(names, units, None, [] if unit else [note])


def _refuse_split_numbers(line: str, layout: Layout) -> None:
    names = split(line, ",")
    is_header = len(names) > 1 and not any(map(kind_of, names))
    if layout.separator == "," and is_header and len(names) < len(layout.kinds):
        raise InputError(
            f"the header has {len(names)} names but the rows have {layout.width} cells; if the "
            "comma is also the decimal mark, export with another separator, or else mend the header"
        )


def _paired_channels(rows: Sequence[list[str]], layout: Layout) -> Header | None:
    """TwinCAT Scope: a time column for each channel, under "Name,<channel>" pairs."""
    by_key = {row[0].lower(): row for row in rows if len(set(row[: max(layout.kinds) : 2])) == 1}
    period = next((key for key in by_key if key.startswith("sampletime")), None)
    if "name" not in by_key or period is None:
        return None
    stated = time_unit_of(unit_in(period))
    names = [name if index % 2 else "time" for index, name in enumerate(by_key["name"])]
    units = ["" if index % 2 else stated or "ms" for index in range(layout.width)]
    note = "Time has no unit; TwinCAT Scope writes ms. If it is another, give --time-unit."
    return Header(names, units, None, [] if stated else [note])


def _start_and_increment(lines: Sequence[str], layout: Layout) -> Sampling | None:
    """Rigol: "Start" and "Increment" head columns that have a value in the next line only."""
    for line, below in zip(lines, lines[1:], strict=False):  # noqa: RUF007
        names = [cell.strip().lower() for cell in split(line, layout.separator)]
        stated = dict(zip(names, split(below, layout.separator), strict=False))
        start, period = (Notation().read_cell(stated.get(k, "")) for k in ("start", "increment"))
        if math.isfinite(start) and 0 < period < math.inf:
            return Sampling(start, period)
    return None


def stated_period(lines: Sequence[str]) -> Sampling | None:
    for found in filter(None, (_PERIOD.fullmatch(line[:200]) for line in lines)):
        unit = (found["after"] or found["before"] or "").strip(" ()[]").lower()
        value = float(found["value"].replace(",", "."))
        if not 0 < value < math.inf:
            continue
        if found["rate"] and unit in _HERTZ:
            return Sampling(0.0, 1 / (value * _HERTZ[unit]))
        # A bare "Sample time: 10" may as well mean milliseconds.
        if not found["rate"] and (known := time_unit_of(unit or ("s" if value < 1 else ""))):
            return Sampling(0.0, value * SECONDS_PER[known])
    return None
