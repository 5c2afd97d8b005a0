"""Turns a failed validation into one line that names the key and the remedy."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, get_args, get_origin

from pydantic import BaseModel, ValidationError

from hil.errors import InputError

M = TypeVar("M", bound=BaseModel)

_EXPECTED = {
    "dict_type": "a table",
    "model_type": "a table",
    "list_type": "a list",
    "tuple_type": "a list in [brackets]",
    "float_type": "a number",
    "float_parsing": "a plain number, without quotes or unit and with a decimal point",
}


def validated(model: type[M], table: Mapping[str, Any], *where: str) -> M:
    """`where` is the path of keys that leads to the table."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is the better clue.
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        raise InputError(_message(model, first, where)) from None


def advice(unknown: str, known: Iterable[str]) -> str:
    names = list(known)
    spellings = {name.lower(): name for name in names}
    if unknown.lower() in spellings:
        return f"did you mean {spellings[unknown.lower()]!r}? Letter case matters"
    if nearest := get_close_matches(unknown.strip().lower(), spellings, n=1):
        return f"did you mean {spellings[nearest[0]]!r}?"
    return f"choose from {', '.join(names)}"


def refuse_other_case(table: Mapping[str, Any], key: str, where: str) -> None:
    """For a key that is looked up before its table is checked, and would pass for missing."""
    for given in table:
        if given != key and given.lower() == key:
            raise InputError(f"{where}.{given}: unknown key; {advice(given, [key])}")


def _message(model: type[BaseModel], error: Mapping[str, Any], where: Sequence[str]) -> str:
    path = error["loc"]
    key = "".join(
        f"[{part}]" if isinstance(part, int) else f".{part}" for part in (*where, *path)
    ).removeprefix(".")
    if error["type"] == "extra_forbidden":
        problem = f"unknown key; {advice(str(path[-1]), _keys_at(model, path[:-1]))}"
    elif error["type"] == "missing":
        problem = "missing; add it"
    elif error["type"] == "value_error":
        problem = str(error["ctx"]["error"])
    elif error["type"] == "literal_error" and isinstance(error["input"], str):
        given, choices = error["input"], error["ctx"]["expected"]
        problem = f"must be {choices}, not {given!r:.60}"
        problem += "; letter case matters" if repr(given.lower()) in choices else ""
    elif error["type"] == "too_long" and error["ctx"]["max_length"] > 2:
        problem = f"may have {error['ctx']['max_length']} entries at most; remove some"
    elif error["type"] in _EXPECTED:
        problem = f"must be {_EXPECTED[error['type']]}, not {error['input']!r:.60}"
    else:
        wanted = error["msg"].replace("Input should", "must").replace("Tuple should", "must")
        wanted = wanted.replace("Dictionary should", "must").replace(" after validation", "")
        problem = wanted if ", not " in wanted else f"{wanted}, not {error['input']!r:.60}"
    return f"{key}: {problem}" if key else problem


def _keys_at(annotation: Any, path: Sequence[str | int]) -> list[str]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = annotation.model_fields
        return _keys_at(fields[str(path[0])].annotation, path[1:]) if path else list(fields)
    if get_origin(annotation) in (list, tuple) and path:
        return _keys_at(get_args(annotation)[0], path[1:])
    if get_origin(annotation) is dict:
        return _keys_at(get_args(annotation)[1], path[1:])
    return [key for choice in get_args(annotation) for key in _keys_at(choice, path)]
