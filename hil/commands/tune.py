"""`hil tune`: searches for better parameters."""

from __future__ import annotations

import math
import os
from dataclasses import replace
from datetime import datetime
from itertools import count
from pathlib import Path

from hil.core.arguments import whole_number
from hil.core.records import Listener
from hil.core.results import Outcome, Result
from hil.errors import HilError, InputError
from hil.execution.device_group import DeviceGroup
from hil.execution.identity import unrestored
from hil.execution.stored_run import StoredRun
from hil.journal import Journal
from hil.journal.header import stored_rig
from hil.rig.file import Rig, load_rig
from hil.tuning.planning import plan_run
from hil.tuning.ranking import best_of
from hil.tuning.run import new_run


def tune(
    rig: str | os.PathLike[str] | Rig | None = None,
    strategy: str | None = None,
    budget: int | None = None,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    duration: str | float | None = None,
    repeats: int | None = None,
    cautious: bool | None = None,
    from_run: str | os.PathLike[str] | None = None,
    require: float | None = None,
    report: bool = True,
    listener: Listener | None = None,
) -> Outcome:
    """Tune a rig, and leave the device with the parameters that it had.

    What is not given comes from the rig file's `[search]`. The search begins with the best of
    `from_run`, whose rig is also the default one. `listener` hears each journal record.
    A design on a model gives up its default limits, if need be, for the grade that you `require`.
    """
    notices: list[str] = []
    earlier = []
    if from_run is not None:
        with Journal(from_run) as journal:
            former = stored_rig(journal)
            rig = load_rig(rig or former)
            _refuse_unrestored(journal, former, rig)
            earlier = best_of(StoredRun(journal, rig.quality), rig)
            notices += [journal.damage] if journal.damage else []
    if rig is None:
        raise InputError("name a rig file, or a shipped rig: try `hil tune valve`")
    rig = load_rig(rig)
    devices = DeviceGroup.of(rig, whole_number("seed", seed, 0))
    settings, clock = plan_run(devices, seed, strategy, budget, duration, repeats, cautious)
    settings = replace(settings, require=require)
    path = free_name(rig) if out is None else Path(out)
    result = new_run(path, devices, settings, clock, listener, notices, earlier)
    if rig.tables.quality.goal and not result.get("prediction"):
        notices.append(
            "the goal needs a linear model of a rig with only steps, so the grade was the aim"
        )
    return conclude(result, path, report, notices)


def conclude(result: Result, run: Path, report: bool, notices: list[str]) -> Outcome:
    """The outcome of a run that has ended, with its notices and its report."""
    if (model := result.get("model")) and model["handover"]:
        notices.append(model["handover"])
    notices += _beyond_the_plant(result)
    curves = [(test["name"], test.get("open_loop")) for test in result.get("tests", ())]
    notices += [f"{name}: {c['after']['doubt']}" for name, c in curves if c and c["after"]["doubt"]]
    if prediction := result.get("prediction"):
        notices += prediction["given_up"]
    if doubt := result.get("interval_doubt"):
        notices.append(doubt)
    page = None
    if report:
        from hil.reports.html import write_run_page

        try:
            write_run_page([run], page := run.with_suffix(".html"))
        except HilError as error:  # the result matters more than its page
            page = None
            notices.append(f"no report was written: {error}")
    return Outcome.of(result, run=str(run), report=str(page) if page else None, notices=notices)


def _beyond_the_plant(result: Result) -> list[str]:
    """A notice for the step whose allowed reach time is farthest below what full effort gives."""
    plants = model["plants"] if (model := result.get("model")) else []
    shortfalls = [
        (fastest / allowed, height, fastest, allowed)
        for plant in plants
        for height, fastest in plant.get("fastest", ())
        for step in result["responses"]
        if math.isclose(abs(step["to"] - step["from"]), height, rel_tol=1e-6)
        and (allowed := step["allowed"]["reach_time"]) < fastest
    ]
    return [
        f"reach_time is beyond the plant: under full effort, its model needs {fastest:.3g} s for a "
        f"step of {height:g}, where {allowed:.3g} s are allowed"
        for _, height, fastest, allowed in sorted(shortfalls)[-1:]
    ]


def free_name(rig: Rig) -> Path:
    stem = f"{Path(rig.name).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (Path(f"{stem}.hil" if n == 1 else f"{stem}-{n}.hil") for n in count(1))
    return next(path for path in names if not (path.exists() or Path(f"{path}.lock").exists()))


def _refuse_unrestored(journal: Journal, former: Rig, rig: Rig) -> None:
    devices = [unit.tables.device for unit in former.units.values()]
    is_same = any(rig.units[case].tables.device in devices for case in DeviceGroup.of(rig).real)
    if is_same and unrestored(journal) is not None:
        raise InputError(
            f"{journal.path}: that run never gave the device its own parameters back; "
            "`hil resume` it first"
        )
