"""Holds the journal of a run on the valve against what the device says that it did."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from hil.rig.file import load_rig
from tests.hil.commands.witness import Seen

VALVE = load_rig("valve")
ORIGINALS = {name: parameter.start for name, parameter in VALVE.tables.parameters.items()}
SAMPLES = 500
HALF_A_CODE = np.array([2.0**-12, 2.0**-15])
FLOAT32_SPACING = 2.0**-23

LOST = "Finished steps lost"
CORRUPT = "Graded or whole traces that the device did not produce so"
UNNOTICED = "Steps played twice or unnoticed"
OUT_OF_BOUNDS = "Writes out of bounds"
UNSAFE = "Kills after which the device kept running"
UNRESTORED = "Ends without a stop and the originals"
UNREPLAYED = "Journals that do not replay"
VIOLATIONS = (LOST, CORRUPT, UNNOTICED, OUT_OF_BOUNDS, UNSAFE, UNRESTORED, UNREPLAYED)


@dataclass(frozen=True)
class Sitting:
    """One process. `steps` are those that it added to the journal."""

    ending: str
    record: list[Seen]
    steps: range

    def seen(self, *kinds):
        return [seen for seen in self.record if seen.kind in kinds]


def audit(sittings, steps):
    """Counts the violations, given the steps that the journal holds in the end."""
    found = Counter()
    for sitting in sittings:
        stored = steps[sitting.steps.start : sitting.steps.stop]
        found[LOST] += len(sitting.steps) - len(stored)
        found += _compare_steps(sitting, stored)
        found[OUT_OF_BOUNDS] += sum(not _in_bounds(w.details) for w in sitting.seen("asked"))
        if sitting.ending != "SIGKILL" and sitting.seen("write", "step"):
            found[UNRESTORED] += not _was_handed_back(sitting)
    return +found


def _compare_steps(sitting, stored):
    """The sensor's noise makes every trace unique, so whole ones tie the two lists together."""
    played, found = [seen.details for seen in sitting.seen("step")], Counter()
    found[UNNOTICED] += len(played) - len({step["sequence"] for step in played})
    position = admitted = 0
    for step in stored:
        if step.grade is None and not step.played.is_whole:
            admitted += 1  # the host knows that this one may have been played
            continue
        match = next((i for i in range(position, len(played)) if _is(step, played[i])), None)
        if match is None:
            found[CORRUPT] += 1
            admitted += 1
            continue
        found[UNNOTICED] += max(match - position - admitted, 0)
        position, admitted = match + 1, 0
    under_way = sitting.ending.startswith("SIG")
    found[LOST] += max(len(played) - position - admitted - under_way, 0)
    return found


def _is(step, played):
    trace = step.played.trace
    return (
        step.target == played["setpoint"]
        and len(trace) == len(played["samples"]) == SAMPLES
        and np.allclose(step.parameters, played["values"], rtol=FLOAT32_SPACING, atol=0)
        and np.allclose(trace.time, np.arange(SAMPLES) * 1e-4)
        and (abs(np.c_[trace.response, trace.effort] - played["samples"]) <= HALF_A_CODE).all()
    )


def _in_bounds(write):
    """By the float32 that arrived, before the device has checked or rounded it."""
    bounds = VALVE.tables.parameters
    return all(bounds[n].min <= value <= bounds[n].max for n, value in write["values"].items())


def _was_handed_back(sitting):
    """By the last write, because a reboot would bring the originals back without the host."""
    writes, modes = sitting.seen("write"), sitting.seen("step", "safe")
    stops = [seen for seen in modes if seen.details.get("cause") == "stopped"]
    last_step = max((seen.time for seen in sitting.seen("step")), default=0.0)
    is_stopped = bool(stops) and stops[-1].time > last_step
    return is_stopped and bool(writes) and writes[-1].details["values"] == ORIGINALS
