"""Finds the separator, and what each column holds, from sample lines."""

from __future__ import annotations

import csv
import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

from hil.analysis.logs.table import Kind, check_size
from hil.analysis.logs.text.cells import (
    CACHED_CELLS,
    Notation,
    is_missing,
    is_number,
    notations,
    stamp_kind,
)
from hil.errors import InputError

SPACES = " "
# In order of preference. A comma comes late, because it may also be the decimal mark.
SEPARATORS = ("\t", ";", "||", "|", ",", ", ", SPACES)
_STAND_IN = "\x01"
_MONITOR_ARROW = " -> "  # the Arduino serial monitor puts it after its time stamp
_TERMINAL_STAMP = re.compile(r"(?m)^(\[[\d ./-]*\d:\d\d:[\d.:]+\]) ")
_CELLS_TO_JUDGE = 6000


def delimiter_of(separator: str) -> str:
    """The single character that stands for the separator in `prepared` text."""
    return separator if len(separator) == 1 else _STAND_IN


def prepared(text: str, separator: str) -> str:
    text = text.replace(_MONITOR_ARROW, separator)
    if "] " in text:
        text = _TERMINAL_STAMP.sub(lambda found: found[1] + separator, text)
    return text.replace(separator, _STAND_IN) if len(separator) > 1 else text


def split(line: str, separator: str) -> list[str]:
    line, delimiter = prepared(line, separator), delimiter_of(separator)
    if '"' in line:
        # Line by line, so that a stray quote cannot swallow the rest of the file.
        with suppress(csv.Error):
            line = line.strip(" ")
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split() if separator == SPACES else line.split(delimiter)


@lru_cache(maxsize=CACHED_CELLS)
def kind_of(cell: str) -> Kind | None:
    return "number" if is_number(cell) else stamp_kind(cell)


@dataclass(frozen=True)
class Layout:
    """The shape of the rows. `kinds` and `notations` hold only columns of numbers or stamps."""

    separator: str
    width: int
    kinds: Mapping[int, Kind]
    notations: Mapping[int, Notation]
    rows: Sequence[Sequence[str]]

    def is_whole(self, cells: Sequence[str]) -> bool:
        """Whether a line has neither lost cells nor run into the next one."""
        if len(cells) < self.width:
            return len(cells) > max(self.kinds)
        return not any(kind_of(cell) for cell in cells[self.width :])

    def is_data(self, cells: Sequence[str], dirty: int = 0) -> bool:
        """`dirty` cells may hold text where a number belongs, if most others do not."""
        if not self.is_whole(cells):
            return False
        held = [self._holds(i, cells[i]) for i in self.kinds if not is_missing(cells[i])]
        return held.count(False) <= dirty and held.count(True) > held.count(False)

    @property
    def texts(self) -> list[int]:
        """The columns of words that recur, such as a mode or the name of a signal."""
        cells = {i: {row[i].strip() for row in self.rows} for i in range(self.width)}
        most = max(len(self.rows) // 2, 3)
        return [i for i in cells if i not in self.kinds and any(cells[i]) and len(cells[i]) <= most]

    def with_numbers_in(self, indexes: Sequence[int]) -> Layout:
        kinds: dict[int, Kind] = {**dict.fromkeys(indexes, "number"), **self.kinds}
        spelt = {**dict.fromkeys(indexes, Notation()), **self.notations}
        return replace(self, kinds=dict(sorted(kinds.items())), notations=spelt)

    def _holds(self, index: int, cell: str) -> bool:
        if self.kinds[index] != "number":
            return stamp_kind(cell) is not None
        return not math.isnan(self.notations[index].read_cell(cell))


def find_layout(lines: Sequence[str]) -> Layout:
    lines = [line for line in lines if re.search(r"\d", line)]
    if not lines:
        raise InputError("holds no rows of numbers")
    check_size(0, max(lines[len(lines) // 2].count(mark) for mark in "\t;,"))
    stride = 1 + sum(map(len, lines)) // (8 * _CELLS_TO_JUDGE)
    judged = lines[::-stride]
    others = Counter(re.findall(r"[^\w\s.,;|\"+-]", "".join(judged))).most_common(2)
    candidates = [*SEPARATORS, *(mark for mark, _ in others)]
    separator = max(candidates, key=lambda candidate: _merit(judged, candidate))
    rows = _usual_rows([split(line, separator) for line in lines])
    columns = list(zip(*rows, strict=True))
    check_size(0, len(columns))
    kinds = {i: kind for i, cells in enumerate(columns) if (kind := _column_kind(cells))}
    if not kinds:
        raise InputError(f"holds no columns of numbers; a line reads `{lines[-1]:.60}`")
    numeric = [index for index, kind in kinds.items() if kind == "number"]
    spelt = dict(zip(numeric, notations([columns[i] for i in numeric]), strict=True))
    return Layout(separator, len(columns), kinds, spelt, rows)


def _usual_rows(rows: Sequence[list[str]]) -> list[list[str]]:
    """The rows of the width that holds the most numbers."""
    weights: Counter[int] = Counter()
    for row in rows:
        weights[len(row)] += sum(kind_of(cell) is not None for cell in row)
    width = max(weights, key=weights.__getitem__)
    return [row for row in rows if len(row) == width]


def _merit(lines: Sequence[str], separator: str) -> float:
    """The share of all digits that end up in readable cells, in rows of one width."""
    if separator != SPACES and 3 * sum(separator in line for line in lines) < len(lines):
        return -1.0
    rows = _usual_rows([split(line, separator) for line in lines])
    if len(rows[0]) == 1 and separator != SPACES:
        return -1.0
    readable = 0.0
    for row in rows:
        for index, cell in enumerate(row):
            if kind_of(cell):
                # The 05 of "1,05" gives a decimal comma away.
                halved = separator == "," and index and re.fullmatch(r"0\d+", cell)
                readable += _count_digits(cell) * (0.5 if halved else 1.0)
    share = readable / sum(map(_count_digits, lines))
    # A rounding's worth of digits in the header must not outweigh the order of preference.
    rank = SEPARATORS.index(separator) if separator in SEPARATORS else len(SEPARATORS)
    return share - 0.002 * rank


@lru_cache(maxsize=CACHED_CELLS)
def _count_digits(text: str) -> int:
    return len(re.findall(r"\d", text))


def _column_kind(cells: Sequence[str]) -> Kind | None:
    kinds = Counter(kind_of(cell) for cell in cells if not is_missing(cell))
    text = kinds.pop(None, 0)
    # Oscilloscopes list their settings beside the first rows: names, units and numbers mixed.
    is_sparse = text + kinds.total() < len(cells) / 2
    if not kinds or kinds.total() < text or (is_sparse and text > 1):
        return None
    return max(kinds, key=kinds.__getitem__)
