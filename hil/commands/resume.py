"""`hil resume`: goes on with a run, or extends it."""

from __future__ import annotations

import os
from contextlib import closing
from pathlib import Path

from hil.commands.tune import conclude
from hil.core.arguments import seconds, whole_number
from hil.core.records import Listener
from hil.core.results import Outcome
from hil.errors import InputError
from hil.execution.device_group import DeviceGroup
from hil.execution.identity import reconnect_devices, unrestored
from hil.execution.supervisor import Clock
from hil.journal import Journal
from hil.journal.files import claim, refuse_missing
from hil.journal.header import stored_rig
from hil.rig.file import Rig
from hil.tuning.budget import smallest_budget, steps_in
from hil.tuning.run import execute_run, final_result, stored_clock


def resume(
    run: str | os.PathLike[str],
    budget: int | None = None,
    *,
    duration: str | float | None = None,
    report: bool = True,
    listener: Listener | None = None,
    force: bool = False,
) -> Outcome:
    """Go on with a run. `budget` is a new total of steps, and `duration` is more wall time.

    `force` accepts a device that does not seem to be the run's own.
    """
    path, notices = Path(run), []
    refuse_missing(path)
    with claim(path):
        with Journal(path) as journal:
            if journal.damage:
                notices.append(f"{journal.damage}, and the rest is in {journal.set_aside_damage()}")
        with Journal(path) as journal:
            rig, restarts = stored_rig(journal), len(journal.events("restart"))
            clock = _continued_clock(journal, rig, budget, duration)
            result = final_result(journal, clock)
            if result is None or unrestored(journal):
                with closing(reconnect_devices(journal, rig, force)) as devices:
                    result = execute_run(journal, devices, clock, listener)
                notices += devices.notices
            notices += [
                f"{event.data['reason']}; the search went on from the stored measurements"
                for event in journal.events("restart")[restarts:]
            ]
    return conclude(result, path, report, notices)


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
            in_time = steps_in(DeviceGroup.of(rig), more)
            total = max(total, played + max(in_time, smallest_budget(rig)))
    if total < (least := played + smallest_budget(rig)):
        raise InputError(
            f"{journal.path}: --budget is the run's total, and {played} steps are played already; "
            f"give at least {least}"
        )
    return Clock(total, deadline)
