"""`check`: is this rig ready to be tuned?"""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace

import numpy as np

from fuzzy_quality import Trace
from hil.commands import findings
from hil.commands.findings import Finding as Finding
from hil.core.device import Described
from hil.core.wording import span
from hil.devices.fieldbus.device import FieldbusDevice
from hil.devices.registry import driver_for
from hil.journal import Played
from hil.loop.bench import Bench
from hil.loop.interrupts import with_way_out
from hil.loop.rest import FALL_BACK_AFTER, unrest
from hil.loop.start import starting_values
from hil.rig.file import Rig, load_rig
from hil.rig.parameters import Values

ROUND_TRIPS = 5
MOST_FAULTS = 7
NUDGE = 0.00137
"""A share of a parameter's range, odd enough to miss any round number."""
LARGEST_NUDGE = 0.0197
"""A share of its value, odd likewise."""


@dataclass(frozen=True)
class Checked:
    ok: bool
    findings: list[Finding]


@dataclass(frozen=True)
class _Attempt:
    """`played` is the step, or without `resting` the hold before it that went wrong."""

    played: Played
    resting: Trace | None = None
    seconds: float = 0.0


def check(rig: str | os.PathLike[str] | Rig) -> Checked:
    """Plays the smallest step under the starting parameters, then hands the device back.

    The devices of a rig with cases are checked one after the other.
    """
    found = [
        finding if case is None else replace(finding, name=f"{case}: {finding.name}")
        for case, unit in load_rig(rig).units.items()
        for finding in _check_one(unit)
    ]
    return Checked(all(finding.status != "failed" for finding in found), found)


def _check_one(rig: Rig) -> list[Finding]:
    with closing(Bench(rig, driver_for(rig))) as bench:
        originals = bench.read()
        start = starting_values(bench)
        return with_way_out(lambda: list(_findings(bench, start)), lambda: bench.leave(originals))


def _findings(bench: Bench, start: Values) -> Iterator[Finding]:
    device = bench.device
    description = bench.insisting(device.describe) if isinstance(device, Described) else None
    name = description.name if description else "the device"
    yield Finding("link", "ok", f"{name} answers through the {bench.driver.driver} driver")
    yield _latency(bench)
    if isinstance(device, FieldbusDevice):
        bench.put(_nudged(bench.rig, start))
    bench.put(start)
    if isinstance(device, FieldbusDevice) and device.unread:
        problem = f"the device cannot show {', '.join(device.unread)}, and is left with the starts"
        yield Finding("read-back", "warning", f"{problem}; make sure that they are its own values")
    else:
        yield Finding("read-back", "ok", f"all {len(start)} parameters read back as written")
    if description and description.link_load is not None:
        yield findings.on_link_load(description, description.link_load)

    yield from _moving(bench, start)


def _nudged(rig: Rig, start: Values) -> Values:
    """Values a hair from the start, which show up a device that rounds or ignores a write.

    A hair by their own size too: the range may be vast, and the device running.
    """
    space, point = rig.space, rig.space.point(start)
    nudged = list(space.values(point + np.where(point < 0.5, NUDGE, -NUDGE)))
    for index, (parameter, value) in enumerate(zip(space.parameters, start, strict=True)):
        if step := parameter.step:
            is_fine = step <= LARGEST_NUDGE * abs(value)
            inward = step if point[index] < 0.5 else -step
            nudged[index] = parameter.permitted(value + inward) if is_fine else value
        else:
            most = LARGEST_NUDGE * abs(value)
            nudged[index] = min(max(nudged[index], value - most), value + most)
    return tuple(nudged)


def _moving(bench: Bench, start: Values) -> Iterator[Finding]:
    rig, steps = bench.rig, bench.rig.tables.experiment.steps
    level, target = min(steps, key=lambda step: abs(step[1] - step[0]))
    faults: list[str] = []
    while True:
        attempt = _attempt_step(bench, start, level, target)
        if attempt.played.fault is None or len(faults) == MOST_FAULTS:
            break
        faults.append(attempt.played.fault)
    played = attempt.played
    if attempt.resting is None or not played.is_whole:
        setpoint = level if attempt.resting is None else target
        yield Finding("step", "failed", f"going to {setpoint:g}: {played.trip or played.fault}")
        return
    if faults:
        detail = f"{len(faults)} of {len(faults) + 1} attempts failed; the last: {faults[-1]}"
        yield Finding("link faults", "warning", detail, len(faults))
    yield findings.on_noise(
        rig, attempt.resting, min(rig.quality.band.at(abs(b - a)) for a, b in steps)
    )
    reach_time = min(rig.quality.reach_time.at(abs(b - a)) for a, b in steps)
    yield findings.on_sample_rate(played.trace, reach_time)
    pauses = np.diff(played.trace.time)
    device = bench.device
    if isinstance(device, FieldbusDevice) or not np.allclose(pauses, pauses[0], rtol=1e-6, atol=0):
        yield findings.on_jitter(pauses, reach_time)
    if isinstance(device, FieldbusDevice) and device.overruns:
        yield findings.on_overruns(*device.overruns)
    if rig.tables.limits and rig.tables.limits.effort and played.trace.effort is None:
        detail = "the samples carry no effort, so the host cannot check limits.effort"
        yield Finding("effort", "warning", detail)
    yield findings.on_step(rig, played.trace, level, target)
    yield findings.on_duration(rig, attempt.seconds)


def _attempt_step(bench: Bench, start: Values, level: float, target: float) -> _Attempt:
    """From the beginning each time, because a fault leaves the device stopped."""
    envelope = bench.rig.limits
    band = bench.rig.quality.band.at(abs(target - level))
    bench.insisting(lambda: bench.prepare(start, envelope))
    for _ in range(FALL_BACK_AFTER):
        homing = bench.play(level)
        if not homing.is_whole:
            return _Attempt(homing)
        if unrest(homing.trace, level) <= band:
            break
    begun = time.monotonic()
    played = bench.play(target)
    return _Attempt(played, homing.trace, time.monotonic() - begun)


def _latency(bench: Bench) -> Finding:
    def round_trip() -> float:
        begun = time.perf_counter()
        bench.read()
        return time.perf_counter() - begun

    seconds = statistics.median(round_trip() for _ in range(ROUND_TRIPS))
    detail = f"reading the parameters takes {span(seconds)}"
    if seconds > bench.rig.tables.experiment.hold:
        return Finding("latency", "warning", f"{detail}, longer than a step", seconds)
    return Finding("latency", "ok", detail, seconds)
