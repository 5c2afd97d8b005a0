"""Keys that take one entry or a list of them."""

from __future__ import annotations

from typing import Any

from pydantic import BaseModel, BeforeValidator

from hil.rig.complaints import advice


def one_or_more(entry: type[BaseModel] | None = None) -> BeforeValidator:
    """If the entries are tables, `entry` gives their keys."""

    def listed(given: Any) -> Any:
        entries = [given] if isinstance(given, str | dict) else given
        if entry and isinstance(entries, list):
            for key in (key for table in entries if isinstance(table, dict) for key in table):
                if key not in entry.model_fields:
                    raise ValueError(f"{key} is an unknown key; {advice(key, entry.model_fields)}")
        return entries

    return BeforeValidator(listed)
