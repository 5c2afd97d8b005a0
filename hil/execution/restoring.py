"""Gives each device its own parameters back."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from hil.errors import HilError, RigError, StorageError
from hil.execution.device_group import DeviceGroup, ParametersByCase
from hil.execution.safe_device import NotStoppedError
from hil.journal import Event, Journal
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
