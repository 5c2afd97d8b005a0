"""The result of a run."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from typing import Any

import tomli_w

from hil.commands.choose import latest_result, wished_result
from hil.errors import InputError
from hil.journal import Journal
from hil.loop.front.choice import Wish
from hil.loop.player import TRIPPED
from hil.reports.exports.c_header import c_header
from hil.reports.exports.cells import csv_line

_DEFAULT = Wish()
_TOML_KEYS = ("grade", "interval", "baseline", "improved", "verified", "parameters", "units")


def as_json(journal: Journal, wish: Wish = _DEFAULT) -> Iterable[str]:
    return [json.dumps({**_latest(journal, wish), "run": str(journal.path)}, indent=2) + "\n"]


def as_toml(journal: Journal, wish: Wish = _DEFAULT) -> Iterable[str]:
    result = _usable(journal, wish)
    return [tomli_w.dumps({key: result[key] for key in _TOML_KEYS if result.get(key) is not None})]


def as_csv(journal: Journal, wish: Wish = _DEFAULT) -> Iterable[str]:
    result = _usable(journal, wish)
    rows = [
        (name, value, result["units"][name], result["start"][name])
        for name, value in result["parameters"].items()
    ]
    return map(csv_line, [("parameter", "value", "unit", "start"), *rows])


def as_c(journal: Journal, wish: Wish = _DEFAULT) -> Iterable[str]:
    result = _usable(journal, wish)
    origin = f"Written by hil export from {journal.path.name}: grade {result['grade']:.2f}."
    return c_header(result["parameters"], result["units"], origin)


def _latest(journal: Journal, wish: Wish) -> Mapping[str, Any]:
    return wished_result(latest_result(journal), wish)[0]


def _usable(journal: Journal, wish: Wish) -> Mapping[str, Any]:
    """These forms are read by programs that put the values on a device."""
    result = _latest(journal, wish)
    if result["grade"] >= TRIPPED:
        raise InputError(
            f"{journal.path}: the result tripped a limit, so it is not fit to use; "
            "--format json shows it all the same"
        )
    return result
