"""Finds a run's devices again, and makes sure that they are the same."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from hil.core.records import Event
from hil.devices.registry import driver_for
from hil.errors import HilError, InputError
from hil.execution.device_group import DeviceGroup, ParametersByCase
from hil.execution.ownership import AFTER_A_KILL, Named, latest_writes, listed, stems_from
from hil.execution.safe_device import SafeDevice
from hil.journal import Journal
from hil.rig.file import Rig, load_rig


def as_stored(by_case: Mapping[str | None, object]) -> Any:
    """The one value of a plain rig, and a table by case otherwise."""
    return by_case.get(None, by_case)


def originals_in(event: Event) -> ParametersByCase:
    return {case: tuple(values) for case, values in _by_case(event.data["originals"]).items()}


def unrestored(journal: Journal) -> ParametersByCase | None:
    """What the devices had before a run that never restored them, if this is such a one."""
    events = journal.events("sitting", "applying", "restored", "applied")
    return originals_in(events[-1]) if events and "originals" in events[-1].data else None


def last_writes(journal: Journal, rig: Rig, case: str | None) -> list[Named]:
    return latest_writes(rig.space.named(w.parameters) for w in journal.writes() if w.case == case)


def reconnect_devices(journal: Journal, rig: Rig, force: bool = False) -> DeviceGroup:
    """Raises `InputError` for a device that may be another, unless it is accepted by `force`.

    Where a stored address does not lead to the run's device, the rig file's present one is tried.
    """
    seed, moved = journal.header["settings"]["seed"], _moved(rig)
    with closing(DeviceGroup.of(rig, seed)) as devices:
        gone = [c for c in devices.real if c in moved and not _is_there(journal, devices, c)]
    drivers = {c: driver_for(moved[c] if c in gone else unit) for c, unit in rig.units.items()}
    devices = DeviceGroup(
        rig, {case: SafeDevice.of(unit, seed, drivers[case]) for case, unit in rig.units.items()}
    )
    for member in devices.members.values() if unrestored(journal) else ():
        member.expect_device()
    try:
        # One at a time, as they share the journal.
        for case in () if force else devices.real:
            devices.each(partial(_recognise, journal), [case])
    except BaseException:
        devices.close()
        raise
    return devices


def _by_case(stored: Any) -> Mapping[str | None, Any]:
    return stored if isinstance(stored, Mapping) else {None: stored}


def _moved(rig: Rig) -> dict[str | None, Rig]:
    try:
        now = load_rig(rig.folder / Path(rig.name).name).units
    except InputError:
        return {}
    former = {case: unit.tables.device for case, unit in rig.units.items()}
    return {
        case: unit
        for case, unit in now.items()
        if case in former
        and unit.tables.device != former[case]
        and unit.tables.device.get("driver") == former[case]["driver"]
    }


def _is_there(journal: Journal, devices: DeviceGroup, case: str | None) -> bool:
    try:
        devices.each(partial(_recognise, journal), [case])
    except HilError:
        return False
    return True


def _recognise(journal: Journal, case: str | None, member: SafeDevice) -> None:
    """Units with the same firmware may give the same identity, so the parameters must fit too."""
    if not (sittings := journal.events("sitting")):
        return
    stored = _by_case(sittings[-1].data.get("identity")).get(case)
    if stored is not None and (found := member.identity()) not in (stored, None):
        raise InputError(
            f"{journal.path}: the run was made on {stored!r}, but the device that answers is "
            f"{found!r}; connect the run's own, or give --force"
        )
    space, present = member.rig.space, member.read()
    former = [space.named(originals_in(e)[case]) for e in journal.events("sitting", "applying")]
    results = [event.data["parameters"] for event in journal.events("result")]
    known = [*former, *results, *last_writes(journal, member.rig, case)]
    is_known = stems_from(space, present, known, AFTER_A_KILL if unrestored(journal) else 1.0)
    if not (is_known or (member.owner and member.owner.knows(present, former))):
        raise InputError(
            f"{journal.path}: the run found {listed(former[-1])} on its device, but the one that "
            f"answers holds {listed(space.named(present))}, so it has been changed or is "
            "another unit; connect the run's own, or give --force"
        )
