"""A survey as JUnit XML, which CI systems show as a test case for each unit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from hil.analysis.campaigns.campaign import RunRecord
from hil.analysis.campaigns.survey import deviations, failure_of
from hil.core.files import opening_of, write_whole
from hil.core.wording import plain
from hil.errors import InputError


def check_junit_target(path: Path) -> None:
    """Raises `InputError` if writing there would replace anything but a JUnit file."""
    if (opening := opening_of(path)) and b"<testsuite" not in opening:
        raise InputError(
            f"{path}: exists and is no JUnit file, so it is not overwritten; "
            "choose another name, or remove it"
        )


def write_junit(path: Path, rig: str, units: Sequence[RunRecord], required: float | None) -> None:
    failures = sum(not unit["passed"] for unit in units)
    counts = {"tests": str(len(units)), "failures": str(failures), "errors": "0"}
    root = Element("testsuites", counts)
    suite = SubElement(root, "testsuite", counts, name=plain(f"hil survey {rig}"))
    for unit in units:
        name = f"unit {unit['unit']:0{len(str(len(units)))}}"
        case = SubElement(suite, "testcase", classname=plain(Path(rig).stem), name=name)
        constants = plain(deviations(unit))
        if message := failure_of(unit, required):
            SubElement(case, "failure", message=plain(message)).text = constants
        if unit["grade"] is not None:
            SubElement(case, "system-out").text = f"grade {unit['grade']:.3f}; {constants}"
    indent(root)
    write_whole(path, ['<?xml version="1.0" encoding="utf-8"?>\n', tostring(root, "unicode"), "\n"])
