"""`tune` and `resume`."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from contextlib import closing
from dataclasses import asdict, replace
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

from hil.core.arguments import seconds, whole_number
from hil.errors import HilError, InputError
from hil.journal import Event, Journal
from hil.journal.header import stored_rig
from hil.journal.lock import claim
from hil.journal.store import refuse_existing, refuse_missing
from hil.loop.budget import Clock, default_budget, smallest_budget, stored_clock
from hil.loop.fleet import Fleet
from hil.loop.methods import TWIN_ADVICE, check_search, suits_twin
from hil.loop.originals import unrestored
from hil.loop.outcome import Outcome
from hil.loop.reunion import fleet_of
from hil.loop.settings import EDITION, Settings
from hil.loop.sitting import sit
from hil.loop.start import common_start
from hil.loop.tape import Listener
from hil.loop.warm_start import earlier_history, warm_start
from hil.rig.file import Rig, load_rig
from hil.rig.parameters import Values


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
    report: bool = True,
    listener: Listener | None = None,
) -> Outcome:
    """Tune a rig, and leave the device with the parameters that it had.

    What is not given comes from the rig file's `[search]`. The search begins with the best of
    `from_run`, whose rig is also the default one. `listener` hears each journal record.
    """
    notices: list[str] = []
    earlier = None
    if from_run is not None:
        with Journal(from_run) as journal:
            former = stored_rig(journal)
            rig = load_rig(rig or former)
            _refuse_unrestored(journal, former, rig)
            earlier = earlier_history(journal, former, rig)
            notices += [journal.damage] if journal.damage else []
    if rig is None:
        raise InputError("name a rig file, or a shipped rig: try `hil tune valve`")
    rig = load_rig(rig)
    if rig.case:
        raise InputError(f"{rig.name}: a run stores its whole rig file, so tune that")
    fleet, search = Fleet.of(rig, whole_number("seed", seed, 0)), rig.tables.search
    deadline = None if duration is None else seconds("duration", duration)
    clock = Clock(_budget(rig, budget, deadline), deadline)
    in_time = _steps_in(rig, deadline) if deadline and fleet.is_hardware else clock.budget
    if strategy is None and suits_twin(rig):
        notices.append(TWIN_ADVICE)
        (listener or _ignore)(Event(0, "advice", {"reason": TWIN_ADVICE}))
    strategy = search.strategy if strategy is None else strategy
    cautious = search.cautious if cautious is None else cautious
    settings = Settings(
        strategy=strategy,
        seed=int(seed),
        planned_steps=min(clock.budget, in_time),
        cautious=fleet.is_hardware if cautious is None else cautious,
        repeats=search.repeats if repeats is None else whole_number("repeats", repeats, 1),
        options=search.options if strategy == search.strategy else {},
        edition=EDITION,
        may_end_early=budget is None and search.budget is None and deadline is None,
    )
    check_search(settings, rig)

    path = _free_name(rig) if out is None else Path(out)
    refuse_existing(path)
    with claim(path), closing(fleet):
        start = common_start(fleet, notices)
        if earlier is not None:
            settings = replace(settings, warm_start=warm_start(earlier, rig, start))
        with Journal.create(path, _header(rig, settings, clock, start)) as journal:
            result = sit(journal, fleet, clock, listener or _ignore)
    return _conclude(result, path, report, notices)


def resume(
    run: str | os.PathLike[str],
    budget: int | None = None,
    *,
    duration: str | float | None = None,
    report: bool = True,
    listener: Listener | None = None,
) -> Outcome:
    """Go on with a run. `budget` is a new total of steps, and `duration` is more wall time."""
    path, notices = Path(run), []
    refuse_missing(path)
    with claim(path):
        with Journal(path) as journal:
            if journal.damage:
                notices.append(f"{journal.damage}, and the rest is in {journal.set_aside_damage()}")
        with Journal(path) as journal:
            rig, restarts = stored_rig(journal), len(journal.events("restart"))
            clock = _continued_clock(journal, rig, budget, duration)
            if (result := _final_result(journal, clock)) is None:
                with closing(fleet_of(journal, rig)) as fleet:
                    result = sit(journal, fleet, clock, listener or _ignore)
            notices += [
                f"{event.data['reason']}; the search went on from the stored measurements"
                for event in journal.events("restart")[restarts:]
            ]
    return _conclude(result, path, report, notices)


def _header(rig: Rig, settings: Settings, clock: Clock, start: Values) -> dict[str, Any]:
    header: dict[str, Any] = {
        "version": version("hil-tuner"),
        "created": datetime.now().astimezone().isoformat(timespec="seconds"),
        "rig": {"name": rig.name, "folder": str(rig.folder), "text": rig.text},
        "settings": asdict(settings),
        "allowance": clock.allowance,
        "parameters": rig.space.names,
        "start": start,
    }
    if rig.cases or rig.sweep:
        header["pass"] = {
            "cases": len(rig.units),
            "rule": rig.rule,
            "sines": len(rig.sweep.sines) if rig.sweep else 0,
            "cost": rig.pass_cost,
        }
    return header


def _refuse_unrestored(journal: Journal, former: Rig, rig: Rig) -> None:
    devices = [unit.tables.device for unit in former.units.values()]
    is_same = any(rig.units[case].tables.device in devices for case in Fleet.of(rig).real)
    if is_same and unrestored(journal) is not None:
        raise InputError(
            f"{journal.path}: that run never gave the device its own parameters back; "
            "`hil resume` it first"
        )


def _final_result(journal: Journal, clock: Clock) -> Mapping[str, Any] | None:
    """The stored result, if there is nothing left to play and nothing to restore."""
    ends = journal.events("finish", "result", "restart")
    if [event.kind for event in ends[-2:]] != ["finish", "result"]:
        return None
    is_over = ends[-2].data["allowance"] == clock.allowance
    return ends[-1].data if is_over and unrestored(journal) is None else None


def _conclude(result: Mapping[str, Any], run: Path, report: bool, notices: list[str]) -> Outcome:
    if handover := (result.get("model") or {}).get("handover"):
        notices.append(handover)
    page = None
    if report:
        from hil.reports.html import write_run_page

        try:
            write_run_page([run], page := run.with_suffix(".html"))
        except HilError as error:  # the result matters more than its page
            page = None
            notices.append(f"no report was written: {error}")
    return Outcome(**result, run=str(run), report=str(page) if page else None, notices=notices)


def _ignore(record: object) -> None:
    pass


def _budget(rig: Rig, given: int | None, deadline: float | None) -> int:
    budget = rig.tables.search.budget if given is None else whole_number("budget", given, 1)
    if budget is None:
        return max(default_budget(rig), _steps_in(rig, deadline or 0.0))
    if budget < (least := smallest_budget(rig)):
        raise InputError(
            f"{rig.name}: a budget of {budget} steps cannot even grade the starting parameters; "
            f"give at least {least} (the default is {default_budget(rig)})"
        )
    return budget


def _steps_in(rig: Rig, duration: float) -> int:
    """Real devices play at the same time."""
    return math.ceil(duration / rig.tables.experiment.hold) * max(len(Fleet.of(rig).real), 1)


def _continued_clock(
    journal: Journal, rig: Rig, budget: int | None, duration: str | float | None
) -> Clock:
    former = stored_clock(journal)
    if duration is None and budget in (None, former.budget) and not (budget and former.deadline):
        return former
    played, deadline = journal.step_count, None
    total = former.budget if budget is None else whole_number("budget", budget, 1)
    if duration is not None:
        more, last = seconds("duration", duration), journal.last_step()
        deadline = more + (last.elapsed if last else 0.0)
        if budget is None:
            total = max(total, played + max(_steps_in(rig, more), smallest_budget(rig)))
    if total < (least := played + smallest_budget(rig)):
        raise InputError(
            f"{journal.path}: --budget is the run's total, and {played} steps are played already; "
            f"give at least {least}"
        )
    return Clock(total, deadline)


def _free_name(rig: Rig) -> Path:
    stem = f"{Path(rig.name).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (Path(f"{stem}.hil" if n == 1 else f"{stem}-{n}.hil") for n in count(1))
    return next(path for path in names if not (path.exists() or Path(f"{path}.lock").exists()))
