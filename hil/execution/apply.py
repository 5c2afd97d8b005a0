"""Leaves one set of parameters on every device of a stored run, or on none."""

from __future__ import annotations

from contextlib import closing

from hil.core.device import Persistent
from hil.errors import HilError, InputError, RigError
from hil.execution.device_group import DeviceGroup, ParametersByCase
from hil.execution.interrupts import run_with_cleanup
from hil.execution.reconnect import reconnect_devices
from hil.execution.restoring import as_stored, restore_parameters, unrestored
from hil.execution.safe_device import SafeDevice
from hil.journal import Journal
from hil.rig.file import Rig
from hil.rig.parameters import Values


def apply_parameters(journal: Journal, rig: Rig, values: Values, save: bool) -> ParametersByCase:
    """Stops the devices and writes `values`. If that fails on one, each keeps what it had.

    Returns what they had, by case (None on a plain rig), without those of the `sim` driver.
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

        def work() -> None:
            nonlocal is_done
            devices.each(
                lambda case, member: member.with_retries(lambda: member.device.stop()), cases
            )
            devices.each(lambda case, member: member.put(values), cases)
            if save:
                _save(devices, cases, values)
            is_done = True
            journal.add_event("applied", {"saved": save})

        run_with_cleanup(
            work, lambda: None if is_done else restore_parameters(journal, devices, former)
        )
    return {case: former[case] for case in cases}


def _require_saving(case: str | None, member: SafeDevice) -> None:
    if not isinstance(member.device, Persistent):
        raise InputError("--save: the device has no save_parameters method; apply without it")


def _save(devices: DeviceGroup, cases: list[str | None], values: Values) -> None:
    saved: list[str] = []

    def save_on(case: str | None, member: SafeDevice) -> None:
        def write_and_save() -> None:
            # As one action, so that a reboot in between cannot get the old values saved.
            member.put(values)
            if isinstance(device := member.device, Persistent):
                device.save_parameters()

        member.with_retries(write_and_save)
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
