"""Every candidate of a run, with what its passes showed."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import fmean
from typing import Any

from hil.execution.stored_run import StoredRun
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.reports.exports.cells import csv_line, json_list
from hil.tuning.ranking import graded_passes

COLUMNS = ("trial", "first_step", "graded_steps", "passes", "grade", "tripped")


def as_json(journal: Journal) -> Iterator[str]:
    return json_list(_trials(journal))


def as_csv(journal: Journal) -> Iterator[str]:
    rig, names = stored_rig(journal), journal.header["parameters"]
    groups = {"cases": list(rig.cases), "objectives": [found.name for found in rig.objectives]}
    further = [(group, name) for group in groups for name in groups[group]]
    headings = [*COLUMNS, *(f"{group}.{name}" for group, name in further)]
    # A parameter may be called "grade" too.
    prefix = "parameters." if set(names) & set(headings) else ""
    yield csv_line([*headings, *(prefix + name for name in names)])
    for trial in _trials(journal):
        figures = [*(trial[column] for column in COLUMNS), *(trial[g][n] for g, n in further)]
        yield csv_line([*figures, *trial["parameters"].values()])


def _trials(journal: Journal) -> Iterator[dict[str, Any]]:
    run = StoredRun(journal)
    rig = run.rig
    for passes in run.passes_by_trial():
        complete = [played for played in passes if played.grade is not None]
        entry: dict[str, Any] = {
            "trial": passes[0].trial,
            "first_step": passes[0].first_step,
            "graded_steps": sum(played.graded_tests for played in passes),
            "passes": len(complete),
            "grade": _mean([played.grade or 0.0 for played in complete]),
            "tripped": any(played.tripped_at is not None for played in passes),
            "parameters": rig.space.named(passes[0].parameters),
        }
        if rig.cases:
            entry["cases"] = {c: _mean([p.case_grades[c] for p in complete]) for c in rig.cases}
        if rig.objectives:
            measured = [played.objectives for played in graded_passes(run, complete)]
            entry["objectives"] = {
                objective.name: _mean([objective.shown(figures[index]) for figures in measured])
                for index, objective in enumerate(rig.objectives)
            }
        yield entry


def _mean(figures: list[float]) -> float | None:
    return fmean(figures) if figures else None
