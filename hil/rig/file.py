"""Finds, decodes and parses a rig file."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import rigs
from fuzzy_quality import Quality
from hil.core.device import Oscillation
from hil.core.experiment import Test
from hil.core.limits import ActiveLimits
from hil.errors import InputError
from hil.rig.cases import Case, Rule, cases_of, rule_of
from hil.rig.objectives import Objective, objectives_of
from hil.rig.parameters import Space
from hil.rig.requirements import NO_FASTEST, Requirements
from hil.rig.section import merged
from hil.rig.tables import Tables
from hil.rig.tests import tests_of
from hil.rig.text import decode_rig_file, parse, read_companion, refuse_decimal_commas
from hil.rig.validation import advice, refuse_other_case, validated
from plants.pid_forms import term_of

MOST_BYTES = 1_000_000


@dataclass(frozen=True)
class Rig:
    """A checked rig file. Making one imports and runs nothing that the file names."""

    name: str
    folder: Path
    text: str
    tables: Tables
    space: Space
    quality: Quality
    tests: tuple[Test, ...]
    objectives: tuple[Objective, ...] = ()
    cases: Mapping[str, Rig] = field(default_factory=dict)
    """Each as a plain rig whose `[device]` is that of the case."""
    rule: Rule = "worst"
    """How the grades of the cases become one."""
    case: Case | None = None
    """Set in those plain rigs."""
    files: Mapping[str, str] = field(default_factory=dict)
    """The text of the files that its tests name, which a run stores beside its own."""
    derived: Mapping[str, Any] = field(default_factory=dict)
    """The keys that a run has worked out from the plant, as the file left them out."""

    @cached_property
    def missing(self) -> list[str]:
        """The keys that no test can be played without, unless a run works them out first."""
        keys = [
            f"parameters.{name}" for name, p in self.tables.parameters.items() if not p.has_range
        ]
        return [*keys, "experiment.hold"] if self.lacks_hold else keys

    @property
    def lacks_hold(self) -> bool:
        """Whether the hold is neither given nor worked out yet."""
        experiment = self.tables.experiment
        return bool(experiment.steps) and "hold" not in experiment.model_fields_set

    @property
    def is_hold_open(self) -> bool:
        """Whether the file leaves the hold out, even if a run has since worked it out."""
        return self.lacks_hold or "experiment" in self.derived

    @property
    def declared_controller(self) -> str | None:
        """The law that `[model]` names."""
        return self.tables.model.controller if self.tables.model else None

    @property
    def stated_features(self) -> list[str]:
        """The features of steps that the user has set an allowance for."""
        quality = self.tables.quality
        stated = quality.model_fields_set - self.derived.get("quality", {}).keys()
        return [n for n in self.quality.feature_names if n in stated or n in quality.features]

    @property
    def effort_unit(self) -> str:
        """As stated, or else what a proportional gain turns the response's unit into."""
        experiment = self.tables.experiment
        if experiment.effort_unit:
            return experiment.effort_unit
        errors = (experiment.unit, "K") if experiment.unit in ("degC", "°C") else (experiment.unit,)
        for name, parameter in self.tables.parameters.items():
            effort, is_ratio, error = parameter.unit.partition("/")
            is_proportional = term_of(parameter.group or name) == "kp"
            if is_proportional and is_ratio and error in errors and effort != "1":
                return effort
        return ""

    def completed(self, derived: Mapping[str, Any]) -> Rig:
        return (
            parse_rig(self.text, self.name, self.folder, derived, self.files) if derived else self
        )

    def require_complete(self, with_ranges: bool = True) -> None:
        if self.tables.quality.lacks_fastest:
            raise InputError(f"{self.name}: quality.fastest: {NO_FASTEST}")
        for key in (key for key in self.missing if with_ranges or key == "experiment.hold"):
            what = "missing; add it" if key == "experiment.hold" else "needs min and max"
            raise InputError(
                f"{self.name}: {key}: {what}; only `hil tune` with a model of a PID loop can "
                "find that by itself"
            )

    @cached_property
    def units(self) -> Mapping[str | None, Rig]:
        """A plain rig for each device: the cases, or else this rig under None."""
        return dict(self.cases.items()) if self.cases else {None: self}

    @property
    def limits(self) -> ActiveLimits:
        if (table := self.tables.limits) is None:
            return ActiveLimits()
        oscillation = Oscillation(table.swing, table.oscillation.cycles)
        return ActiveLimits(table.response, table.effort, oscillation, table.signals)

    @cached_property
    def keeps_control(self) -> bool:
        """Whether the safe state is to hold. A `sim` plant is put back at rest instead."""
        limits, is_sim = self.tables.limits, self.tables.device.get("driver") == "sim"
        return limits is not None and limits.safe_state == "hold" and not is_sim

    @cached_property
    def pass_cost(self) -> int:
        """The steps of one whole pass, over all cases and without homing."""
        return sum(test.cost for test in self.tests) * len(self.units)

    @cached_property
    def signals(self) -> dict[str, str]:
        """The signals that the device must deliver beside its response, each with what needs it."""
        needed = dict.fromkeys(self.limits.signals, "limits.signals")
        needed |= {loop.response: f"loops.{name}" for name, loop in self.tables.loops.items()}
        needed |= {name: test.name for test in self.tests for name in test.analysis.signals}
        return {name: reason for name, reason in needed.items() if name != "response"}

    def under(self, quality: Quality) -> Rig:
        """The same rig with other requirements on steps."""
        tests = tuple(replace(test, analysis=test.analysis.under(quality)) for test in self.tests)
        return replace(self, quality=quality, tests=tests)


def shipped_rigs() -> dict[str, Path]:
    return {path.stem: path for path in sorted(Path(rigs.__file__).parent.glob("*.toml"))}


def load_rig(rig: str | os.PathLike[str] | Rig) -> Rig:
    """From a path, or from the name of a shipped rig."""
    if isinstance(rig, Rig):
        return rig
    name = os.fspath(rig)
    with error_context(name):
        text, folder = _read(name)
    return parse_rig(text, name, folder)


def parse_rig(
    text: str,
    name: str,
    folder: Path,
    derived: Mapping[str, Any] | None = None,
    files: Mapping[str, str] | None = None,
) -> Rig:
    """`files` holds the text of those that the tests name. Without it, they are read now."""
    found = dict(files or {})

    def read_file(path: str) -> str:
        if path not in found:
            found[path] = read_companion(folder / path)
        return found[path]

    with error_context(name):
        tables = validated(Tables, merged(parse(text), derived or {}))
        refuse_other_case(tables.device, "driver", "device")
        quality = tables.quality.quality(tables.experiment.hold, folder, is_provisional=True)
        cases, rule = cases_of(tables.cases, tables.device), rule_of(tables.cases)
        tests = tests_of(tables, quality, folder, read_file)
        objectives = objectives_of(tables, tests, [case.name for case in cases], rule)
    space = Space(tables.parameters)
    plain = Rig(
        name, folder, text, tables, space, quality, tests, derived=derived or {}, files=found
    )
    alone = {case.name: _alone(plain, case) for case in cases}
    return replace(plain, objectives=objectives, cases=alone, rule=rule)


def _alone(rig: Rig, case: Case) -> Rig:
    tables = rig.tables.model_copy(update={"device": case.device, "cases": None})
    return replace(rig, name=f"{rig.name}: cases.{case.name}", tables=tables, case=case)


def load_quality(source: str | os.PathLike[str], hold: float) -> Quality:
    """The `[quality]` of a rig file or shipped rig, or a file that holds only that table's keys.

    Times that it leaves open are derived from `hold`, the seconds that a step lasts.
    """
    with error_context(name := os.fspath(source)):
        requirements, folder = _read_requirements(name)
        return requirements.quality(hold, folder)


def stated_in_quality(source: str | os.PathLike[str]) -> set[str]:
    """The keys that a file for `load_quality` sets, and the names of its own features."""
    with error_context(name := os.fspath(source)):
        requirements, _ = _read_requirements(name)
    return {*requirements.model_fields_set, *requirements.features}


def _read_requirements(name: str) -> tuple[Requirements, Path]:
    text, folder = _read(name)
    document = parse(text)
    if not {key.lower() for key in document} & Tables.model_fields.keys():
        return validated(Requirements, document), folder
    for key in document.keys() - Tables.model_fields.keys():
        raise InputError(f"{key}: unknown key; {advice(key, Tables.model_fields)}")
    return validated(Requirements, document.get("quality", {}), "quality"), folder


@contextmanager
def error_context(name: str) -> Iterator[None]:
    """Puts the name of a file, or of a key, before the message of any `InputError`."""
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
            content = file.read(MOST_BYTES + 1)
    except FileNotFoundError:
        # Windows hides suffixes, and Notepad adds one.
        longer = [name + suffix for suffix in (".toml", ".txt") if Path(name + suffix).is_file()]
        remedy = f"did you mean {longer[0]}?" if longer else advice(name, shipped)
        raise InputError(f"no such file or shipped rig; {remedy}") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if content.startswith(b"SQLite format"):
        raise InputError("this is a run file, not a rig file; `hil resume` goes on with it")
    if len(content) > MOST_BYTES:
        raise InputError(f"a rig file may hold {MOST_BYTES:,} bytes at most")
    text = decode_rig_file(content)
    # Here and not in `parse_rig`, which must go on reading what a stored run was made from.
    refuse_decimal_commas(text)
    return text, path.absolute().parent
