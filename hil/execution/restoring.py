"""Leaves on a run's devices their own parameters, or the run's result."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from hil.core.device import Persistent, UnconfirmedSaveError
from hil.devices.registry import is_model
from hil.errors import HilError, InputError, RigError, StorageError
from hil.execution.device_group import DeviceGroup, ParametersByCase, on_case
from hil.execution.identity import as_stored, last_writes, reconnect_devices, unrestored
from hil.execution.interrupts import run_with_cleanup
from hil.execution.ownership import Unrestored
from hil.execution.safe_device import NotStoppedError, SafeDevice
from hil.journal import Journal
from hil.rig.file import Rig
from hil.rig.parameters import Values

MAY_BE_SAVED = (
    "the result may have been saved, and would then come into use at the next power-up; "
    "apply it again, or save the former values with the device's own tools"
)


def take_over(journal: Journal, devices: DeviceGroup) -> tuple[ParametersByCase, dict[str, Any]]:
    """The devices' own parameters, and what the run file must store before the first write."""
    owed, rig, name = unrestored(journal), devices.rig, f"the run {journal.path.absolute()}"
    left = {
        case: Unrestored(name, rig.space.named(values), last_writes(journal, rig, case))
        for case, values in (owed or {}).items()
    }
    for member in devices.members.values():
        if member.owner:
            member.owner.command = name
    own = devices.each(lambda case, member: member.originals(left.get(case)))
    identities = devices.each(lambda case, member: member.identity())
    return own, {"originals": as_stored(own), "identity": as_stored(identities)}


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
            f"{error}; `hil resume` restores the originals once it answers (if its port has "
            "changed, correct the rig file)"
        ) from error
    with suppress(StorageError):
        journal.add_event("restored", {})


@contextmanager
def noting_if_running(devices: DeviceGroup) -> Iterator[None]:
    """Adds a note to an error if a device runs on, which its reader would not expect."""
    try:
        yield
    except (KeyboardInterrupt, HilError) as error:
        if any(member.keeps_control for member in devices.members.values()):
            error.add_note("the device is still running, as limits.safe_state says")
        raise


def apply_parameters(
    journal: Journal, rig: Rig, values: Values, save: bool, force: bool
) -> tuple[ParametersByCase, bool, list[str]]:
    """Stops the devices and writes `values`. If that fails on one, each keeps what it had.

    Returns what they had, by case (None on a plain rig), without those that are models;
    whether all have confirmed a save; and notices.
    """
    cases = [case for case, unit in rig.units.items() if not is_model(unit)]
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
    with closing(reconnect_devices(journal, rig, force)) as devices:
        if save:
            devices.each(_require_saving, cases)
        former, found = take_over(journal, devices)
        run = str(journal.path.absolute())
        replaced = [
            on_case(case, f"this replaces the result of {other}, which the device held")
            for case, member in devices.members.items()
            if member.owner and (other := member.owner.applied_run(former[case])) not in (None, run)
        ]
        journal.begin_appending(durable=True)
        journal.add_event("applying", found)
        devices.report_writes(journal.add_write)
        unconfirmed = _write_or_undo(journal, devices, cases, values, save, former)
    notices = [*devices.notices, *replaced, *unconfirmed]
    return {case: former[case] for case in cases}, save and not unconfirmed, notices


def _write_or_undo(
    journal: Journal,
    devices: DeviceGroup,
    cases: list[str | None],
    values: Values,
    save: bool,
    former: ParametersByCase,
) -> list[str]:
    """Returns a notice for each unconfirmed save. An error's notes say how far it had come."""
    is_saving = is_done = False
    unconfirmed: list[str] = []

    def work() -> None:
        nonlocal is_saving, is_done
        devices.each(lambda case, member: member.make_safe(), cases)
        devices.each(lambda case, member: member.put(values), cases)
        is_saving = save
        unconfirmed.extend(_save(devices, cases, values) if save else ())
        is_done = True
        for owner in filter(None, (member.owner for member in devices.members.values())):
            owner.note_left(values, str(journal.path.absolute()))
        journal.add_event("applied", {"saved": save and not unconfirmed})

    try:
        run_with_cleanup(
            work,
            lambda: None if is_done else restore_parameters(journal, devices, former),
            may_pause=not devices.is_hardware,
        )
    except (KeyboardInterrupt, HilError) as error:
        if is_done:
            error.add_note("the result is on the device all the same")
        elif isinstance(error, KeyboardInterrupt):
            error.add_note("the device has its former parameters again")
        if is_saving:
            error.add_note("it is saved" if is_done and not unconfirmed else MAY_BE_SAVED)
        raise
    return unconfirmed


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
