"""`hil survey`: grades or tunes many scattered units of a simulated rig."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from statistics import median
from typing import Any

from hil.analysis.campaigns import arguments
from hil.analysis.campaigns.campaign import OnProgress, RunRecord, campaign
from hil.analysis.campaigns.executor import Executor
from hil.analysis.campaigns.fixed import Given, fixed_values
from hil.analysis.campaigns.survey import (
    GradeUnit,
    SurveyTask,
    TuneUnit,
    failure_of,
    survey_unit,
)
from hil.analysis.campaigns.units import PortableRig, shares_of, simulated
from hil.core.arguments import checked_grade, whole_number
from hil.errors import InputError
from hil.reports.exports.junit import check_junit_target, write_junit
from hil.rig.file import Rig

PASSES = 10


@dataclass(frozen=True)
class Survey:
    """The result of `hil survey`. Its JSON keys are explained in docs/guides/campaigns.md."""

    rig: str
    parameters: dict[str, float] | None
    scatter: dict[str, float]
    required: float | None
    passed: bool
    failed: int
    grade: float | None
    worst_grade: float | None
    units: list[RunRecord]
    junit: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def survey(
    rig: str | os.PathLike[str] | Rig,
    parameters: Given | None = None,
    units: int = 50,
    scatter: float | str = 0.1,
    seed: int = 1,
    *,
    vary: str | Iterable[str] | Mapping[str, float | str] = (),
    passes: int | None = None,
    require: float | None = None,
    junit: str | os.PathLike[str] | None = None,
    tune: bool = False,
    strategy: str | None = None,
    budget: int | None = None,
    cautious: bool | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    on_notice: Callable[[str], None] = lambda notice: None,
) -> Survey:
    """Grade fixed parameters on many scattered units of a simulated rig, or `tune` each unit.

    `parameters` is a run, an exported result or a mapping. Without it, the rig's start is graded.
    """
    rig, executor = simulated(rig), Executor(workers, scheduler, on_notice)
    count, seed = arguments.run_count("units", units), whole_number("seed", seed, 0)
    required = checked_grade("require", require)
    shares = shares_of(rig, arguments.share("scatter", scatter), arguments.varied(vary))
    if not shares:
        on_notice("the device has no constants to scatter, so its units differ only by their seed")
    work: GradeUnit | TuneUnit
    if tune:
        _refuse("has no use with --tune", parameters=parameters, passes=passes)
        work = TuneUnit(strategy and arguments.strategy_name(strategy, rig), budget, cautious)
    else:
        _refuse("needs --tune", strategy=strategy, budget=budget, cautious=cautious)
        passes = PASSES if passes is None else whole_number("passes", passes, 1)
        work = GradeUnit(fixed_values(rig, parameters), passes)
    if junit is not None:
        check_junit_target(Path(junit))

    tasks = [SurveyTask(PortableRig.of(rig), shares, seed, unit + 1, work) for unit in range(count)]
    found = campaign(f"{Path(rig.name).stem}-survey", survey_unit, tasks, executor, on_progress)
    judged = [{**unit, "passed": failure_of(unit, required) is None} for unit in found]
    grades = [unit["grade"] for unit in judged if unit["grade"] is not None]
    result = Survey(
        rig=rig.name,
        parameters=rig.space.named(work.values) if isinstance(work, GradeUnit) else None,
        scatter=shares,
        required=required,
        passed=all(unit["passed"] for unit in judged),
        failed=sum(not unit["passed"] for unit in judged),
        grade=median(grades) if grades else None,
        worst_grade=max(grades, default=None),
        units=judged,
    )
    if junit is None:
        return result
    try:
        write_junit(Path(junit), rig.name, judged, required)
    except InputError as error:  # the result matters more than its file
        on_notice(f"no JUnit file was written: {error}")
        return result
    return replace(result, junit=os.fspath(junit))


def _refuse(reason: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"--{name} {reason}")
