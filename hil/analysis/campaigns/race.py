"""A run in a race of strategies, with the true grade of what it recommends on the way."""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean, stdev
from tempfile import TemporaryDirectory
from typing import NamedTuple

from hil.analysis.campaigns.campaign import RunRecord
from hil.analysis.campaigns.grading import StopRule, grade_afresh, open_evaluator
from hil.analysis.campaigns.units import PortableRig, derived_seed, pinned
from hil.core.records import Event, Listener, Step
from hil.core.results import Result
from hil.errors import RigError
from hil.execution.device_group import DeviceGroup
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.planning import plan_run
from hil.tuning.run import new_run

FRESH_PASSES = 30
# Without a target, the checks on the way serve only the plot.
PLOTTED_PASSES = 3
GROWTH_TO_TARGET, GROWTH_TO_PLOT = 1.04, 1.15
STANDARD_ERRORS = 3.0
# A few passes say little about their own scatter, so it is taken to be at least this over n.
LEAST_SCATTER = 0.4


def is_out_of_reach(grades: Sequence[float], target: float) -> bool:
    """A sequential test: whether further passes could hardly bring the mean down to the target."""
    count = len(grades)
    scatter = max(stdev(grades) if count > 1 else 0.0, LEAST_SCATTER / count)
    return fmean(grades) - STANDARD_ERRORS * scatter / math.sqrt(count) > target


class CurvePoint(NamedTuple):
    """The true grade of what was recommended after so many steps and trials."""

    steps: int
    trials: int
    grade: float


class TargetReached(Exception):  # noqa: N818 (it ends a run, and is no error)
    """The recommendation has reached the target."""


class ReferenceGrader:
    """A listener that grades what a run recommends, on a separate simulation.

    The run learns nothing from these checks, and is not charged for them.
    """

    def __init__(self, rig: Rig, seed: int, target: float | None):
        self.steps = self.trials = self.trips = 0
        self.curve: list[CurvePoint] = []
        self.has_arrived = False
        self._unit, self._seed, self._target = pinned(rig, seed), seed, target
        self._growth = GROWTH_TO_PLOT if target is None else GROWTH_TO_TARGET
        self._tried: set[Values] = set()
        self._checked: Values | None = None
        self._due = self._rig_time = self._checking = 0.0
        self._begun = time.process_time()

    @property
    def cpu_seconds(self) -> float:
        """What the run has taken, with its simulated plant but without the checks."""
        return time.process_time() - self._begun - self._checking

    @property
    def is_due(self) -> bool:
        return self.steps >= self._due

    def __call__(self, record: Step | Event) -> None:
        if isinstance(record, Step):
            self.steps = record.number
            self.trips += record.played.trip is not None
            self._rig_time += record.played.seconds
            if record.trial is not None:
                self._tried.add(record.parameters)
                self.trials = len(self._tried)
        elif record.kind == "favourite":
            self.consider(tuple(record.data["parameters"]))

    def consider(self, values: Values) -> None:
        """Grades a recommendation if a check is due, and raises `TargetReached` if it is good.

        Unchanged values are skipped, or they would get repeated chances to pass by luck.
        """
        if self.is_due and values != self._checked:
            self._due = self.steps * self._growth
            self._check(values, self._is_enough)
            if self.has_arrived:
                raise TargetReached

    def conclude(self, values: Values) -> None:
        """Grades the run's result, always on the full number of passes."""
        self._check(values, lambda grades: len(grades) >= FRESH_PASSES)

    def record(self) -> RunRecord:
        return {
            "seed": self._seed,
            "arrived": self.has_arrived,
            "steps": self.steps,
            "trials": self.trials,
            "trips": self.trips,
            "grade": self.curve[-1].grade if self.curve else None,
            "cpu_seconds": round(self.cpu_seconds, 2),
            "curve": self.curve,
        }

    def _is_enough(self, grades: Sequence[float]) -> bool:
        if self._target is None:
            return len(grades) >= PLOTTED_PASSES
        return len(grades) >= FRESH_PASSES or is_out_of_reach(grades, self._target)

    def _check(self, values: Values, is_enough: StopRule) -> None:
        begun, seed = time.process_time(), derived_seed(self._seed, len(self.curve), 1)
        with open_evaluator(self._unit, seed, self._rig_time / len(self._unit.units)) as evaluator:
            found = grade_afresh(evaluator, values, is_enough)
        self._checked = values
        self.curve.append(CurvePoint(self.steps, self.trials, found.grade))
        if self._target is not None and found.trip is None:
            self.has_arrived = found.grade <= self._target
        self._checking += time.process_time() - begun


@dataclass(frozen=True)
class BenchmarkRun:
    """One strategy with one seed, as a task for a worker."""

    source: PortableRig
    strategy: str
    seed: int
    budget: int | None = None
    target: float | None = None
    cautious: bool | None = None
    repeats: int | None = None


def run_benchmark(run: BenchmarkRun) -> RunRecord:
    """Tunes the rig, up to the first recommendation that reaches the target."""
    rig = run.source.rig()
    grader, failure = ReferenceGrader(rig, run.seed, run.target), None
    try:
        with suppress(TargetReached):
            result = dry_run(
                rig, run.strategy, run.budget, run.seed, run.cautious, run.repeats, grader
            )
            grader.conclude(tuple(result["parameters"][name] for name in rig.space.names))
    except RigError as error:
        failure = str(error)
    return {"strategy": run.strategy, **grader.record(), "failure": failure}


def dry_run(
    rig: Rig,
    strategy: str | None,
    budget: int | None,
    seed: int,
    cautious: bool | None = None,
    repeats: int | None = None,
    listener: Listener | None = None,
) -> Result:
    """`hil tune`, without keeping the run file."""
    devices = DeviceGroup.of(rig, seed)
    settings, clock = plan_run(devices, seed, strategy, budget, None, repeats, cautious)
    with TemporaryDirectory(prefix="hil-") as folder:
        return new_run(Path(folder, "run.hil"), devices, settings, clock, listener, [])
