"""Fills in the manual's tables of flags and keys, from the help texts and the rig file's schema.

Run `make docs` after changing either. A page marks each table with `<!-- flags: COMMAND -->` or
`<!-- keys: TABLE -->`, where TABLE is a class of hil/rig/descriptions.toml.
"""

import json
import re
from pathlib import Path
from typing import Any

import typer.main

import hil
from hil.cli import app
from hil.devices.driver import Driver

PAGES = [Path(__file__).parent / "reference" / name for name in ("commands.md", "rig-files.md")]
_COMMANDS: dict[str, Any] = typer.main.get_command(app).commands
_MARKED = re.compile(r"^<!-- (commands|flags|keys):?(.*?) -->\n(?:\|.*\n)*", re.MULTILINE)
_SHARED_TEST_KEYS = ("kind", "name", "loop", "coupling", "signals")


def filled(page: str) -> str:
    """The page, with the table after each mark written anew."""
    schema = hil.schema()

    def fill(mark: re.Match[str]) -> str:
        kind, name = mark[1], mark[2].strip()
        if kind == "commands":
            rows = _commands()
        else:
            rows = _flags(name) if kind == "flags" else _keys(schema, name)
        rows.insert(1, ("---",) * len(rows[0]))
        lines = ("| " + " | ".join(cell.replace("|", r"\|") for cell in row) + " |" for row in rows)
        return "\n".join([mark[0].partition("\n")[0], *lines, ""])

    return _MARKED.sub(fill, page)


def _commands() -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("Command", "Purpose")]
    for name, command in _COMMANDS.items():
        arguments = [p.metavar for p in command.params if p.param_type_name == "argument"]
        usage = " ".join(["hil", name, *arguments])
        rows.append((f"[`{usage}`](#hil-{name})", command.help.partition("\n")[0]))
    return rows


def _flags(name: str) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = [("Flag", "Meaning")]
    for flag in _COMMANDS[name].params:
        if flag.param_type_name == "option" and flag.opts != ["--json"]:
            names = (f"{spelling} {flag.metavar or ''}".strip() for spelling in flag.opts)
            shown = ", ".join(f"`{text}`" for text in (*names, *flag.secondary_opts))
            has_default = flag.metavar and flag.default is not None
            rows.append((shown, flag.help + f" Default: {flag.default}." * bool(has_default)))
    return rows


def _keys(schema: dict[str, Any], name: str) -> list[tuple[str, ...]]:
    if name == "Driver":
        python = schema["properties"]["device"]["allOf"][1]["then"]["properties"]
        table = {"properties": {key: python[key] for key in Driver.model_fields if key != "driver"}}
    elif name == "TestTable":
        step = schema["definitions"]["StepTable"]["properties"]
        table = {"properties": {key: step[key] for key in _SHARED_TEST_KEYS}, "required": ["kind"]}
    else:
        table = schema if name == "Tables" else schema["definitions"][name]
    is_kind_of_test = "kind" in table["properties"] and name != "TestTable"
    listed_elsewhere = _SHARED_TEST_KEYS if is_kind_of_test else ()
    rows: list[tuple[str, ...]] = [("Key", "Meaning")]
    for key, entry in table["properties"].items():
        if key not in listed_elsewhere:
            rows.append((f"`{key}`", _meaning(entry, key in table.get("required", ()))))
    return rows


def _meaning(entry: dict[str, Any], is_needed: bool) -> str:
    sentences = [entry["description"]]
    if choices := [f"`{choice}`" for choice in entry.get("enum", ())]:
        sentences.append(f"It is {', '.join(choices[:-1])} or {choices[-1]}.")
    if entry.get("default", "") != "":
        sentences.append(f"Default: `{json.dumps(entry['default'])}`.")
    return " ".join(sentences) + " It must be given." * is_needed


if __name__ == "__main__":
    for path in PAGES:
        path.write_text(filled(path.read_text(encoding="utf-8")), encoding="utf-8")
