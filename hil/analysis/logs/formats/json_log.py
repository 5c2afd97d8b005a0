"""A JSON document with rows, records or arrays, and the files of WPILib's SysId."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from hil.analysis.logs.formats.arrays import table_of_variables
from hil.analysis.logs.table import Column, Table
from hil.analysis.logs.text.delimited import read_cells
from hil.core.decoding import decode, normalise
from hil.errors import InputError

# The steps come first. In the slow tests the voltage is a ramp.
_SYSID_TESTS = ("fast-forward", "fast-backward", "slow-forward", "slow-backward")
_SYSID_SIGNALS = ("input voltage", "position", "velocity")
_SYSID_COLUMNS = {
    4: ("time", *_SYSID_SIGNALS),
    9: (
        "time",
        *(f"{side} {name}" for name in _SYSID_SIGNALS for side in ("left", "right")),
        *("angle", "angular rate"),
    ),
}


def read_json(path: Path, sheet: str | None) -> Table:
    document = json.loads(decode(normalise(path.read_bytes())))
    if isinstance(document, dict) and (table := _sysid(document, sheet)):
        return table
    if sheet is not None:
        raise InputError("--sheet is for workbooks and SysId files, and this is neither")
    if rows := _rows(document):
        return replace(read_cells(rows), format="JSON")
    variables = _arrays(document)
    return table_of_variables("JSON", variables if isinstance(variables, dict) else {"": variables})


def _sysid(document: dict[str, Any], sheet: str | None) -> Table | None:
    tests = [name for name in _SYSID_TESTS if document.get(name)]
    if not tests or len(document[tests[0]][0]) not in _SYSID_COLUMNS:
        return None
    if (test := sheet or tests[0]) not in tests:
        raise InputError(f"--sheet {sheet}: there are only {', '.join(tests)}")
    values = np.array(document[test], dtype=float).T
    columns = [
        Column(index, name, "s" if name == "time" else "V" * ("voltage" in name), values[index])
        for index, name in enumerate(_SYSID_COLUMNS[len(values)])
    ]
    note = f"The tests are {', '.join(tests)}; --sheet NAME reads another."
    return Table(f"WPILib SysId, test {test}", columns, [note] * (len(tests) > 1 and not sheet))


def _rows(node: Any) -> list[list[Any]]:
    """The largest table that has names or text in it, with its header. Else nothing."""
    if isinstance(node, dict):
        names = next((node[key] for key in ("columns", "header", "fields") if key in node), None)
        lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
        flat = {key: value for key, value in lists.items() if not isinstance(value[0], list | dict)}
        for value in lists.values():
            if (
                isinstance(names, list)
                and isinstance(value[0], list)
                and len(value[0]) == len(names)
            ):
                return [names, *value]
        longest = max(map(len, flat.values()), default=0)
        if len(flat) > 1 and any(
            isinstance(v[0], str) and len(v) == longest for v in flat.values()
        ):
            return [list(flat), *map(list, zip_longest(*flat.values()))]
        tables = {key: rows for key, value in node.items() if len(rows := _rows(value)) > 1}
        if len(tables) > 1 and len({str(rows[0]) for rows in tables.values()}) == 1:
            header = next(iter(tables.values()))[0]
            return [["tag", *header], *([key, *row] for key in tables for row in tables[key][1:])]
        return max(tables.values(), key=len, default=[])
    if not isinstance(node, list) or not node:
        return []
    if all(isinstance(row, list) for row in node):
        if not any(isinstance(cell, dict) for cell in node[0]):
            return node if any(isinstance(cell, str) for cell in node[0]) else []
        node = [record for part in node for record in part]
    records = [dict(_leaves("", record)) for record in node if isinstance(record, dict)]
    keys = list(dict.fromkeys(key for record in records for key in record))
    return [keys, *([record.get(key) for key in keys] for record in records)] if keys else []


def _leaves(prefix: str, record: dict[str, Any]) -> Iterator[tuple[str, object]]:
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(f"{prefix}{key}.", value)
        elif not isinstance(value, list):
            yield prefix + key, value


def _arrays(node: Any) -> object:
    if isinstance(node, dict):
        return {key: _arrays(value) for key, value in node.items()}
    try:
        return np.array(node, dtype=float) if isinstance(node, list) else node
    except (TypeError, ValueError):
        return [_arrays(inner) for inner in node]
