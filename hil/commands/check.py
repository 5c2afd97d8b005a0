"""`check`: is this rig ready to be tuned?"""

from __future__ import annotations

import math
import os
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace

import numpy as np

from fuzzy_quality import Trace
from hil.commands import findings
from hil.commands.findings import Finding as Finding
from hil.core.device import Described
from hil.core.records import Event, Step
from hil.core.wording import span
from hil.devices.fieldbus.device import FieldbusDevice
from hil.execution.cursor import JournalCursor
from hil.execution.device_group import DeviceGroup
from hil.execution.evaluator import Evaluator, OutOfSteps
from hil.execution.homing import FALL_BACK_AFTER
from hil.execution.interrupts import run_with_cleanup
from hil.execution.safe_device import SafeDevice
from hil.execution.sensor import FrozenSensorError
from hil.execution.start import starting_values
from hil.rig.file import Rig, load_rig
from hil.rig.parameters import Values

ROUND_TRIPS = 5
MOST_FAULTS = 7
NUDGE = 0.00137
"""A share of a parameter's range, odd enough to miss any round number."""
LARGEST_NUDGE = 0.0197
"""A share of its value, odd likewise."""
PROBE = 0.7
"""Parameters that cannot be read are tried at this share of their start."""


@dataclass(frozen=True)
class Checked:
    ok: bool
    findings: list[Finding]


@dataclass
class _Attempt:
    """What was played to get one whole step, and the faults on the way."""

    steps: list[Step] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)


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
    with closing(SafeDevice.of(rig)) as guarded:
        originals = guarded.originals()
        start = starting_values(guarded)
        found = run_with_cleanup(
            lambda: list(_findings(guarded, start)),
            lambda: guarded.leave(originals),
            may_pause=not guarded.is_hardware,
        )
    return [*found, *(Finding("parameters", "warning", notice) for notice in guarded.notices)]


def _findings(guarded: SafeDevice, start: Values) -> Iterator[Finding]:
    device = guarded.device
    description = guarded.with_retries(device.describe) if isinstance(device, Described) else None
    name = description.name if description else "the device"
    yield Finding(
        "link", "ok", f"{name} answers through the {guarded.rig.tables.device['driver']} driver"
    )
    yield _latency(guarded)
    if isinstance(device, FieldbusDevice):
        guarded.put(_nudged(guarded.rig, start))
    guarded.put(start)
    if isinstance(device, FieldbusDevice) and device.unread:
        problem = f"the device cannot show {', '.join(device.unread)}, and is left with the starts"
        yield Finding("read-back", "warning", f"{problem}; make sure that they are its own values")
    else:
        yield Finding("read-back", "ok", f"all {len(start)} parameters read back as written")
    moving, load = list(_moving(guarded, start)), description.link_load if description else None
    if isinstance(device, FieldbusDevice):  # the load of a stream shows only in a step
        load = device.link_load
    if load is not None:
        yield findings.on_link_load(load)
    yield from moving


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


def _moving(guarded: SafeDevice, start: Values) -> Iterator[Finding]:
    """Plays the smallest step of `[experiment]`, or else the test that moves the least."""
    rig, steps = guarded.rig, guarded.rig.tables.experiment.steps
    tests = rig.tests[: len(steps) or None]
    test = min(tests, key=lambda test: test.height or math.inf)
    level, target = test.homing.target, test.segments[0].target
    if guarded.sensor:
        guarded.sensor.doubts_small_steps = True
    try:
        attempt = _play_smallest_step(guarded, start, tests.index(test))
    except FrozenSensorError as error:
        yield Finding("sensor", "failed", str(error))
        return
    faults = attempt.faults
    if not attempt.steps or attempt.steps[-1].played.trip or len(faults) > MOST_FAULTS:
        last = attempt.steps[-1] if attempt.steps else None
        cause = (last and last.played.trip) or faults[-1]
        yield Finding("step", "failed", f"going to {last.target if last else level:g}: {cause}")
        return
    homing, step = attempt.steps[-1 - len(test.segments) :][:2]
    played = step.played
    if faults:
        detail = f"{len(faults)} of {len(faults) + 1} attempts failed; the last: {faults[-1]}"
        yield Finding("link faults", "warning", detail, len(faults))
    yield findings.on_noise(rig, homing.played.trace, min(one.band for one in tests))
    device = guarded.device
    if steps:
        reach_time = min(rig.quality.reach_time.at(abs(b - a)) for a, b in steps)
        yield from _timing(played.trace, reach_time, isinstance(device, FieldbusDevice))
    if isinstance(device, FieldbusDevice) and device.overruns:
        yield findings.on_overruns(*device.overruns)
    if rig.tables.limits and rig.tables.limits.effort and played.trace.effort is None:
        detail = "the samples carry no effort, so the host cannot check limits.effort"
        yield Finding("effort", "warning", detail)
    if steps:
        yield findings.on_step(rig, played.trace, level, target)
    else:
        yield Finding("step", "ok", f"{test.name} was played within the limits")
    if isinstance(device, FieldbusDevice) and device.unread:
        yield from _effect(guarded, start, device.unread, step)
    yield findings.on_duration(rig, step.elapsed - homing.elapsed)


def _timing(trace: Trace, reach_time: float, is_timed_by_host: bool) -> Iterator[Finding]:
    yield findings.on_sample_rate(trace, reach_time)
    pauses = np.diff(trace.time)
    if is_timed_by_host or not np.allclose(pauses, pauses[0], rtol=1e-6, atol=0):
        yield findings.on_jitter(pauses, reach_time)


def _effect(
    guarded: SafeDevice, start: Values, unread: Sequence[str], first: Step
) -> Iterator[Finding]:
    """Only the response can tell whether a device heeds parameters that it cannot show."""
    space = guarded.rig.space
    other = tuple(
        parameter.permitted(PROBE * value) if name in unread else value
        for name, parameter, value in zip(space.names, space.parameters, start, strict=True)
    )
    if other == start or first.test is None:
        return
    traces = [first.played.trace]
    for values in (start, other):
        steps = _play_smallest_step(guarded, values, first.test).steps
        if not (steps and steps[-1].played.is_whole and steps[-1].test is not None):
            yield Finding("effect", "warning", "the steps that test the parameters' effect failed")
            return
        traces.append(steps[-len(guarded.rig.tests[first.test].segments)].played.trace)
    yield findings.on_effect(traces, PROBE)


def _play_smallest_step(guarded: SafeDevice, start: Values, test: int) -> _Attempt:
    """It ends at the first trip, also in homing, or after too many faults."""
    attempt = _Attempt()

    def hear(record: Step | Event) -> None:
        if isinstance(record, Step):
            attempt.steps.append(record)
            fault = record.played.fault
        else:
            fault = record.data["message"]
        attempt.faults += [fault] if fault else []
        if len(attempt.faults) > MOST_FAULTS or (attempt.steps and attempt.steps[-1].played.trip):
            raise OutOfSteps

    devices = DeviceGroup(guarded.rig, {None: guarded})
    evaluator = Evaluator(devices, start, JournalCursor(None, hear))
    evaluator.order, evaluator.most_homings = [test], FALL_BACK_AFTER
    with suppress(OutOfSteps):
        evaluator.evaluate(evaluator.start)
    return attempt


def _latency(guarded: SafeDevice) -> Finding:
    def round_trip() -> float:
        begun = time.perf_counter()
        guarded.read()
        return time.perf_counter() - begun

    seconds = statistics.median(round_trip() for _ in range(ROUND_TRIPS))
    detail = f"reading the parameters takes {span(seconds)}"
    if seconds > guarded.rig.tables.experiment.hold:
        return Finding("latency", "warning", f"{detail}, longer than a step", seconds)
    return Finding("latency", "ok", detail, seconds)
