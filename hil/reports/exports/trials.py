"""Every candidate of a run, with what its passes showed."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import Any

from hil.journal import Journal, queries
from hil.journal.header import stored_rig
from hil.loop.history import History
from hil.reports.exports.cells import csv_line, json_list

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
    rig = stored_rig(journal)
    recalled = History(journal, rig).trials if rig.objectives else {}
    every_pass = queries.passes_by_trial(journal, len(rig.tables.experiment.steps))
    for trial, group in groupby(every_pass, key=attrgetter("trial")):
        passes = list(group)
        complete = [played for played in passes if played.grade is not None]
        entry = {
            "trial": trial,
            "first_step": passes[0].first_step,
            "graded_steps": sum(played.graded_steps for played in passes),
            "passes": len(complete),
            "grade": _mean([played.grade or 0.0 for played in complete]),
            "tripped": any(played.tripped_at is not None for played in passes),
            "parameters": rig.space.named(passes[0].parameters),
        }
        if rig.cases:
            entry["cases"] = {c: _mean([p.case_grades[c] for p in complete]) for c in rig.cases}
        if rig.objectives:
            measured = recalled[trial].objectives[: len(complete)]
            entry["objectives"] = {
                objective.name: _mean([objective.shown(figures[index]) for figures in measured])
                for index, objective in enumerate(rig.objectives)
            }
        yield entry


def _mean(figures: list[float]) -> float | None:
    return fmean(figures) if figures else None
