"""A run's experiment step by step: its figures, its responses and the reasons for its grade."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

from fuzzy_quality import Trace, grade_pass
from hil.reports.html import charts, text
from hil.reports.html.requirements import (
    Figures,
    Reason,
    Requirement,
    StepFigures,
    judge,
    reason_for,
)
from hil.reports.html.responses import (
    Curve,
    Envelope,
    ResponseChart,
    response_chart,
    worst_in_order,
)
from hil.reports.html.run import Run
from hil.reports.html.sides import ComparedResult
from hil.rig.experiment.step import StepAnalysis
from hil.rig.file import Rig


@dataclass(frozen=True)
class Experiment:
    requirements: Sequence[Requirement]
    responses: Sequence[ResponseChart]
    reasons: Sequence[Reason]
    """For the steps of the pass that is shown as "after"."""
    single_responses: int
    single_misses: int
    """How many of the single responses behind "after" missed a requirement."""

    @property
    def mean_grade(self) -> float:
        return fmean(reason.grade for reason in self.reasons)

    @property
    def pass_grade(self) -> float:
        return grade_pass([reason.grade for reason in self.reasons])


def examine(run: Run) -> Experiment:
    rig, unit = run.rig, run.rig.tables.experiment.unit
    steps, hold = rig.tables.experiment.steps, rig.tables.experiment.hold
    envelopes = [envelope_of(rig, *step) for step in steps]
    figures = []
    for step in dict.fromkeys(steps):
        positions = [position for position, same in enumerate(steps) if same == step]
        before, after = (_medians(side, positions) for side in (run.before, run.after))
        allowed = envelopes[positions[0]].allowed
        figures.append(StepFigures(text.step_title(*step, unit), allowed, before, after))
    misses = [
        any(value is None or value > envelopes[at].allowed[name] for name, value in found.items())
        for played in run.after.features
        for at, found in played.items()
    ]
    return Experiment(
        requirements=judge(figures, unit) if any(step.after for step in figures) else [],
        responses=_responses(run, envelopes),
        reasons=[
            reason_for(
                StepAnalysis(rig.quality, *steps[position], hold).read(
                    [step.played.trace], step.features or {}
                ),
                text.step_title(*steps[position], unit),
                unit,
            )
            for position, step in sorted(run.after.shown.items())
            if run.after.grade is not None
        ],
        single_responses=len(misses),
        single_misses=sum(misses),
    )


def envelope_of(rig: Rig, start: float, target: float) -> Envelope:
    # What is allowed does not depend on the trace, so any will do, even before one is played.
    ramp = Trace([0.0, rig.tables.experiment.hold], [start, target])
    built_in = replace(rig.quality, features=(), rules={}).grade(ramp, start, target)
    allowed = {name: reading.allowed for name, reading in built_in.readings.items()}
    allowed |= {own.name: own.allowed.at(abs(target - start)) for own in rig.quality.features}
    return Envelope(start, target, rig.quality.response(ramp, start, target).band, allowed)


def _medians(side: ComparedResult, positions: Sequence[int]) -> Figures:
    """As in the result: the upper median, where "never" counts as the largest."""
    found = [played[at] for played in side.features for at in positions if at in played]
    medians = {}
    for name in found[0] if found else ():
        values = (figures[name] for figures in found)
        ranked = sorted(values, key=lambda value: math.inf if value is None else value)
        medians[name] = ranked[len(ranked) // 2]
    return medians


def _responses(run: Run, envelopes: Sequence[Envelope]) -> list[ResponseChart]:
    experiment = run.rig.tables.experiment
    sides = [("before", charts.BEFORE, run.before), ("after", charts.AFTER, run.after)]
    sides = sides if run.is_improved else [("start", charts.BEFORE, run.before)]
    positions = sorted(run.after.shown)
    grades = [run.after.shown[position].grade or math.inf for position in positions]
    responses = []
    for position in (positions[index] for index in worst_in_order(grades)):
        steps = [(n, c, side.shown[position]) for n, c, side in sides if position in side.shown]
        curves = [Curve(name, colour, step.played.trace) for name, colour, step in steps]
        marks = [text.grade(step.grade) if step.grade else "tripped" for _, _, step in steps]
        responses.append(
            ResponseChart(
                text.step_title(*experiment.steps[position], experiment.unit),
                f"grade {' → '.join(marks)}",
                response_chart(curves, envelopes[position], experiment.unit, experiment.hold),
            )
        )
    return responses
