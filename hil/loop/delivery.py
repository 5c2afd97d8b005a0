"""Leaves one set of parameters on every device of a stored run, or on none."""

from __future__ import annotations

from contextlib import closing

from hil.core.device import Persistent
from hil.errors import HilError, InputError, RigError
from hil.journal import Journal
from hil.loop.bench import Bench
from hil.loop.fleet import Fleet, Holdings
from hil.loop.interrupts import with_way_out
from hil.loop.originals import as_stored, hand_back, unrestored
from hil.loop.reunion import fleet_of
from hil.rig.file import Rig
from hil.rig.parameters import Values


def deliver(journal: Journal, rig: Rig, values: Values, save: bool) -> Holdings:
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
    with closing(fleet_of(journal, rig)) as fleet:
        if save:
            fleet.each(_require_saving, cases)
        former = unrestored(journal) or fleet.read()
        journal.begin_appending(durable=True)
        journal.add_event("applying", {"originals": as_stored(former)})
        fleet.report_writes(journal.add_write)
        is_done = False

        def work() -> None:
            nonlocal is_done
            fleet.each(lambda case, bench: bench.insisting(lambda: bench.device.stop()), cases)
            fleet.each(lambda case, bench: bench.put(values), cases)
            if save:
                _save(fleet, cases, values)
            is_done = True
            journal.add_event("applied", {"saved": save})

        with_way_out(work, lambda: None if is_done else hand_back(journal, fleet, former))
    return {case: former[case] for case in cases}


def _require_saving(case: str | None, bench: Bench) -> None:
    if not isinstance(bench.device, Persistent):
        raise InputError("--save: the device has no save_parameters method; apply without it")


def _save(fleet: Fleet, cases: list[str | None], values: Values) -> None:
    saved: list[str] = []

    def save_on(case: str | None, bench: Bench) -> None:
        def write_and_save() -> None:
            # As one action, so that a reboot in between cannot get the old values saved.
            bench.put(values)
            if isinstance(device := bench.device, Persistent):
                device.save_parameters()

        bench.insisting(write_and_save)
        saved.append(str(case))

    try:
        fleet.each(save_on, cases)
    except HilError as error:
        if not saved:
            raise
        raise RigError(
            f"{error}; the result is saved on {', '.join(sorted(saved))} already, and comes into "
            "use there at the next power-up, so apply it again"
        ) from error
