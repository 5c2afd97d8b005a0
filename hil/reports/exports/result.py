"""The result of a run as JSON, TOML, CSV or a C header."""

from __future__ import annotations

import json
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import tomli_w

from hil.core.results import TRIPPED, Result
from hil.errors import InputError
from hil.execution.stored_run import latest_result
from hil.journal import Journal
from hil.reports.exports.cells import csv_line
from hil.tuning.front_query import FrontQuery, queried_result

_DEFAULT = FrontQuery()
_TOML_KEYS = ("grade", "interval", "baseline", "improved", "verified", "parameters", "units")
# Our own names begin with HIL_TUNED, so no parameter's can be one of them.
PREFIX = "TUNED_"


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
    """The result unless it tripped, for the forms that programs put on a device."""
    result = _latest(journal, query)
    if result["grade"] >= TRIPPED:
        raise InputError(
            f"{journal.path}: the result tripped a limit, so it is not fit to use; "
            "--format json shows it all the same"
        )
    return result


def c_header(values: Mapping[str, float], units: Mapping[str, str], origin: str) -> Iterator[str]:
    macros = _macros(values)
    yield f"{_comment(origin)}\n\n#ifndef HIL_TUNED_H\n#define HIL_TUNED_H\n\n"
    for name, value in values.items():
        about = f"{name} [{units[name]}]" if units[name] else name
        literal = repr(float(value))
        literal = f"({literal})" if literal.startswith("-") else literal
        yield f"#define {macros[name]} {literal} {_comment(about)}\n"
    yield "\n/* All of them in the rig file's order, to initialise an array. */\n"
    yield "enum { HIL_TUNED_COUNT = " + str(len(values)) + " };\n"
    yield "#define HIL_TUNED_VALUES { \\\n"
    yield from (f"    {macro}, \\\n" for macro in macros.values())
    yield "}\n\n#endif\n"


def _macros(names: Iterable[str]) -> dict[str, str]:
    """A macro for each name. Of two that are alike, the later gets a number that is still free."""
    plain_names = {name: _identifier(name) for name in names}
    macros: dict[str, str] = {}
    for name, plain in plain_names.items():
        macro, number = plain, 1
        while macro in macros.values() or (number > 1 and macro in plain_names.values()):
            number += 1
            macro = f"{plain}_{number}"
        macros[name] = macro
    return macros


def _identifier(name: str) -> str:
    letters = unicodedata.normalize("NFKD", name)
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return PREFIX + ("_".join(re.findall("[A-Za-z0-9]+", unaccented)).upper() or "PARAMETER")


def _comment(text: str) -> str:
    """One line of ASCII, with nothing that opens or ends a comment and no trigraph."""
    line = "".join(c if " " <= c <= "~" else ascii(c)[1:-1] for c in text)
    return f"/* {re.sub(r'(?<=[*])(?=/)|(?<=/)(?=[*])|(?<=[?])(?=[?])', ' ', line)} */"
