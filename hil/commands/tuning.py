"""`tune` and `resume`."""

from __future__ import annotations

import math
import os
from contextlib import closing
from dataclasses import asdict
from datetime import datetime
from importlib.metadata import version
from itertools import count
from pathlib import Path

from hil.commands.arguments import seconds, whole_number
from hil.devices.catalogue import driver_for
from hil.errors import InputError
from hil.journal import Journal
from hil.journal.lock import claim
from hil.journal.store import refuse_existing
from hil.loop.bench import Bench
from hil.loop.budget import Clock, default_budget, smallest_budget
from hil.loop.outcome import Outcome
from hil.loop.settings import Settings
from hil.loop.sitting import sit, stored_rig, unrestored_originals
from hil.loop.start import starting_values
from hil.loop.tape import Listener
from hil.rig.file import Rig, load_rig


def tune(
    rig: str | os.PathLike[str] | Rig,
    strategy: str | None = None,
    budget: int | None = None,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    *,
    duration: str | float | None = None,
    repeats: int | None = None,
    cautious: bool | None = None,
    listener: Listener | None = None,
) -> Outcome:
    """Tune a rig, and leave the device with the parameters that it had.

    What is not given comes from the rig file's `[search]`. `listener` hears each journal record.
    """
    rig = load_rig(rig)
    driver, search = driver_for(rig), rig.tables.search
    deadline = None if duration is None else seconds("duration", duration)
    clock = Clock(_budget(rig, budget, deadline), deadline)
    in_time = _steps_in(rig, deadline) if deadline and driver.is_hardware else clock.budget
    strategy = search.strategy if strategy is None else strategy
    cautious = search.cautious if cautious is None else cautious
    settings = Settings(
        strategy=strategy,
        seed=whole_number("seed", seed, 0),
        planned_steps=min(clock.budget, in_time),
        cautious=driver.is_hardware if cautious is None else cautious,
        repeats=search.repeats if repeats is None else whole_number("repeats", repeats, 1),
        options=search.options if strategy == search.strategy else {},
    )
    settings.make_strategy(rig, None)  # a wrong name or option must not cost a run file

    path = _free_name(rig) if out is None else Path(out)
    refuse_existing(path)
    with claim(path), closing(Bench(rig, driver, settings.seed)) as bench:
        header = {
            "version": version("hil-tuner"),
            "created": datetime.now().astimezone().isoformat(timespec="seconds"),
            "rig": {"name": rig.name, "folder": str(rig.folder), "text": rig.text},
            "settings": asdict(settings),
            "allowance": clock.allowance,
            "parameters": rig.space.names,
            "start": starting_values(bench),
        }
        with Journal.create(path, header) as journal:
            return _sit(journal, bench, clock, listener)


def resume(
    run: str | os.PathLike[str],
    budget: int | None = None,
    *,
    duration: str | float | None = None,
    listener: Listener | None = None,
) -> Outcome:
    """Go on with a run. `budget` is a new total of steps, and `duration` is more wall time."""
    Journal(run).close()  # so that a wrong path is not reported as a lock that failed
    with claim(Path(run)), Journal(run) as journal:
        rig = stored_rig(journal)
        clock = _continued_clock(journal, rig, budget, duration)
        ends = journal.events("finish", "result")
        is_over = ends and ends[-1].kind == "result"
        is_over = is_over and ends[-2].data["allowance"] == clock.allowance
        if is_over and unrestored_originals(journal) is None:
            return Outcome(**ends[-1].data, run=str(journal.path))
        with closing(Bench(rig, driver_for(rig), journal.header["settings"]["seed"])) as bench:
            return _sit(journal, bench, clock, listener)


def _sit(journal: Journal, bench: Bench, clock: Clock, listener: Listener | None) -> Outcome:
    result = sit(journal, bench, clock, listener or (lambda record: None))
    return Outcome(**result, run=str(journal.path))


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
    return math.ceil(duration / rig.tables.experiment.hold)


def _continued_clock(
    journal: Journal, rig: Rig, budget: int | None, duration: str | float | None
) -> Clock:
    sittings = journal.events("sitting")
    former = sittings[-1].data if sittings else journal.header["allowance"]
    if budget is None and duration is None:
        return Clock(former["budget"], former["deadline"])
    played, deadline = journal.step_count, None
    total = former["budget"] if budget is None else whole_number("budget", budget, 1)
    if duration is not None:
        more = seconds("duration", duration)
        deadline = more + next((step.elapsed for step in journal.steps(played - 1)), 0.0)
        if budget is None:
            total = max(total, played + max(_steps_in(rig, more), smallest_budget(rig)))
    unchanged = (total, deadline) == (former["budget"], former["deadline"])
    if total < (least := played + smallest_budget(rig)) and not unchanged:
        raise InputError(
            f"{journal.path}: --budget is the run's total, and {played} steps are played already; "
            f"give at least {least}"
        )
    return Clock(total, deadline)


def _free_name(rig: Rig) -> Path:
    stem = f"{Path(rig.name).stem}-{datetime.now():%Y%m%d-%H%M%S}"
    names = (Path(f"{stem}.hil" if n == 1 else f"{stem}-{n}.hil") for n in count(1))
    return next(path for path in names if not (path.exists() or Path(f"{path}.lock").exists()))
