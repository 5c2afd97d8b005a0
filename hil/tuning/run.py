"""A run from end to end: its file is made, the devices are taken over, tuned, and restored."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from hil.core.device import Rewindable
from hil.core.process import one_blas_thread
from hil.core.records import Event, Listener
from hil.core.results import Result
from hil.errors import InputError
from hil.execution.cursor import DivergenceError, JournalCursor
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator
from hil.execution.interrupts import run_with_cleanup
from hil.execution.restoring import noting_if_running, restore_parameters, take_over
from hil.execution.start import common_start, fixed_start
from hil.execution.stored_run import StoredRun, result_in
from hil.execution.supervisor import Clock
from hil.journal import Journal
from hil.journal.files import claim, refuse_existing
from hil.journal.header import present_build, stored_build
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.loop import run_loop
from hil.tuning.methods.choice import check_search, designs_on_steps, has_linear_model
from hil.tuning.ranking import restart, warm_start
from hil.tuning.settings import VERIFY, Settings

OTHER_BUILD = "the run was recorded by another version of hil-tuner or of its libraries"


def new_run(
    path: Path,
    devices: DeviceGroup,
    settings: Settings,
    clock: Clock,
    listener: Listener | None,
    notices: list[str],
    earlier: Sequence[dict[str, float]] = (),
    fixed: Values | None = None,
) -> Result:
    """Makes the run file and tunes. The search begins with the `earlier` parameter sets.

    A verification plays the `fixed` parameters, or else those that the device holds.
    """
    rig = devices.rig
    if not (is_verification := settings.strategy == VERIFY):
        check_search(settings, rig)
        if devices.is_operated and not designs_on_steps(settings, rig):
            raise InputError(
                f"{rig.name}: a search would ask the operator for hundreds of steps; tune a PID "
                'on the steps of [experiment], with model.controller = "pid" and no strategy'
            )
    elif rig.tables.quality.lacks_fastest or not has_linear_model(rig):
        rig.require_complete(with_ranges=False)
    refuse_existing(path)
    with claim(path), closing(devices):
        start = fixed_start(devices, fixed) if is_verification else common_start(devices, notices)
        if earlier:
            settings = replace(settings, warm_start=warm_start(earlier, rig, start))
        with Journal.create(path, _header(rig, settings, clock, start)) as journal:
            result = execute_run(journal, devices, clock, listener)
    notices += devices.notices
    return result


def execute_run(
    journal: Journal, devices: DeviceGroup, clock: Clock, listener: Listener | None
) -> Result:
    """Goes on from the journal's end to the run's, and leaves the devices as they were."""
    settings, hear = Settings.from_stored(journal), listener or (lambda record: None)
    finished = final_result(journal, clock)
    own, found = take_over(journal, devices)
    can_rewind = not devices.is_hardware and all(
        isinstance(member.device, Rewindable) for member in devices.members.values()
    )
    journal.begin_appending(durable=devices.is_hardware, batched=can_rewind)
    sitting = {**found, "run": str(journal.path), **clock.allowance}
    hear(journal.add_event("sitting", sitting))
    for notice in devices.notices:
        hear(Event(journal.step_count, "advice", {"reason": notice}))
    if devices.is_operated:
        hear(Event(journal.step_count, "operator", {}))
    devices.report_writes(journal.add_write)

    def search() -> Result:
        start, cursor = tuple(journal.header["start"]), JournalCursor(journal, hear)
        with one_blas_thread():
            return run_loop(Evaluator(devices, start, cursor, clock, settings.cautious), settings)

    def tune() -> Result:
        if finished:
            return finished
        if journal.step_count and devices.is_hardware:
            # Reading the journal takes a while, which the rig must not spend under trial values.
            devices.leave(own)
        reason = OTHER_BUILD
        if stored_build(journal) == present_build():
            try:
                return search()
            except DivergenceError as error:
                reason = str(error)
        state = {"reason": reason, "build": present_build(), **restart(StoredRun(journal))}
        hear(journal.add_event("restart", state))
        return search()

    def restore() -> None:
        # An operator would type the old values only to replace them with the result.
        result = final_result(journal, clock) if devices.is_operated else None
        tuned = tuple(result["parameters"].values()) if result and result["improved"] else None
        restore_parameters(journal, devices, {None: tuned} if tuned else own)

    with noting_if_running(devices):
        return run_with_cleanup(tune, restore, may_pause=not devices.is_hardware)


def stored_clock(journal: Journal) -> Clock:
    """With the allowance that the run was last given."""
    sittings = journal.events("sitting")
    allowance = sittings[-1].data if sittings else journal.header["allowance"]
    return Clock(allowance["budget"], allowance["deadline"])


def final_result(journal: Journal, clock: Clock) -> Result | None:
    """The stored result, if this allowance leaves nothing to play."""
    ends = journal.events("finish", "result", "restart")
    if [event.kind for event in ends[-2:]] != ["finish", "result"]:
        return None
    return result_in(ends[-1]) if ends[-2].data["allowance"] == clock.allowance else None


def _header(rig: Rig, settings: Settings, clock: Clock, start: Values) -> dict[str, Any]:
    return {
        "version": version("hil-tuner"),
        "build": present_build(),
        "created": datetime.now().astimezone().isoformat(timespec="seconds"),
        "rig": {"name": rig.name, "folder": str(rig.folder), "text": rig.text, "files": rig.files},
        "settings": settings.as_stored(),
        "allowance": clock.allowance,
        "parameters": rig.space.names,
        "start": start,
    }
