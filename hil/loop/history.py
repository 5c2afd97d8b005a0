"""The candidates of a stored run, graded anew from their traces."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import groupby
from statistics import fmean, median, stdev

from fuzzy_quality import Feature, Quality, StepGrade, UngradableError, grade_pass
from hil.errors import InputError
from hil.journal import Journal, Step
from hil.journal.pieces import joined
from hil.loop.candidate import Pass
from hil.loop.scorecard import Reading, Scorecard
from hil.rig.cases import combined
from hil.rig.file import Rig
from hil.rig.parameters import Values

# Among thousands of single passes, the best is about this many deviations luckier than it deserves.
LUCK = 3.0


def grade_stored(quality: Quality, step: Step, start: float) -> StepGrade:
    """Takes a user's own features from the journal, so that none of the user's code runs."""
    if quality.features:
        own = [_recalled(feature, step.features or {}) for feature in quality.features]
        quality = replace(quality, features=own)
    return quality.grade(step.played.trace, start, step.target)


def _recalled(feature: Feature, stored: Mapping[str, float | None]) -> Feature:
    value = stored.get(feature.name)
    return replace(feature, measure=lambda response: math.nan if value is None else value)


@dataclass
class StoredTrial:
    number: int
    values: Values
    grades: list[float] = field(default_factory=list)
    """Of its complete passes."""
    former_grades: list[float] = field(default_factory=list)
    """The same passes, as the run graded them."""
    objectives: list[tuple[float, ...]] = field(default_factory=list)
    """Of the same passes."""
    most_steps: int = 0
    has_tripped: bool = False

    @property
    def is_sound(self) -> bool:
        return bool(self.grades) and not self.has_tripped


class History:
    """`quality` defaults to the run's own."""

    def __init__(self, journal: Journal, rig: Rig, quality: Quality | None = None):
        self.trials: dict[int, StoredTrial] = {}
        self.trips = self.faults = self.homings = self.passes = 0
        self.rig_time = 0.0
        self._journal, self.rig, self._quality = journal, rig, quality
        on_one = len(rig.tables.experiment.steps) + (len(rig.sweep.sines) if rig.sweep else 0)
        self._readings_in_a_pass = on_one * len(rig.units)
        for _, steps in groupby(self._counted(), key=lambda step: step.pass_number):
            self._add_pass(list(steps))

    def ranking(self, former: bool = False) -> list[StoredTrial]:
        """The sound trials, best first, with a handicap for those that were measured little."""
        sound = [trial for trial in self.trials.values() if trial.is_sound]
        grades = {t.number: t.former_grades if former else t.grades for t in sound}
        repeated = sorted((g for g in grades.values() if len(g) > 1), key=fmean)[:20]
        noise = median(stdev(g) for g in repeated) if repeated else 0.0

        def prudent_grade(trial: StoredTrial) -> float:
            return fmean(grades[trial.number]) + LUCK * noise / math.sqrt(len(trial.grades))

        return sorted(sound, key=prudent_grade)

    def recalled_passes(self, trial: StoredTrial) -> list[Pass]:
        """Its complete passes, with their objectives."""
        steps = joined(self._journal.steps(trial=trial.number))
        passes = (self._recall(list(group)) for _, group in groupby(steps, _pass_of))
        return [played for played in passes if played is not None]

    def _recall(self, steps: list[Step]) -> Pass | None:
        whole = [step for step in steps if step.played.is_whole]
        if len(whole) < self._readings_in_a_pass:
            return None
        card = Scorecard(self.rig, self._quality)
        for step in whole:
            card.add(step, self._read(step))
        return card.finished()

    def _counted(self) -> Iterator[Step]:
        for step in joined(self._journal.steps()):
            self.trips += step.played.trip is not None
            self.faults += step.played.fault is not None and not step.played.is_called_off
            self.rig_time += step.played.seconds
            if step.trial is None:
                self.homings += 1
            else:
                yield step

    def _add_pass(self, steps: list[Step]) -> None:
        first = steps[0]
        assert first.trial is not None
        self.passes = max(self.passes, _pass_of(first))
        trial = self.trials.setdefault(first.trial, StoredTrial(first.trial, first.parameters))
        latest = {step.case: step for step in steps}
        trial.has_tripped |= any(step.played.trip for step in latest.values())
        trial.most_steps = max(trial.most_steps, sum(step.played.is_whole for step in steps))
        if played := self._recall(steps):
            trial.grades.append(played.value)
            trial.objectives.append(played.objectives)
            former = {
                case: grade_pass([s.grade for s in steps if s.case == case and s.grade is not None])
                for case in latest
            }
            trial.former_grades.append(combined(former, self.rig.rule))

    def _read(self, step: Step) -> Reading:
        try:
            if step.frequency is not None and self.rig.sweep:
                return self.rig.sweep.analysis.ratio(step.played.trace, step.frequency)
            assert step.position is not None
            start = self.rig.tables.experiment.levels[step.position]
            if self._quality is None:
                return grade_stored(self.rig.quality, step, start)
            return self._quality.grade(step.played.trace, start, step.target)
        except UngradableError as error:
            raise InputError(f"{self._journal.path}: step {step.number}: {error}") from None


def _pass_of(step: Step) -> int:
    return step.pass_number or 0
