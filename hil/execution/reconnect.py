"""Finds a stored run's device again, also where its port has changed."""

from __future__ import annotations

from collections import deque
from contextlib import closing
from pathlib import Path

from hil.devices.registry import driver_for
from hil.errors import HilError, InputError
from hil.execution.device_group import DeviceGroup
from hil.execution.restoring import originals_in
from hil.execution.safe_device import SafeDevice
from hil.journal import Journal
from hil.rig.file import Rig, load_rig


def reconnect_devices(journal: Journal, rig: Rig) -> DeviceGroup:
    """Where a stored address is dead, the one that the rig file has by now is tried."""
    seed, moved = journal.header["settings"]["seed"], _moved(rig)
    with closing(DeviceGroup.of(rig, seed)) as devices:
        sought = [case for case in devices.real if case in moved]
        answers = devices.each(_answers, sought) if sought else {}
    gone = [case for case in answers if not answers[case]]
    drivers = {c: driver_for(moved[c] if c in gone else unit) for c, unit in rig.units.items()}
    devices = DeviceGroup(
        rig, {case: SafeDevice.of(unit, seed, drivers[case]) for case, unit in rig.units.items()}
    )
    try:
        for case in gone:
            _recognise(journal, devices, case)
    except BaseException:
        devices.close()
        raise
    return devices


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


def _answers(case: str | None, member: SafeDevice) -> bool:
    try:
        member.read()
    except HilError:
        return False
    return True


def _recognise(journal: Journal, devices: DeviceGroup, case: str | None) -> None:
    """The file may by now name another unit, which must not get this one's parameters."""
    writes = (write for write in journal.writes() if write.case == case)
    known = [write.parameters for write in deque(writes, maxlen=2)]
    known += [originals_in(event)[case] for event in journal.events("sitting")]
    present = devices.each(lambda case, member: member.read(), [case])[case]
    for values in known:
        pairs = zip(devices.rig.space.parameters, values, present, strict=True)
        if all(parameter.agrees(was, now) for parameter, was, now in pairs):
            return
    raise InputError(
        f"{journal.path}: its device is gone, and the one that {devices.members[case].rig.name} "
        "names now holds other parameters, so it may be another unit; connect the run's own, "
        "or use `hil export`"
    )
