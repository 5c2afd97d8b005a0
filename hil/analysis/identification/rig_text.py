"""Writes the rig file, and never over one that somebody has worked on."""

from __future__ import annotations

import hashlib
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hil.core.files import opening_of, write_whole
from hil.core.wording import plain, toml_entry
from hil.errors import InputError

_HEADING = "# Written by `hil identify`, which replaces this file only while it is unchanged: "
_COMMENTS = {
    "device": "For the real rig: replace the [device] tables, set [limits], check the ranges.",
    "model": "Copied to the real rig's file, this lets `hil tune` fit a model and design on it.",
}


def rig_text(document: Mapping[str, Mapping[str, Any]], remarks: Sequence[str]) -> str:
    lines = [f"# {line}" for remark in remarks for line in textwrap.wrap(plain(remark), 96)]
    for name, table in document.items():
        lines += ["", *([f"# {_COMMENTS[name]}"] if name in _COMMENTS else []), f"[{name}]"]
        lines += [toml_entry(key, value) for key, value in table.items() if value != ""]
    body = "\n".join([*lines, ""])
    return _first_line(body) + body


def check_rig_target(path: Path) -> None:
    opening = opening_of(path)
    if opening is None:
        return
    if opening.startswith(_HEADING.encode()):
        first, _, body = path.read_text("utf-8", "replace").partition("\n")
        if f"{first}\n" == _first_line(body):
            return
    raise InputError(
        f"{path}: exists and was edited or is another file, so it is not overwritten; "
        "choose another name with --out, or remove it"
    )


def write_rig(path: Path, text: str) -> None:
    check_rig_target(path)
    write_whole(path, [text])


def _first_line(body: str) -> str:
    return f"{_HEADING}{hashlib.sha256(body.encode()).hexdigest()[:12]}\n"
