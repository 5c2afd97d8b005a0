"""Finds, decodes and parses a rig file."""

from __future__ import annotations

import codecs
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import rigs
from fuzzy_quality import Quality
from hil.errors import InputError
from hil.rig.cases import Case, Rule, cases_of, rule_of
from hil.rig.complaints import advice, validated
from hil.rig.objectives import Objective, objectives_of
from hil.rig.parameters import Space
from hil.rig.requirements import Requirements
from hil.rig.sweep import SweepPlan, sweep_of
from hil.rig.tables import Tables

MOST_BYTES = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Rig:
    """A checked rig file. Making one imports and runs nothing that the file names."""

    name: str
    folder: Path
    text: str
    tables: Tables
    space: Space
    quality: Quality
    objectives: tuple[Objective, ...] = ()
    sweep: SweepPlan | None = None
    cases: Mapping[str, Rig] = field(default_factory=dict)
    """Each as a plain rig whose `[device]` is that of the case."""
    rule: Rule = "worst"
    """How the grades of the cases become one."""
    case: Case | None = None
    """Set in those plain rigs."""

    @property
    def units(self) -> Mapping[str | None, Rig]:
        """A plain rig for each device: the cases, or else this rig under None."""
        return dict(self.cases.items()) if self.cases else {None: self}

    @property
    def pass_cost(self) -> int:
        """The steps of one whole pass, over all cases and sweeps and without homing."""
        on_one = len(self.tables.experiment.steps) + (self.sweep.cost if self.sweep else 0)
        return on_one * len(self.units)


def shipped_rigs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(rigs.__file__).parent.glob("*.toml"))}


def load_rig(rig: str | os.PathLike[str] | Rig) -> Rig:
    """From a path, or from the name of a shipped rig."""
    if isinstance(rig, Rig):
        return rig
    name = os.fspath(rig)
    with blaming(name):
        text, folder = _read(name)
    return parse_rig(text, name, folder)


def parse_rig(text: str, name: str, folder: Path) -> Rig:
    with blaming(name):
        tables = validated(Tables, _parse(text))
        quality = tables.quality.quality(tables.experiment.hold, folder)
        cases, rule = cases_of(tables.cases, tables.device), rule_of(tables.cases)
        objectives = objectives_of(tables, [case.name for case in cases], rule)
        sweep = sweep_of(tables, quality)
    plain = Rig(name, folder, text, tables, Space(tables.parameters), quality, sweep=sweep)
    alone = {case.name: _alone(plain, case) for case in cases}
    return replace(plain, objectives=objectives, cases=alone, rule=rule)


def _alone(rig: Rig, case: Case) -> Rig:
    tables = rig.tables.model_copy(update={"device": case.device, "cases": None})
    return replace(rig, name=f"{rig.name}: cases.{case.name}", tables=tables, case=case)


def load_quality(source: str | os.PathLike[str], hold: float) -> Quality:
    """The `[quality]` of a rig file or shipped rig, or a file that holds only that table's keys.

    Times that it leaves open are derived from `hold`, the seconds that a step lasts.
    """
    name = os.fspath(source)
    with blaming(name):
        text, folder = _read(name)
        document = _parse(text)
        if not document.keys() & Tables.model_fields.keys():
            return validated(Requirements, document).quality(hold, folder)
        for key in document.keys() - Tables.model_fields.keys():
            raise InputError(f"{key}: unknown key; {advice(key, Tables.model_fields)}")
        return validated(Requirements, document.get("quality", {}), "quality").quality(hold, folder)


@contextmanager
def blaming(name: str) -> Iterator[None]:
    """Puts the name of a file, or of a key, before any complaint about input."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{name}: {error}") from error.__cause__


def _read(name: str) -> tuple[str, Path]:
    path, shipped = Path(name), shipped_rigs()
    try:
        if name in shipped and not path.is_file():
            path = shipped[name]
        with path.open("rb") as file:
            return _decode(file.read(MOST_BYTES + 1)), path.absolute().parent
    except FileNotFoundError:
        raise InputError(f"no such file or shipped rig; {advice(name, shipped)}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_offending_line(text, error)}") from None
    except RecursionError:
        raise InputError("brackets are nested too deeply") from None


def _decode(content: bytes) -> str:
    if content.startswith(b"SQLite format"):
        raise InputError("this is a run file, not a rig file; `hil resume` goes on with it")
    if len(content) > MOST_BYTES:
        raise InputError(f"a rig file may hold {MOST_BYTES:,} bytes at most")
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), "utf-8-sig")
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError("not text in a known encoding; save the file as UTF-8")
    return re.sub(r"\r+\n?", "\n", text)


def _offending_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    place = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(place[1]) - 1].strip() if place else ""
    return f"; mend `{line:.80}`" if line else ""
