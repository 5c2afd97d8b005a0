"""Finds a stored run's device again, also where its port has changed."""

from __future__ import annotations

from collections import deque
from pathlib import Path

from hil.devices.catalogue import driver_for
from hil.errors import HilError, InputError
from hil.journal import Journal
from hil.loop.bench import Bench
from hil.rig.file import Rig, load_rig


def bench_of(journal: Journal, rig: Rig) -> Bench:
    """If the stored address is dead, the `[device]` that the rig file has by now is tried."""
    seed = journal.header["settings"]["seed"]
    bench = Bench(rig, driver_for(rig), seed)
    moved = _moved(rig) if bench.driver.is_hardware else None
    if moved is None:
        return bench
    try:
        bench.read()
    except HilError:
        bench.close()
    else:
        return bench
    bench = Bench(rig, driver_for(moved), seed)
    try:
        _recognise(journal, bench)
    except BaseException:
        bench.close()
        raise
    return bench


def _moved(rig: Rig) -> Rig | None:
    try:
        now = load_rig(rig.folder / Path(rig.name).name)
    except InputError:
        return None
    former, present = rig.tables.device, now.tables.device
    return now if present != former and present.get("driver") == former["driver"] else None


def _recognise(journal: Journal, bench: Bench) -> None:
    """The file may by now name another unit, which must not get this one's parameters."""
    known = [write.parameters for write in deque(journal.writes(), maxlen=2)]
    known += [event.data["originals"] for event in journal.events("sitting")]
    present, parameters = bench.read(), bench.rig.space.parameters
    for values in known:
        if all(p.agrees(a, b) for p, a, b in zip(parameters, values, present, strict=True)):
            return
    raise InputError(
        f"{journal.path}: its device is gone, and the one that {bench.rig.name} names now holds "
        "other parameters, so it may be another unit; connect the run's own, or use `hil export`"
    )
