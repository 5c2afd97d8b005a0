"""Reads delimited text as loggers, oscilloscopes and spreadsheets write it."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass, field
from io import BytesIO
from itertools import islice, pairwise

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import Hint, hint
from hil.analysis.logs.table import Column, Table, check_size
from hil.analysis.logs.text.cells import LONGEST, read_stamps, settle_order
from hil.analysis.logs.text.header import read_header
from hil.analysis.logs.text.layout import (
    SPACES,
    Layout,
    delimiter_of,
    find_layout,
    kind_of,
    prepared,
    split,
)
from hil.core.decoding import blocks, decode, normalise, sample_lines
from hil.core.wording import counted
from hil.errors import InputError

LONGEST_PREAMBLE = 5000
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", SPACES: "spaces"}


def read_delimited(content: bytes) -> Table:
    content = normalise(content)
    if not content or content.isspace():
        raise InputError("is empty")
    layout = find_layout(sample_lines(content))
    check_size(content.count(b"\n") * len(layout.kinds), layout.width)
    preamble = _preamble(content, layout)
    _refuse_interleaved(layout)
    header = read_header([decode(line).rstrip("\n") for line in preamble], layout)
    # A set point that is written only when it changes may be in none of the sample lines.
    setpoints = [i for i, name in enumerate(header.names) if hint(name) is Hint.SETPOINT]
    layout = layout.with_numbers_in(setpoints)
    body = Body(layout, line=len(preamble) + 1)
    if torn := _torn_last_line(content, layout):
        body.skip(content.count(b"\n") + 1, decode(torn))
        content = content[: -len(torn)]
    for block in blocks(content, sum(map(len, preamble))):
        body.add(block)
    del content
    notes = [*header.notes, *body.notes, *_unread(layout)]
    columns = []
    for index, kind in layout.kinds.items():
        values = body.take(index)
        if kind != "number":
            values, note = settle_order(values)
            notes += [note] if note else []
        columns.append(Column(index, header.names[index], header.units[index], values, kind))
        if kind == "number" and (mark := layout.notations[index].grouping):
            notes.append(f"In {columns[-1].label}, 1{mark}234 is read as 1234.")
    return Table(_describe(layout), columns, notes, header.sampling)


def _preamble(content: bytes, layout: Layout) -> list[bytes]:
    lines = list(islice(BytesIO(content), LONGEST_PREAMBLE))

    def cells(number: int) -> list[str]:
        return split(decode(lines[number]).rstrip("\n"), layout.separator)

    first = next((n for n in range(len(lines)) if layout.is_data(cells(n))), None)
    if first is None:
        raise InputError(f"no whole row of numbers in the first {len(lines):,} lines")
    if not any(_is_heading(cells(n), layout) for n in range(max(first - 20, 0), first)):
        # A few numbers above the names are settings, or the tail of a serial port's buffer.
        for number in range(first + 1, min(first + 30, len(lines) - 1)):
            if number > first + 5 and all(layout.is_data(cells(n)) for n in range(first, number)):
                break
            if _is_heading(cells(number), layout) and layout.is_data(cells(number + 1)):
                return lines[: number + 1]
        # pandas writes the numbers of columns that have no names.
        numbers = [cell for cell in cells(first) if cell]
        if (
            len(numbers) > 2
            and numbers == [str(n) for n in range(len(numbers))]
            and lines[first + 1 :]
        ):
            return lines[: first + 1]
    elif first > 1 and layout.is_data(cells(first - 1), dirty=1):
        return lines[: first - 1]
    return lines[:first]


def _is_heading(cells: list[str], layout: Layout) -> bool:
    return layout.is_whole(cells) and all(
        re.search(r"[^\W\d]", cells[index]) and not kind_of(cells[index]) for index in layout.kinds
    )


def _torn_last_line(content: bytes, layout: Layout) -> bytes:
    """The last line, if it lacks its line end and its last cell is shorter than those above."""
    *above, last = content[-4096:].split(b"\n")[1:] or [b""]
    if not last.strip() or len(above) < 3:
        return b""
    rows = [split(decode(line), layout.separator) for line in (*above[-10:], last)]
    *others, length = [len(row[-1].strip().lstrip("-")) for row in rows if row]
    return last if others and length < min(others) else b""


def _refuse_interleaved(layout: Layout) -> None:
    """Rows of "time, name, value" would be read as one signal that jumps about."""
    for index in set(range(layout.width)) - set(layout.kinds) if len(layout.kinds) <= 2 else ():
        tags = [row[index] for row in layout.rows]
        changes = sum(tag != following for tag, following in pairwise(tags))
        if 1 < len(set(tags)) <= 10 < changes > len(tags) / 5:
            raise InputError(
                f"column {index} takes turns naming signals ({', '.join(sorted(set(tags))):.60}); "
                "export one column for each signal"
            )


def _unread(layout: Layout) -> list[str]:
    row = layout.rows[len(layout.rows) // 2]
    return [
        f"Column {index} is left out, as `{cell.strip():.30}` is no number or time."
        for index, cell in enumerate(row)
        if index not in layout.kinds and re.match(r"\W*\d", cell) and not kind_of(cell)
    ]


def _describe(layout: Layout) -> str:
    separator = _SEPARATOR_NAMES.get(layout.separator, f"`{layout.separator}`")
    has_comma = any(
        notation.grouping != "," and re.search(r",\d+(?:[^.,\d]|$)", row[index])
        for index, notation in layout.notations.items()
        for row in layout.rows
    )
    return f"text separated by {separator}{', decimal comma' if has_comma else ''}"


@dataclass
class Body:
    """Takes blocks of lines in turn. `line` is the number of the next line in the file."""

    layout: Layout
    line: int
    rows: int = 0
    _parts: dict[int, list[Floats]] = field(default_factory=dict)
    _skipped: int = 0
    _first_skipped: tuple[int, str] | None = None

    def add(self, block: str) -> None:
        columns = self._read_regular(block) or self._read_irregular(block.split("\n"))
        for index, values in columns.items():
            self._parts.setdefault(index, []).append(values)
        self.rows += len(columns[min(columns)])
        self.line += block.count("\n") + 1

    def skip(self, number: int, line: str) -> None:
        self._skipped += 1
        first = self._first_skipped
        self._first_skipped = min(first, (number, line)) if first else (number, line)

    def take(self, index: int) -> Floats:
        return np.concatenate(self._parts.pop(index))

    @property
    def notes(self) -> list[str]:
        if self._first_skipped is None:
            return []
        number, line = self._first_skipped
        skipped = counted(self._skipped, "line")
        return [f"Skipped {skipped} without a whole row, from line {number}: `{line.strip():.50}`."]

    def _read_regular(self, block: str) -> dict[int, Floats] | None:
        layout = self.layout
        text = prepared(block, layout.separator)
        if any(notation.grouping for notation in layout.notations.values()):
            return None
        if layout.separator != ",":
            text = text.replace(",", ".")
        lines = text.split("\n")
        if '"' in text and any(line.count('"') % 2 for line in lines):
            return None
        types = {i: "f8" if kind == "number" else f"U{LONGEST}" for i, kind in layout.kinds.items()}
        try:
            with warnings.catch_warnings(action="ignore"):  # it warns of a block of blank lines
                rows = np.loadtxt(
                    lines,
                    dtype=[(str(i), types.get(i, "U1")) for i in range(layout.width)],
                    delimiter=None
                    if layout.separator == SPACES
                    else delimiter_of(layout.separator),
                    comments=None,
                    quotechar='"',
                    ndmin=1,
                )
        except ValueError:
            return None
        return {
            index: rows[str(index)].copy() if kind == "number" else read_stamps(rows[str(index)])
            for index, kind in layout.kinds.items()
        }

    def _read_irregular(self, lines: list[str]) -> dict[int, Floats]:
        layout = self.layout
        # Flat, because a million small lists would keep the garbage collector busy.
        flat: list[str] = []
        offsets, stride = [], max(layout.kinds) + 1
        for offset, line in enumerate(lines):
            cells = split(line, layout.separator)
            if len(cells) == layout.width or layout.is_whole(cells):
                flat += cells[:stride]
                offsets.append(offset)
            elif line.strip(f" \t{layout.separator}"):
                self.skip(self.line + offset, line)
        columns = {
            index: layout.notations[index].read(flat[index::stride])
            if kind == "number"
            else read_stamps(flat[index::stride])
            for index, kind in layout.kinds.items()
        }
        empty = np.isnan(np.column_stack(list(columns.values()))).all(axis=1)
        for row in np.flatnonzero(empty):
            if (line := lines[offsets[row]]).strip(f' \t"{layout.separator}'):
                self.skip(self.line + offsets[row], line)
        return {index: values[~empty] for index, values in columns.items()}
