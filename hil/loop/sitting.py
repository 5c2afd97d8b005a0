"""One sitting of a run, from taking the device over to handing it back as it was."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from hil.journal import Journal
from hil.loop.budget import Clock
from hil.loop.fleet import Fleet
from hil.loop.interrupts import with_way_out
from hil.loop.originals import as_stored, hand_back, unrestored
from hil.loop.settings import Settings
from hil.loop.stage import Stage
from hil.loop.tape import DivergenceError, Listener, Tape
from hil.loop.tuner import Tuner
from hil.loop.warm_start import restart


def sit(journal: Journal, fleet: Fleet, clock: Clock, listener: Listener) -> Mapping[str, Any]:
    """Replays the journal, goes on to the end of the run, and returns its result."""
    settings = Settings(**journal.header["settings"])
    # After a kill the devices still hold trial values, which must not pass for their own.
    if owed := unrestored(journal):
        for bench in fleet.benches.values():
            bench.expect_device()
    own = owed or fleet.read()
    journal.begin_appending(durable=fleet.is_hardware)
    sitting = {"originals": as_stored(own), "run": str(journal.path), **clock.allowance}
    listener(journal.add_event("sitting", sitting))
    fleet.report_writes(journal.add_write)

    def run() -> Mapping[str, Any]:
        stage, tape = Stage(fleet, clock, settings.cautious), Tape(journal, listener)
        return Tuner(fleet.rig, settings, tuple(journal.header["start"]), tape, stage).run()

    def tune() -> Mapping[str, Any]:
        if journal.step_count and fleet.is_hardware:
            # The replay takes a while, and the rig must not wait it out under trial values.
            fleet.leave(own)
        try:
            return run()
        except DivergenceError as error:
            listener(journal.add_event("restart", restart(journal, fleet.rig, str(error))))
        return run()

    return with_way_out(tune, lambda: hand_back(journal, fleet, own), not fleet.is_hardware)
