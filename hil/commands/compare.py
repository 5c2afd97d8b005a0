"""`hil compare`: races strategies on a simulated rig."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from hil.analysis.campaigns.arguments import listed, seed_list, strategy_name
from hil.analysis.campaigns.campaign import OnProgress, RunRecord, campaign
from hil.analysis.campaigns.executor import Executor
from hil.analysis.campaigns.race import BenchmarkRun, run_benchmark
from hil.analysis.campaigns.standings import rank, standing
from hil.analysis.campaigns.units import PortableRig, simulated
from hil.core.arguments import checked_grade
from hil.errors import HilError, InputError
from hil.reports.html.page import check_target
from hil.reports.html.race_page import write_race_page
from hil.rig.file import Rig

USUAL_STRATEGIES = ("auto", "cma", "es")
USUAL_WITH_OBJECTIVES = ("auto", "surrogate", "pareto")


@dataclass(frozen=True)
class Comparison:
    """The result of `hil compare`. Its JSON keys are explained in docs/guides/campaigns.md."""

    rig: str
    seeds: list[int]
    target: float | None
    strategies: list[RunRecord]
    runs: list[RunRecord]
    report: str | None = None

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def compare(
    rig: str | os.PathLike[str] | Rig,
    strategies: str | Iterable[str] | None = None,
    seeds: int | str | Iterable[int] = 6,
    budget: int | None = None,
    target: float | None = None,
    out: str | os.PathLike[str] | None = None,
    *,
    cautious: bool | None = None,
    repeats: int | None = None,
    report: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: OnProgress | None = None,
    on_notice: Callable[[str], None] = lambda notice: None,
) -> Comparison:
    """Race strategies on a simulated rig, once for each seed, and rank them.

    With a `target`, a run ends once its recommendation truly grades that well.
    """
    rig, executor = simulated(rig), Executor(workers, scheduler, on_notice)
    names, chosen = _entrants(rig, strategies), seed_list(seeds)
    target, stem = checked_grade("target", target), f"{Path(rig.name).stem}-compare"
    if out is not None and not report:
        raise InputError("--out names a page, and --no-report asks for none; drop one of them")
    page = Path(f"{stem}.html" if out is None else out)
    if report:
        check_target(page)
    # Seed by seed, so that a strategy which refuses its options says so early.
    tasks = [
        BenchmarkRun(PortableRig.of(rig), name, seed, budget, target, cautious, repeats)
        for seed in chosen
        for name in names
    ]
    runs = campaign(stem, run_benchmark, tasks, executor, on_progress)
    entries = [
        {"strategy": name, **standing([run for run in runs if run["strategy"] == name])}
        for name in names
    ]
    result = Comparison(rig.name, chosen, target, sorted(entries, key=rank), runs)
    if not report:
        return result
    try:
        write_race_page(page, rig.name, target, result.strategies, runs)
    except HilError as error:  # the result matters more than its page
        on_notice(f"no page was written: {error}")
        return result
    return replace(result, report=str(page))


def _entrants(rig: Rig, given: str | Iterable[str] | None) -> list[str]:
    if given is None:
        twin = ["twin"] if rig.tables.model and rig.tables.model.controller else []
        usual = USUAL_WITH_OBJECTIVES if rig.objectives else (*USUAL_STRATEGIES, *twin)
        given = [rig.tables.search.strategy, *usual]
    if not (names := listed(given)):
        raise InputError("strategies: there are none; name some, such as auto,cma")
    return [strategy_name(name, rig) for name in names]
