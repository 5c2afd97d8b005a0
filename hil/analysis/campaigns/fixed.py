"""Reads the parameters for `hil survey` and `hil verify`: a run, an export or a mapping."""

from __future__ import annotations

import csv
import json
import os
import tomllib
from collections.abc import Iterable, Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from hil.analysis.campaigns.grading import open_evaluator
from hil.core.decoding import decode, normalise
from hil.errors import InputError
from hil.execution.stored_run import latest_result, record_errors
from hil.journal import Journal
from hil.rig.file import MOST_BYTES, Rig, error_context
from hil.rig.parameters import Values
from hil.rig.validation import advice

Given = str | os.PathLike[str] | Mapping[str, float]

_FORMS = "give a run file, or what `hil export` writes as JSON, TOML or CSV"


def fixed_values(rig: Rig, given: Given | None) -> Values:
    """The given values, checked against the rig. None stands for a simulated rig's start."""
    if given is None:
        with open_evaluator(rig, seed=1) as evaluator:
            return evaluator.start.values
    if isinstance(given, Mapping):
        with error_context("parameters"):
            return _checked(rig, given)
    text = _text(Path(given))
    with error_context(os.fspath(given)):
        return _checked(rig, _parse(text))


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); {_FORMS}") from None
    if content.startswith(b"SQLite format"):
        with Journal(path) as journal, record_errors(path):
            return json.dumps(latest_result(journal))
    if len(content) > MOST_BYTES:
        raise InputError(f"{path}: is too large for a set of parameters; {_FORMS}")
    try:
        return decode(normalise(content))
    except InputError:
        raise InputError(f"{path}: is not text; {_FORMS}") from None


def _parse(text: str) -> Mapping[str, Any]:
    if (table := _from_csv(text)) is not None:
        return table
    try:
        is_json = text.lstrip().startswith("{")
        document = json.loads(text, object_pairs_hook=_once) if is_json else tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"cannot be understood ({error}); {_FORMS}") from None
    found = document.get("parameters")
    return dict(found if isinstance(found, dict) else document)


def _from_csv(text: str) -> Mapping[str, Any] | None:
    """None unless a row has the headings `parameter` and `value`."""
    for separator in ",;\t":
        try:
            lines = csv.reader(text.split("\n"), delimiter=separator, skipinitialspace=True)
            rows = iter([[cell.strip() for cell in row] for row in lines])
        except csv.Error:
            continue
        for row in rows:
            headings = [cell.lower() for cell in row]
            if {"parameter", "value"} <= set(headings):
                return _once(_pair(row, headings, separator) for row in rows if any(row))
    return None


def _pair(row: list[str], headings: list[str], separator: str) -> tuple[str, float | str]:
    cells = dict(zip(headings, row, strict=False))
    name, text = cells.get("parameter", ""), cells.get("value", "")
    if not name:
        raise InputError(f"the row {separator.join(row)!r:.60} names no parameter; mend it")
    if any(row[len(headings) :]):
        raise InputError(f"{name}: its row has more cells than there are headings; mend it")
    try:
        # Spreadsheets turn to another separator where the comma is the decimal mark.
        return name, float(text if separator == "," else text.replace(",", "."))
    except ValueError:
        return name, text


def _once(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, value in pairs:
        if name in found and found[name] != value:
            raise InputError(f"{name}: has two values; remove one")
        found[name] = value
    return found


def _checked(rig: Rig, named: Mapping[str, Any]) -> Values:
    tuned = rig.tables.parameters
    for name in named:
        if name not in tuned:
            raise InputError(f"{name!r} is no parameter of {rig.name}; {advice(str(name), tuned)}")
    for name, parameter in tuned.items():
        if name not in named:
            raise InputError(f"{name}: missing; every parameter of {rig.name} needs a value")
        if isinstance(value := named[name], bool) or not isinstance(value, Real):
            raise InputError(f"{name}: must be a plain number, not {value!r:.60}")
        if not parameter.min <= named[name] <= parameter.max:
            raise InputError(
                f"{name}: {value!s:.30} is not between {parameter.min:g} and {parameter.max:g}; "
                f"correct it, or widen min and max in {rig.name}"
            )
    return tuple(parameter.permitted(float(named[name])) for name, parameter in tuned.items())
