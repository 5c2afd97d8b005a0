"""`apply`."""

from __future__ import annotations

import os
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from hil.devices.base import Persistent
from hil.errors import InputError
from hil.journal import Journal
from hil.journal.lock import claim
from hil.journal.store import refuse_missing
from hil.loop.bench import Bench
from hil.loop.interrupts import with_way_out
from hil.loop.player import TRIPPED
from hil.loop.reunion import bench_of
from hil.loop.sitting import hand_back, stored_rig, unrestored_originals
from hil.rig.file import Rig
from hil.rig.parameters import Values


@dataclass(frozen=True)
class Applied:
    parameters: dict[str, float]
    former: dict[str, float]
    saved: bool


def apply(run: str | os.PathLike[str], save: bool = False) -> Applied:
    """Stop the device and leave a run's result on it. If that fails, it keeps what it had."""
    refuse_missing(Path(run))
    with claim(Path(run)), Journal(run) as journal:
        rig = stored_rig(journal)
        values = _result(journal, rig)
        if rig.tables.device["driver"] == "sim":
            raise InputError(
                f"{run}: the run was simulated, so there is no device to apply it to; "
                "`hil export` writes its result"
            )
        with closing(bench_of(journal, rig)) as bench:
            former = _put(journal, bench, values, save)
    return Applied(rig.space.named(values), rig.space.named(former), save)


def _result(journal: Journal, rig: Rig) -> Values:
    if journal.damage:
        raise InputError(f"{journal.damage}; mend it with `hil resume` first")
    results = journal.events("result")
    if not results:
        raise InputError(f"{journal.path}: the run has no result yet; finish it with `hil resume`")
    if results[-1].data["grade"] >= TRIPPED:
        raise InputError(f"{journal.path}: the result tripped a limit, so it is not applied")
    values = tuple(results[-1].data["parameters"][name] for name in rig.space.names)
    for name, parameter, value in zip(rig.space.names, rig.space.parameters, values, strict=True):
        if not parameter.min <= value <= parameter.max:
            raise InputError(f"{journal.path}: the stored {name} is outside its bounds")
    return values


def _put(journal: Journal, bench: Bench, values: Values, save: bool) -> Values:
    if save and not isinstance(bench.device, Persistent):
        raise InputError("--save: the device has no save_parameters method; apply without it")
    former = unrestored_originals(journal) or bench.read()
    journal.begin_appending(durable=True)
    journal.add_event("applying", {"originals": former})
    bench.on_write = journal.add_write
    is_done = False

    def write_and_save() -> None:
        # As one action, so that a reboot in between cannot get the old values saved.
        bench.put(values)
        if save and isinstance(device := bench.device, Persistent):
            device.save_parameters()

    def work() -> None:
        nonlocal is_done
        bench.insisting(lambda: bench.device.stop())
        bench.insisting(write_and_save)
        is_done = True
        journal.add_event("applied", {"saved": save})

    with_way_out(work, lambda: None if is_done else hand_back(journal, bench, former))
    return former
