"""Excel workbooks."""

from __future__ import annotations

import zipfile
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from hil.analysis.logs.table import Table
from hil.analysis.logs.text.delimited import read_cells, spell
from hil.core.extras import require
from hil.errors import InputError

MOST_UNPACKED_BYTES = 250_000_000
_ROWS_TO_JUDGE = 500


def read_workbook(path: Path, sheet: str | None) -> Table:
    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise InputError("a ZIP archive, but no .xlsx workbook; unpack it, or save it as CSV")
        if sum(entry.file_size for entry in archive.infolist()) > MOST_UNPACKED_BYTES:
            raise InputError(f"unpacks to over {MOST_UNPACKED_BYTES:,} bytes; save it as CSV")
    openpyxl = require("openpyxl", "xlsx")
    with path.open("rb") as file:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        sheets = {page.title: page for page in book.worksheets}
        for page in sheets.values():
            page.reset_dimensions()  # some writers state a wrong size, which would cut the data
        if sheet is not None and sheet not in sheets:
            raise InputError(f"--sheet {sheet}: there are only {', '.join(sheets)}")
        title = sheet or max(sheets, key=lambda name: _count_numbers(sheets[name]))
        table = read_cells(list(sheets[title].values))
    notes = list(table.notes)
    if sheet is None and len(sheets) > 1:
        notes.append(f"The sheets are {', '.join(sheets)}; --sheet NAME reads another.")
    return replace(table, format=f"Excel workbook, sheet {title}", notes=notes)


def _count_numbers(page: Any) -> int:
    cells = (spell(cell) for row in islice(page.values, _ROWS_TO_JUDGE) for cell in row)
    return sum(cell.lstrip("-")[:1].isdigit() for cell in cells)
