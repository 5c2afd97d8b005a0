"""`hil score`: finds and grades the steps of a log that another tool wrote."""

from __future__ import annotations

import os
from functools import partial
from pathlib import Path

from fuzzy_quality import Trace
from hil.analysis.logs.recording import Choices, load_recording
from hil.analysis.logs.score import Score, grade_steps
from hil.rig.file import error_context, load_quality, stated_in_quality


def score(
    log: str | os.PathLike[str],
    time: str | int | None = None,
    setpoint: str | int | None = None,
    response: str | int | None = None,
    dt: float | None = None,
    quality: str | os.PathLike[str] | None = None,
    *,
    time_unit: str | None = None,
    loop: str | None = None,
    dbc: str | os.PathLike[str] | None = None,
    sheet: str | None = None,
    report: str | os.PathLike[str] | None = None,
    target: float | None = None,
) -> Score:
    """Find and grade the steps in a log.

    Columns are given by name or by index from 0. Whatever is left open is guessed.
    """
    name = os.fspath(log)
    database = None if dbc is None else Path(dbc)
    choices = Choices(time, setpoint, response, dt, time_unit, loop, database, sheet, target=target)
    with error_context(name):
        recording = load_recording(Path(log), choices)
    quality_file = None if quality is None else os.fspath(quality)
    grading = grade_steps(recording, None if quality is None else partial(load_quality, quality))
    notes = [*recording.notes, *recording.step_notes, *grading.notes]
    if not recording.steps:
        searched = (recording.command or recording.response).label
        notes.insert(0, f"No step found in {searched}. --setpoint and --response choose columns.")
    defaults = set[str]()
    if quality_file and grading.quality:
        defaults = set(grading.quality.feature_names) - stated_in_quality(quality_file)
    result = Score(name, recording, grading.steps, grading.quality, quality_file, notes, defaults)
    if report is not None:
        _write_page(result, Path(report))
    return result


def _write_page(result: Score, path: Path) -> None:
    from hil.reports.html.score_page import GradedStep, write_score_page

    setpoint, response = result.recording.setpoint, result.recording.response
    write_score_page(
        path,
        Path(result.log).name,
        Trace(response.time, response.values),
        setpoint.held_at(response.time) if setpoint else None,
        [
            GradedStep(s.step.time, s.figures, s.grade)
            for s in result.steps
            if s.figures and s.grade
        ],
        [
            *(f"{role.capitalize()}: {source}." for role, source in result.choices.items()),
            *result.notes,
        ],
        result.quality_file,
        response.unit,
        result.defaults,
    )
