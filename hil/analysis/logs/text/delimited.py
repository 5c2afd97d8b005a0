"""Reads delimited text as loggers, oscilloscopes and spreadsheets write it."""

from __future__ import annotations

import datetime
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from io import BytesIO
from itertools import compress, islice

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.names import COMMANDS, INPUTS, TAG, Hint, hint
from hil.analysis.logs.table import MOST_COLUMNS, Column, Table, check_size
from hil.analysis.logs.text.cells import LONGEST, read_stamps, settle_order
from hil.analysis.logs.text.header import Header, read_header
from hil.analysis.logs.text.labelled import event_columns, is_labelled, read_labelled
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

_WORD = re.compile(r"[^\W\d]{2}|^\W*[^\W\d]")
_SETTING = re.compile(rb'(?m)^"?([\w\[][^;,\t\n"]*)"?[;,\t][ "]*([^;,\t\n"]*).*')
_MOST_WORDED = 100_000
LONGEST_PREAMBLE = 5000
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", SPACES: "spaces"}


def read_text(content: bytes) -> Table:
    content = normalise(content)
    if not content or content.isspace():
        raise InputError("is empty")
    if re.search(rb"\[key\]\W+\[value\]", content[:200]):
        # A spreadsheet pads the settings of a CODESYS trace, so that they would pass for rows.
        content = _SETTING.sub(rb"\1; \2", content)
    sample = sample_lines(content)
    if sum(line.strip() in ("[", "],") for line in sample) > len(sample) / 20 + 2:
        raise InputError("is like JSON, but has something before it; remove that")
    if is_labelled(sample):
        return read_labelled(content, sample)
    # A column that is shorter than the others is only in the first rows.
    first = decode(content[:4096]).split("\n")[:-1] if len(sample) < content.count(b"\n") else []
    layout = find_layout([*first[:12], *sample])
    check_size(content.count(b"\n") * len(layout.kinds), layout.width)
    raw_preamble = _preamble(content, layout)
    preamble = [decode(line).rstrip("\n") for line in raw_preamble]
    header = read_header(preamble, layout)
    # A set point that is written only when it changes may be in none of the sample lines.
    setpoints = [i for i, name in enumerate(header.names) if hint(name) is Hint.SETPOINT]
    layout = layout.with_numbers_in([i for i in setpoints if i not in layout.texts])
    body = Body(layout, line=len(preamble) + 1)
    torn, last_line = _torn_last_line(content, layout), content.count(b"\n") + 1
    for block in blocks(content[: -len(torn)] if torn else content, sum(map(len, raw_preamble))):
        body.add(block)
    del content
    notes = list(header.notes)
    columns = [body.column(index, header, notes) for index in (*layout.kinds, *body.labels)]
    if blocks_named := _block_names(preamble, body, columns):
        columns.append(blocks_named)
    else:
        above = {number: (0, line) for number, line in enumerate(preamble, 1)}
        events, used = event_columns(above | body.worded, columns[0], layout.width, notes)
        columns += events
        lost = _damaged_first_row(preamble, layout, header) | body.skipped
        skipped = {number: line for number, line in lost.items() if number not in used}
        notes += _skipped_note(skipped | ({last_line: decode(torn)} if torn else {}))
    notes += _unread(layout, header)
    dropped = body.dropped / max(body.rows + body.dropped, 1)
    return Table(_describe(layout), columns, notes, header.sampling, dropped)


def read_cells(rows: Sequence[Sequence[object]]) -> Table:
    """Spells the rows out as text, as they may have titles and unit rows like a CSV file."""
    width = max(map(len, rows), default=0)
    check_size(width * len(rows), width)
    lines = ("\t".join([*map(spell, row), *[""] * (width - len(row))]) + "\n" for row in rows)
    return read_text("".join(lines).encode())


def spell(cell: object) -> str:
    if cell is None:
        return ""
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float):
        return f"{cell:.16e}"  # 1.125 as such could pass for 1125 with a thousands mark
    return " ".join(str(cell).replace('"', "'").split())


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


def _damaged_first_row(preamble: Sequence[str], layout: Layout, header: Header) -> dict[int, str]:
    """The line above the data, by its number, if it is mostly numbers and states nothing."""
    cells = [c.strip() for line in preamble[-1:] for c in split(line, layout.separator)]
    numbers = [cell for cell in cells if kind_of(cell)]
    is_numbering = numbers == [str(n) for n in range(len(numbers))] and len(numbers) > 1
    is_heading = is_numbering or cells == list(header.names) or header.sampling
    is_row = 2 * len(numbers) > sum(map(bool, cells)) and not is_heading
    return {len(preamble): preamble[-1]} if is_row else {}


def _torn_last_line(content: bytes, layout: Layout) -> bytes:
    """The last line, if it lacks its line end and its last cell is shorter than those above."""
    *above, last = content[-4096:].split(b"\n")[1:] or [b""]
    if not last.strip() or len(above) < 3:
        return b""
    rows = [split(decode(line), layout.separator) for line in (*above[-10:], last)]
    *others, length = [len(row[-1].strip().lstrip("-")) for row in rows if row]
    return last if others and length < min(others) else b""


def _block_names(preamble: Sequence[str], body: Body, columns: Sequence[Column]) -> Column | None:
    """A tag for each row, if the file has a block of times and values for each signal."""
    time = columns[0].values
    starts = [0, *(np.flatnonzero(np.diff(time) < 0) + 1).tolist()]
    if len(body.layout.kinds) != 2 or not 1 < len(starts) <= MOST_COLUMNS:
        return None
    above: dict[int, list[str]] = {start: [] for start in starts}
    for row, line in body.worded.values():
        above.get(row, []).append(line)
    above[0] = [line for line in preamble if re.search(r"[^\W\d]", line)][-len(above[starts[1]]) :]
    everywhere = set.intersection(*map(set, above.values()))
    names = []
    for lines in above.values():
        own = [
            re.split(r"[,;:=\t]", line.replace('"', "").strip("#[] ,;\t"))
            for line in lines
            if line not in everywhere
        ]
        keyed = [cells for cells in own if TAG.fullmatch(cells[0].rpartition(".")[2].strip())]
        names.append((keyed[-1:] or own or [[""]])[0][-1].strip())
    is_run = re.search(r"(?i)\b(?:run|trial|test|step)(?![a-z])", names[0])
    if is_run or not all(names) or len(set(names)) < len(names):
        return None
    codes = np.searchsorted(starts, np.arange(len(time)), side="right").astype(float) - 1
    return Column(body.layout.width, "tag", "", codes, "text", labels=names)


def _skipped_note(lines: dict[int, str]) -> list[str]:
    if not lines:
        return []
    count, number = counted(len(lines), "line"), min(lines)
    return [
        f"Skipped {count} without a whole row, from line {number}: `{lines[number].strip():.50}`."
    ]


def _unread(layout: Layout, header: Header) -> list[str]:
    row, texts = layout.rows[len(layout.rows) // 2], layout.texts
    return [
        f"Column {index} is left out, as `{cell.strip():.30}` is no number or time."
        for index, cell in enumerate(row)
        if index not in layout.kinds and not kind_of(cell) and cell.strip()
        if (re.match(r"\W*\d", cell) and index not in texts)
        or hint(header.names[index]) in (*COMMANDS, *INPUTS)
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
    """Reads the rows: with numpy's C reader where a block is regular, and else cell by cell.

    `line` is the number of the next line in the file. `skipped` holds the lines that are no rows,
    by their numbers, and `dropped` counts those of them that consist of numbers. `worded` holds
    the lines with words in the place of numbers, each with the row that follows it.
    """

    layout: Layout
    line: int
    rows: int = 0
    dropped: int = 0
    skipped: dict[int, str] = field(default_factory=dict)
    worded: dict[int, tuple[int, str]] = field(default_factory=dict)
    _parts: dict[int, list[Floats]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.labels: dict[int, dict[str, int]] = {index: {} for index in self.layout.texts}

    def add(self, block: str) -> None:
        columns = self._read_regular(block) or self._read_irregular(block.split("\n"))
        for index, values in columns.items():
            self._parts.setdefault(index, []).append(values)
        self.rows += len(columns[min(columns)])
        self.line += block.count("\n") + 1

    def column(self, index: int, header: Header, notes: list[str]) -> Column:
        values, kind = np.concatenate(self._parts.pop(index)), self.layout.kinds.get(index, "text")
        if kind not in ("number", "text"):
            values, note = settle_order(values)
            notes += [note] if note else []
        labels = list(self.labels.get(index, ()))
        column = Column(index, header.names[index], header.units[index], values, kind, None, labels)
        if kind == "number" and (mark := self.layout.notations[index].grouping):
            notes.append(f"In {column.label}, 1{mark}234 is read as 1234.")
        return column

    def _codes(self, index: int, cells: Sequence[str]) -> Floats:
        labels = self.labels[index]
        known = {
            cell: labels.setdefault(cell.strip(' "').replace(",", "."), len(labels))
            for cell in dict.fromkeys(cells)
        }
        return np.array([known[cell] for cell in cells], dtype=float)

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
        types |= dict.fromkeys(self.labels, "O")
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
        } | {index: self._codes(index, rows[str(index)].tolist()) for index in self.labels}

    def _read_irregular(self, lines: list[str]) -> dict[int, Floats]:
        layout = self.layout
        # Flat, because a million small lists would keep the garbage collector busy.
        flat: list[str] = []
        offsets, width = [], layout.width
        for offset, line in enumerate(lines):
            cells = split(line, layout.separator)
            if len(cells) == width:
                flat += cells
            elif layout.is_whole(cells):
                flat += (cells + [""] * width)[:width]
            else:
                self.dropped += len(cells) > 1 and all(kind_of(c) for c in cells if c.strip())
                continue
            offsets.append(offset)
        columns = {
            index: layout.notations[index].read(flat[index::width])
            if kind == "number"
            else read_stamps(flat[index::width])
            for index, kind in layout.kinds.items()
        }
        missing = np.isnan(np.column_stack(list(columns.values())))
        kept = np.asarray(~missing.all(axis=1))
        row_offsets = np.array(offsets, dtype=int)[kept]
        no_rows = np.setdiff1d(np.arange(len(lines)), row_offsets).tolist()
        for offset in no_rows:
            if lines[offset].strip(f' \t"{layout.separator}'):
                self.skipped[self.line + offset] = lines[offset][:200]
        short = row_offsets[missing[kept].any(axis=1)].tolist() if not self.labels else []
        for offset in sorted([*no_rows, *short]):
            if len(self.worded) < _MOST_WORDED and _WORD.search(lines[offset]):
                row = self.rows + int(row_offsets.searchsorted(offset))
                self.worded[self.line + offset] = row, lines[offset][:200]
        texts = {i: self._codes(i, list(compress(flat[i::width], kept))) for i in self.labels}
        return {index: values[kept] for index, values in columns.items()} | texts
