"""One sitting of a run, from taking the device over to handing it back as it was."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.errors import HilError, RigError, StorageError
from hil.journal import Journal
from hil.loop.bench import Bench, NotStoppedError
from hil.loop.budget import Clock
from hil.loop.interrupts import with_way_out
from hil.loop.settings import Settings
from hil.loop.stage import Stage
from hil.loop.tape import DivergenceError, Listener, Tape
from hil.loop.tuner import Tuner
from hil.loop.warm_start import restart
from hil.rig.file import Rig, parse_rig
from hil.rig.parameters import Values


def stored_rig(journal: Journal) -> Rig:
    stored = journal.header["rig"]
    return parse_rig(stored["text"], stored["name"], Path(stored["folder"]))


def unrestored_originals(journal: Journal) -> Values | None:
    """What the device had before a sitting that never handed it back, if there is such a one."""
    events = journal.events("sitting", "applying", "restored", "applied")
    if events and "originals" in events[-1].data:
        return tuple(events[-1].data["originals"])
    return None


def sit(journal: Journal, bench: Bench, clock: Clock, listener: Listener) -> Mapping[str, Any]:
    """Replays the journal, goes on to the end of the run, and returns its result."""
    settings = Settings(**journal.header["settings"])
    # After a kill the device still holds trial values, which must not pass for its own.
    if unrestored := unrestored_originals(journal):
        bench.expect_device()
    originals = unrestored or bench.read()
    journal.begin_appending(durable=bench.driver.is_hardware)
    sitting = {"originals": originals, "run": str(journal.path), **clock.allowance}
    listener(journal.add_event("sitting", sitting))
    bench.on_write = journal.add_write

    def run() -> Mapping[str, Any]:
        stage, tape = Stage(bench, clock, settings.cautious), Tape(journal, listener)
        return Tuner(bench.rig, settings, tuple(journal.header["start"]), tape, stage).run()

    def tune() -> Mapping[str, Any]:
        if journal.step_count and bench.driver.is_hardware:
            # The replay takes a while, and the rig must not wait it out under trial values.
            bench.leave(originals)
        try:
            return run()
        except DivergenceError as error:
            listener(journal.add_event("restart", restart(journal, bench.rig, str(error))))
        return run()

    return with_way_out(tune, lambda: hand_back(journal, bench, originals))


def hand_back(journal: Journal, bench: Bench, originals: Values) -> None:
    """A journal that cannot be written any more must not keep the originals from the device."""

    def record_if_possible(values: Values) -> None:
        with suppress(StorageError):
            journal.add_write(values)

    bench.on_write = record_if_possible
    try:
        bench.leave(originals)
    except NotStoppedError:
        raise
    except HilError as error:
        raise RigError(
            f"{error}; the device may still hold trial parameters, and `hil resume` restores "
            "the originals once it answers (if its port has changed, correct the rig file)"
        ) from error
    with suppress(StorageError):
        journal.add_event("restored", {})
