"""Every candidate of a run, with what its passes showed."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby
from operator import attrgetter
from statistics import fmean
from typing import Any

from hil.exports.cells import csv_line, json_list
from hil.journal import Journal, queries
from hil.loop.sitting import stored_rig

COLUMNS = ("trial", "first_step", "graded_steps", "passes", "grade", "tripped")


def as_json(journal: Journal) -> Iterator[str]:
    return json_list(_trials(journal))


def as_csv(journal: Journal) -> Iterator[str]:
    names = journal.header["parameters"]
    # A parameter may be called "grade" too.
    prefix = "parameters." if set(names) & set(COLUMNS) else ""
    yield csv_line([*COLUMNS, *(prefix + name for name in names)])
    for trial in _trials(journal):
        yield csv_line([*(trial[column] for column in COLUMNS), *trial["parameters"].values()])


def _trials(journal: Journal) -> Iterator[dict[str, Any]]:
    rig = stored_rig(journal)
    every_pass = queries.passes_by_trial(journal, len(rig.tables.experiment.steps))
    for trial, group in groupby(every_pass, key=attrgetter("trial")):
        passes = list(group)
        grades = [played.grade for played in passes if played.grade is not None]
        yield {
            "trial": trial,
            "first_step": passes[0].first_step,
            "graded_steps": sum(len(played.step_grades) for played in passes),
            "passes": len(grades),
            "grade": fmean(grades) if grades else None,
            "tripped": any(played.tripped_at is not None for played in passes),
            "parameters": rig.space.named(passes[0].parameters),
        }
