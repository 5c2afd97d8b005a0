"""Finds a run's devices again, and leaves on them their own parameters or the run's result."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from hil.core.device import Persistent, UnconfirmedSaveError
from hil.devices.registry import driver_for
from hil.errors import HilError, InputError, RigError, StorageError
from hil.execution.device_group import DeviceGroup, ParametersByCase, on_case
from hil.execution.interrupts import run_with_cleanup
from hil.execution.safe_device import NotStoppedError, SafeDevice
from hil.journal import Event, Journal
from hil.rig.file import Rig, load_rig
from hil.rig.parameters import Values


def as_stored(holdings: ParametersByCase) -> Any:
    """A list for a plain rig, and a list for each case otherwise."""
    return holdings.get(None, holdings)


def originals_in(event: Event) -> ParametersByCase:
    stored = event.data["originals"]
    by_case = stored if isinstance(stored, Mapping) else {None: stored}
    return {case: tuple(values) for case, values in by_case.items()}


def unrestored(journal: Journal) -> ParametersByCase | None:
    """What the devices had before a run that never restored them, if this is such a one."""
    events = journal.events("sitting", "applying", "restored", "applied")
    return originals_in(events[-1]) if events and "originals" in events[-1].data else None


def restore_parameters(journal: Journal, devices: DeviceGroup, originals: ParametersByCase) -> None:
    """A journal that cannot be written any more must not keep the originals from the devices."""

    def record_if_possible(values: Values, case: str | None) -> None:
        with suppress(StorageError):
            journal.add_write(values, case)

    devices.report_writes(record_if_possible)
    try:
        devices.leave(originals)
    except NotStoppedError:
        raise
    except HilError as error:
        raise RigError(
            f"{error}; the device may still hold trial parameters, and `hil resume` restores "
            "the originals once it answers (if its port has changed, correct the rig file)"
        ) from error
    with suppress(StorageError):
        journal.add_event("restored", {})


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


def apply_parameters(
    journal: Journal, rig: Rig, values: Values, save: bool
) -> tuple[ParametersByCase, list[str]]:
    """Stops the devices and writes `values`. If that fails on one, each keeps what it had.

    Returns what they had, by case (None on a plain rig), without those of the `sim` driver;
    and a notice for each device that has not confirmed its save.
    """
    cases = [case for case, unit in rig.units.items() if unit.tables.device["driver"] != "sim"]
    if not cases:
        raise InputError(
            f"{journal.path}: the run was simulated, so there is no device to apply it to; "
            "`hil export` writes its result"
        )
    if any("host_controller" in rig.units[case].tables.device for case in cases):
        raise InputError(
            f"{journal.path}: the controller ran on this computer, so the device has nowhere to "
            "keep the result; `hil export` writes it"
        )
    with closing(reconnect_devices(journal, rig)) as devices:
        if save:
            devices.each(_require_saving, cases)
        former = unrestored(journal) or devices.read()
        journal.begin_appending(durable=True)
        journal.add_event("applying", {"originals": as_stored(former)})
        devices.report_writes(journal.add_write)
        is_done = False
        unconfirmed: list[str] = []

        def work() -> None:
            nonlocal is_done
            devices.each(
                lambda case, member: member.with_retries(lambda: member.device.stop()), cases
            )
            devices.each(lambda case, member: member.put(values), cases)
            if save:
                unconfirmed.extend(_save(devices, cases, values))
            is_done = True
            journal.add_event("applied", {"saved": save and not unconfirmed})

        run_with_cleanup(
            work, lambda: None if is_done else restore_parameters(journal, devices, former)
        )
    return {case: former[case] for case in cases}, unconfirmed


def _require_saving(case: str | None, member: SafeDevice) -> None:
    if not isinstance(member.device, Persistent):
        raise InputError("--save: the device has no save_parameters method; apply without it")


def _save(devices: DeviceGroup, cases: list[str | None], values: Values) -> list[str]:
    saved: list[str] = []
    unconfirmed: list[str] = []

    def save_on(case: str | None, member: SafeDevice) -> None:
        def write_and_save() -> None:
            # As one action, so that a reboot in between cannot get the old values saved.
            member.put(values)
            if isinstance(device := member.device, Persistent):
                device.save_parameters()

        try:
            member.with_retries(write_and_save)
        except UnconfirmedSaveError as error:
            remedy = "switch it off and on, and see whether it has kept the values"
            unconfirmed.append(on_case(case, f"{error}; {remedy}"))
        else:
            saved.append(str(case))

    try:
        devices.each(save_on, cases)
    except HilError as error:
        if not saved:
            raise
        raise RigError(
            f"{error}; the result is saved on {', '.join(sorted(saved))} already, and comes into "
            "use there at the next power-up, so apply it again"
        ) from error
    return unconfirmed
