"""The result of a run."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from hil.core.results import TRIPPED, Result
from hil.errors import InputError
from hil.execution.stored_run import latest_result
from hil.journal import Journal
from hil.reports.exports.c_header import c_header
from hil.reports.exports.cells import csv_line
from hil.tuning.front_query import FrontQuery, queried_result

_DEFAULT = FrontQuery()
_TOML_KEYS = ("grade", "interval", "baseline", "improved", "verified", "parameters", "units")


def as_json(journal: Journal, query: FrontQuery = _DEFAULT) -> Iterable[str]:
    return [json.dumps({**_latest(journal, query), "run": str(journal.path)}, indent=2) + "\n"]


def as_toml(journal: Journal, query: FrontQuery = _DEFAULT) -> Iterable[str]:
    result: Mapping[str, Any] = _usable(journal, query)
    return [tomli_w.dumps({key: result[key] for key in _TOML_KEYS if result.get(key) is not None})]


def as_csv(journal: Journal, query: FrontQuery = _DEFAULT) -> Iterable[str]:
    result = _usable(journal, query)
    rows = [
        (name, value, result["units"][name], result["start"][name])
        for name, value in result["parameters"].items()
    ]
    return [csv_line(("parameter", "value", "unit", "start")), *map(csv_line, rows)]


def as_c(journal: Journal, query: FrontQuery = _DEFAULT) -> Iterable[str]:
    result = _usable(journal, query)
    origin = f"Written by hil export from {journal.path.name}: grade {result['grade']:.2f}."
    return c_header(result["parameters"], result["units"], origin)


def _latest(journal: Journal, query: FrontQuery) -> Result:
    return queried_result(latest_result(journal), query)[0]


def _usable(journal: Journal, query: FrontQuery) -> Result:
    """These forms are read by programs that put the values on a device."""
    result = _latest(journal, query)
    if result["grade"] >= TRIPPED:
        raise InputError(
            f"{journal.path}: the result tripped a limit, so it is not fit to use; "
            "--format json shows it all the same"
        )
    return result
