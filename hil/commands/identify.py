"""`hil identify`: fits a plant to a log or a run, and makes a rig for dry runs of it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from fuzzy_quality.rules import FAILED
from hil.analysis.identification.doubts import doubts_about, is_useless
from hil.analysis.identification.dry_rig import DryRig, UnreachableError, plan_dry_rig
from hil.analysis.identification.fit_data import FitData
from hil.analysis.identification.from_log import data_from_log
from hil.analysis.identification.from_run import data_from_run, is_run
from hil.analysis.identification.gains import suggest_gains
from hil.analysis.identification.hints import Hints, Numbers
from hil.analysis.identification.model import FittedModel
from hil.analysis.identification.result import Identified
from hil.analysis.identification.rig_text import check_rig_target, rig_text, write_rig
from hil.analysis.identification.selection import check_model_name, select_model
from hil.analysis.logs.recording import Choices
from hil.errors import InputError
from hil.reports.html.model_page import write_model_page
from hil.reports.html.page import check_target
from hil.rig.file import error_context, load_quality, parse_rig

FileName = str | os.PathLike[str]


def identify(
    source: FileName,
    time: str | int | None = None,
    setpoint: str | int | None = None,
    response: str | int | None = None,
    effort: str | int | None = None,
    dt: float | None = None,
    *,
    time_unit: str | None = None,
    loop: str | None = None,
    dbc: FileName | None = None,
    sheet: str | None = None,
    target: float | None = None,
    between: Numbers | None = None,
    effort_range: Numbers | None = None,
    step: Numbers | None = None,
    pid: Numbers | None = None,
    kick: bool = False,
    rest_effort: float | None = None,
    model: str | None = None,
    period: float | None = None,
    quality: FileName | None = None,
    out: FileName | None = None,
    report: FileName | None = None,
) -> Identified:
    """Fit a model of the plant to a log or a run, and suggest gains for it.

    Whatever is left open is guessed. Files are written only where `out` and `report` say.
    """
    database = None if dbc is None else Path(dbc)
    choices = Choices(time, setpoint, response, dt, time_unit, loop, database, sheet, target=target)
    hints = Hints.checked(effort, effort_range, step, pid, kick, rest_effort, between)
    requirements = None if quality is None else os.fspath(quality)
    _check_beforehand(model, period, requirements, out, report)
    data = _gather(source, choices, hints)
    with error_context(os.fspath(source)):
        try:
            selection = select_model(data, model)
        except ValueError as error:
            raise InputError(f"{error}; record more, or check the columns") from None
    fitted = FittedModel(data, selection.chosen)
    warnings = doubts_about(fitted, selection)
    notes = list(data.notes)
    if data.origin and "offset" in fitted.fit.family.names:
        notes.append(f"The offset is the response to an input of {data.origin:g}.")
    result = Identified(os.fspath(source), fitted, selection, None, None, None, warnings, notes)
    if data.cause.reveals_plant and not is_useless(fitted):
        try:
            result = _with_rig(result, plan_dry_rig(fitted, period, requirements), hints.pid)
        except UnreachableError as reason:
            warnings.append(f"There are no gains and no rig file, as {reason}.")
    if out is not None and result.rig_text is not None:
        write_rig(Path(out), result.rig_text)
        result = replace(result, rig_file=os.fspath(out))
    if report is not None:
        write_model_page(Path(report), result)
        result = replace(result, report=os.fspath(report))
    return result


def _check_beforehand(
    model: str | None,
    period: float | None,
    quality: str | None,
    out: FileName | None,
    report: FileName | None,
) -> None:
    check_model_name(model)
    if period is not None and not 1e-12 <= period <= 1e9:
        raise InputError(f"--period must be a number of seconds above zero, not {period:g}")
    if quality is not None:
        load_quality(quality, 1.0)
    if out is not None:
        check_rig_target(Path(out))
    if report is not None:
        check_target(Path(report))
        if out is not None and os.path.realpath(out) == os.path.realpath(report):
            raise InputError("--out and --report name the same file; give each its own")


def _gather(source: FileName, choices: Choices, hints: Hints) -> FitData:
    if not is_run(path := Path(source)):
        with error_context(os.fspath(source)):
            return data_from_log(path, choices, hints)
    if choices != Choices() or hints != Hints(effort_range=hints.effort_range):
        raise InputError(
            f"{path}: is a run, which knows its signals; drop the flags that describe a log"
        )
    return data_from_run(path, hints)


def _with_rig(result: Identified, rig: DryRig, present: Mapping[str, float] | None) -> Identified:
    model, warnings = result.model, list(result.warnings)
    # The checks of a rig file come first, so that the search never meets what they would refuse.
    placeholder = rig.parameters or {"kp": {"min": 0.0, "max": 1.0}}
    parse_rig(rig_text(rig.document(placeholder), []), "the rig for dry runs", Path())
    suggestion = suggest_gains(model, rig, present) if rig.controller == "pid" else None
    parameters = suggestion.parameters if suggestion else rig.parameters
    rig = suggestion.dry_rig if suggestion else rig
    if rig.controller == "pid" and suggestion is None:
        unsafe = "no PID gains in range make the loop stable"
        if parameters is None:
            raise UnreachableError(unsafe)
        warnings.append(f"There are no gains, as {unsafe}.")
    warnings += (
        [f"{line[0].upper()}{line[1:]}." for line in suggestion.given_up] if suggestion else []
    )
    if suggestion and suggestion.grade >= FAILED:
        warnings.append(
            "Even on the model these gains fail the requirements, and no better ones with a margin "
            "of safety were found. A wider --effort-range or an easier --quality may help."
        )
    assert parameters is not None
    percent = model.percent(model.validated.held_out)
    heading = (
        f"A model of {Path(result.source).name} ({model.title}), "
        f"which fits {percent:.1f} % of held-out samples."
    )
    text = rig_text(rig.document(parameters), [heading, *warnings, *rig.remarks])
    notes = [*result.notes, *rig.remarks]
    return replace(
        result, dry_rig=rig, suggestion=suggestion, rig_text=text, warnings=warnings, notes=notes
    )
