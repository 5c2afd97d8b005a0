"""Reads the rows: with numpy's C reader where a block is regular, and else cell by cell."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field

import numpy as np

from fuzzy_quality.trace import Floats
from hil.analysis.logs.text.layout import SPACES, Layout, delimiter_of, prepared, split
from hil.analysis.logs.text.stamps import LONGEST, read_stamps
from hil.core.wording import counted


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
