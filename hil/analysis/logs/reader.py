"""Recognises the format of a log by its content, and hands it to the right reader."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

from hil.analysis.logs.table import Table
from hil.analysis.logs.text.delimited import read_text
from hil.core.decoding import wide_encoding
from hil.errors import InputError

MOST_MEGABYTES = {"xlsx": 25, "json": 100, "asc": 100, "blf": 100, "candump": 100}
USUAL_MEGABYTES = 250

_SIGNATURES = (
    ("hdf5", rb"MATLAB 7\.3 MAT-file|\x89HDF"),
    ("tdms", rb"TDSm"),
    ("mat", rb"MATLAB \d\.\d MAT-file"),
    ("xlsx", rb"PK\x03\x04"),
    ("mdf", rb"(?:MDF {5}|UnFinMF )\d"),
    ("blf", rb"LOGG[\x00-\xff]\x00\x00\x00"),
    ("asc", rb"(?s).{0,400}?\bbase +(?:hex|dec) +timestamps"),
    ("candump", rb"(?m)(?:.*\n){0,5}?\s*\([\d.]+\) +\S+ +[0-9A-Fa-f]{3,8}(?:#| +\[\d+\])"),
    # One document, and not an object or a list on each line.
    ("json", rb'(?!.*[}\]]\s*\n\s*[\[{])\s*(?:\[\s*[\[{]|\{\s*")'),
)
_FOREIGN = (
    (b"SQLite format", "a database or a run file; `hil replay` grades a run"),
    (b"\xd0\xcf\x11\xe0", "an old or encrypted Excel file; save it as .xlsx or CSV"),
    (b"\x1f\x8b", "compressed; unpack it first"),
)


def read_table(path: Path, dbc: Path | None = None, sheet: str | None = None) -> Table:
    try:
        if path.exists() and not path.is_file():
            raise InputError("not a file; name one log that is saved on disk")
        with path.open("rb") as file:
            kind = _recognise(file.read(2048), path.suffix.lower())
        reader, limit = _reader(kind, dbc, sheet), MOST_MEGABYTES.get(kind, USUAL_MEGABYTES)
        if (size := path.stat().st_size) > limit * 1e6:
            raise InputError(
                f"{size / 1e6:,.0f} MB is more than the limit of {limit} MB for this format; "
                "cut out the stretch with the steps"
            )
        table = reader(path) if kind == "text" else _guarded(reader, path, kind)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if not table.columns:
        raise InputError("holds no series of numbers")
    return table


def _recognise(head: bytes, suffix: str) -> str:
    for mark, advice in _FOREIGN:
        if head.startswith(mark):
            raise InputError(f"this is {advice}")
    text = head.decode(wide_encoding(head) or "utf-8-sig", "replace").encode()
    for kind, signature in _SIGNATURES:
        if re.match(signature, text if kind in ("asc", "candump", "json") else head):
            return kind
    # Version 4 of MATLAB's format has no signature.
    return "mat" if suffix == ".mat" and b"\0" in head else "text"


def _reader(kind: str, dbc: Path | None, sheet: str | None) -> Callable[[Path], Table]:
    is_can = kind in ("asc", "blf", "candump")
    if dbc is not None and not is_can:
        raise InputError("--dbc is for .asc, .blf and candump logs, and this is none")
    if sheet is not None and kind not in ("xlsx", "json"):
        raise InputError("--sheet is for workbooks and SysId files, and this is neither")
    if is_can:
        if dbc is None:
            raise InputError("a CAN log holds raw frames; name their database with --dbc FILE")
        from hil.analysis.logs.formats.can_log import read_can_log

        return partial(read_can_log, kind=kind, dbc=dbc)
    if kind in ("mat", "hdf5"):
        from hil.analysis.logs.formats.matlab import read_hdf5, read_matlab

        return read_matlab if kind == "mat" else read_hdf5
    if kind == "tdms":
        from hil.analysis.logs.formats.tdms import read_tdms

        return read_tdms
    if kind == "json":
        from hil.analysis.logs.formats.json_log import read_json

        return partial(read_json, sheet=sheet)
    if kind == "mdf":
        from hil.analysis.logs.formats.mdf import read_mdf

        return read_mdf
    if kind == "xlsx":
        from hil.analysis.logs.formats.workbook import read_workbook

        return partial(read_workbook, sheet=sheet)
    return lambda path: read_text(path.read_bytes())


def _guarded(reader: Callable[[Path], Table], path: Path, kind: str) -> Table:
    try:
        with warnings.catch_warnings(action="ignore"):
            return reader(path)
    except InputError:
        raise
    except Exception as error:  # these libraries meet a damaged file with any kind of exception
        cause = f"{error}"[:120] or type(error).__name__
        raise InputError(f"damaged, or no {kind} file ({cause}); export it again") from error
