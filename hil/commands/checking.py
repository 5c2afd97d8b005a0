"""`check`: is this rig ready to be tuned?"""

from __future__ import annotations

import math
import os
import statistics
import time
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from fuzzy_quality import Trace
from fuzzy_quality.trace import Floats
from hil.devices.base import Described, Description
from hil.devices.catalogue import driver_for
from hil.journal import Played
from hil.loop.bench import Bench
from hil.loop.budget import default_budget
from hil.loop.interrupts import with_way_out
from hil.loop.rest import FALL_BACK_AFTER, unrest
from hil.loop.start import starting_values
from hil.loop.watch import Envelope
from hil.rig.file import Rig, load_rig
from hil.rig.parameters import Values
from hil.stock.device import StockDevice
from hil.wording import span

ROUND_TRIPS = 5
MOST_FAULTS = 7
# Of a few hundred noisy samples, some lie this many deviations out.
NOISE_PEAK = 4.0
FEWEST_SAMPLES_TO_REACH = 10
COMFORTABLE_LOAD = 0.9
# Shares of the allowed reach time.
MOST_JITTER = 0.025
MOST_LATENESS = 0.2
NUDGE = 0.00137
"""A share of a parameter's range, odd enough to miss any round number."""
LARGEST_NUDGE = 0.02
"""A share of its value."""


@dataclass(frozen=True)
class Finding:
    name: str
    status: Literal["ok", "warning", "failed"]
    detail: str
    value: float | None = None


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
    findings = [
        found if case is None else replace(found, name=f"{case}: {found.name}")
        for case, unit in load_rig(rig).units.items()
        for found in _check_one(unit)
    ]
    return Checked(all(finding.status != "failed" for finding in findings), findings)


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
    if isinstance(device, StockDevice):
        bench.put(_nudged(bench.rig, start))
    bench.put(start)
    yield Finding("read-back", "ok", f"all {len(start)} parameters read back as written")
    if description and description.link_load is not None:
        yield _link_load(description, description.link_load)

    yield from _moving(bench, start)


def _nudged(rig: Rig, start: Values) -> Values:
    """Values a hair from the start, which show up a device that rounds or ignores a write."""
    space, point = rig.space, rig.space.point(start)
    nudged = list(space.values(point + np.where(point < 0.5, NUDGE, -NUDGE)))
    for index, (parameter, value) in enumerate(zip(space.parameters, start, strict=True)):
        if step := parameter.step:
            is_fine = step <= LARGEST_NUDGE * abs(value)
            inward = step if point[index] < 0.5 else -step
            nudged[index] = parameter.permitted(value + inward) if is_fine else value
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
    yield _noise(rig, attempt.resting, min(rig.quality.band.at(abs(b - a)) for a, b in steps))
    reach_time = min(rig.quality.reach_time.at(abs(b - a)) for a, b in steps)
    yield _sample_rate(played.trace, reach_time)
    pauses = np.diff(played.trace.time)
    device = bench.device
    if isinstance(device, StockDevice) or not np.allclose(pauses, pauses[0], rtol=1e-6, atol=0):
        yield _jitter(pauses, reach_time)
    if isinstance(device, StockDevice) and device.overruns:
        yield _overruns(*device.overruns)
    yield _step(rig, played.trace, level, target)
    yield _duration(rig, attempt.seconds)


def _attempt_step(bench: Bench, start: Values, level: float, target: float) -> _Attempt:
    """From the beginning each time, because a fault leaves the device stopped."""
    envelope = Envelope.of(bench.rig.tables.limits)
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


def _link_load(description: Description, load: float) -> Finding:
    detail = f"samples at {1 / description.sample_period:.5g} Hz need {load:.0%} of the link"
    if load > COMFORTABLE_LOAD:
        remedy = "steps will wait for it or lose samples; raise the bit rate or record fewer"
        return Finding("link load", "warning", f"{detail}: {remedy}", load)
    return Finding("link load", "ok", detail, load)


def _noise(rig: Rig, resting: Trace, band: float) -> Finding:
    tail = resting.response[len(resting) // 2 :]
    # Second differences ignore what is left of the approach.
    noise = float(np.std(np.diff(tail, 2))) / math.sqrt(6) if len(tail) > 3 else 0.0
    detail = f"{noise:.2g} (one deviation) against a band of {band:.3g}"
    if NOISE_PEAK * noise / math.sqrt(rig.quality.smoothing) > band:
        remedy = "no response will seem to settle; widen quality.band or raise quality.smoothing"
        return Finding("noise", "warning", f"{detail}: {remedy}", noise)
    return Finding("noise", "ok", detail, noise)


def _sample_rate(trace: Trace, reach_time: float) -> Finding:
    rate = (len(trace) - 1) / float(trace.time[-1] - trace.time[0])
    count = rate * reach_time
    detail = f"{rate:.5g} Hz, {count:.0f} samples within the allowed reach time"
    if count < FEWEST_SAMPLES_TO_REACH:
        return Finding("sample rate", "warning", f"{detail}: too few for a true grade", rate)
    return Finding("sample rate", "ok", detail, rate)


def _jitter(pauses: Floats, reach_time: float) -> Finding:
    jitter, longest = float(np.std(pauses)), float(pauses.max())
    detail = f"{span(jitter)} (one deviation) between samples, and at most {span(longest)}"
    lateness = longest - float(np.median(pauses))
    if jitter > MOST_JITTER * reach_time or lateness > MOST_LATENESS * reach_time:
        problem = f"too uneven for a reach time of {span(reach_time)}"
        remedy = "let the device stamp its samples, or relieve the link and this computer"
        return Finding("jitter", "warning", f"{detail}: {problem}; {remedy}", jitter)
    return Finding("jitter", "ok", detail, jitter)


def _overruns(missed: int, periods: int) -> Finding:
    detail = f"the host controller missed {missed} of {periods} periods"
    if missed:
        remedy = "lengthen device.sample_period, or relieve this computer"
        return Finding("overruns", "warning", f"{detail}: {remedy}", missed)
    return Finding("overruns", "ok", detail, missed)


def _step(rig: Rig, trace: Trace, level: float, target: float) -> Finding:
    graded = rig.quality.grade(trace, level, target)
    reach_time = graded.readings["reach_time"].value
    name = f"{level:g} to {target:g}"
    moved = float(np.max((trace.response - trace.response[0]) / (target - level)))
    if reach_time is not None:
        detail = f"{name} reached in {span(reach_time)}, grade {graded.grade:.1f}"
        return Finding("step", "ok", detail, graded.grade)
    detail = f"{name} was not reached in the hold, and moved {moved:.0%} of the way"
    if moved < 0.1:
        detail += "; check the actuator, the sensor and its sign"
    return Finding("step", "warning", detail, graded.grade)


def _duration(rig: Rig, seconds_per_step: float) -> Finding:
    budget = rig.tables.search.budget or default_budget(rig)
    seconds = budget * seconds_per_step
    rig_time = span(budget * rig.tables.experiment.hold)
    detail = f"{budget:,} steps are {rig_time} of rig time, and about {span(seconds)} at this pace"
    return Finding("duration", "ok", detail, seconds)
