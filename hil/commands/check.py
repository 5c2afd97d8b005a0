"""`hil check`: tells whether a rig is ready to be tuned."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from fuzzy_quality import Trace
from hil.commands import findings
from hil.commands.findings import Finding as Finding
from hil.core.device import Described
from hil.core.experiment import Test, small_moves_first
from hil.core.records import Event, Step
from hil.core.wording import span
from hil.devices.fieldbus.device import FieldbusDevice
from hil.errors import InputError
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
from hil.tuning.methods.choice import designs_on_steps, has_linear_model
from hil.tuning.settings import Settings

if TYPE_CHECKING:  # fitting loads much of scipy, so it is imported only where it is used
    from hil.tuning.methods.twin.linear.trials import Trials

ROUND_TRIPS = 5
MOST_FAULTS = 7
NUDGE = 0.00137
"""A share of a parameter's range, odd enough to miss any round number."""
LARGEST_NUDGE = 0.0197
"""A share of a parameter's value, which is odd for the same reason."""
PROBE = 0.7
"""Parameters that cannot be read are tried at this share of their start."""


@dataclass(frozen=True)
class Checked:
    """The result of `hil check`."""

    ok: bool
    findings: list[Finding]
    proposed: dict[str, Any] = field(default_factory=dict)
    """Tables for the rig file: the band, and where the step tells them, the hold and the ranges."""


@dataclass
class _Attempt:
    """What was played to get one whole step, and the faults on the way."""

    steps: list[Step] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)
    trials: Trials | None = None
    """The steps as data for a fit, if a linear model may describe the rig."""


def check(rig: str | os.PathLike[str] | Rig) -> Checked:
    """Plays the smallest step under the starting parameters, then restores the device's own.

    The devices of a rig with cases are checked one after the other.
    """
    units = load_rig(rig).units
    proposals: dict[str | None, dict[str, Any]] = {case: {} for case in units}
    found = [
        finding if case is None else replace(finding, name=f"{case}: {finding.name}")
        for case, unit in units.items()
        for finding in _check_one(unit, proposals[case])
    ]
    slowest = max(proposals.values(), key=lambda one: one.get("experiment", {}).get("hold", 0.0))
    return Checked(all(finding.status != "failed" for finding in found), found, slowest)


def _check_one(rig: Rig, proposed: dict[str, Any]) -> list[Finding]:
    with closing(SafeDevice.of(rig)) as guarded:
        originals = guarded.originals()
        start = starting_values(guarded)
        # An operator's device has no link to try.
        examine = _moving if guarded.is_operated else _findings
        found = run_with_cleanup(
            lambda: list(examine(guarded, start, proposed)),
            lambda: guarded.leave(originals),
            may_pause=not guarded.is_hardware,
        )
    return [*found, *(Finding("parameters", "warning", notice) for notice in guarded.notices)]


def _findings(guarded: SafeDevice, start: Values, proposed: dict[str, Any]) -> Iterator[Finding]:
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
    moving = list(_moving(guarded, start, proposed))
    load = description.link_load if description else None
    if isinstance(device, FieldbusDevice):  # the load of a stream shows only in a step
        load = device.link_load
    if load is not None:
        yield findings.on_link_load(load)
    yield from moving


def _nudged(rig: Rig, start: Values) -> Values:
    """Values very near the start, which reveal a device that rounds or ignores a write.

    The change is also small beside each value, as its range may be vast and the device running.
    """
    space, point = rig.space, rig.space.point(start)
    nudged = list(space.values(point + np.where(point < 0.5, NUDGE, -NUDGE)))
    for index, (parameter, value) in enumerate(zip(space.parameters, start, strict=True)):
        if step := parameter.step:
            is_fine = step <= LARGEST_NUDGE * abs(value)
            inward = step if point[index] < 0.5 else -step
            nudged[index] = parameter.permitted(value + inward) if is_fine else value
        elif not parameter.has_range:
            nudged[index] = parameter.permitted(value * (1 - NUDGE))
        else:
            most = LARGEST_NUDGE * abs(value)
            nudged[index] = min(max(nudged[index], value - most), value + most)
    return tuple(nudged)


def _moving(guarded: SafeDevice, start: Values, proposed: dict[str, Any]) -> Iterator[Finding]:
    rig, device = guarded.rig, guarded.device
    # The steps of [experiment] come first, and an operator's loop rests at their first level.
    tests = rig.tests[: 1 if guarded.is_operated else len(rig.tables.experiment.steps) or None]
    index = small_moves_first(tests)[0]
    test = rig.tests[index]
    if guarded.sensor:
        guarded.sensor.doubts_small_steps = True
    try:
        attempt = _play(guarded, start, index, is_fitted=has_linear_model(rig))
    except FrozenSensorError as error:
        yield Finding("sensor", "failed", str(error))
        return
    faults = attempt.faults
    if not attempt.steps or attempt.steps[-1].played.trip or len(faults) > MOST_FAULTS:
        last = attempt.steps[-1] if attempt.steps else None
        cause = (last and last.played.trip) or faults[-1]
        yield Finding("step", "failed", f"going to {(last or test.homing).target:g}: {cause}")
        return
    whole = [one for one in attempt.steps if one.played.is_whole]
    *homings, step = whole[: len(whole) - len(test.segments) + 1]
    if faults:
        detail = f"{len(faults)} of {len(faults) + 1} attempts failed; the last: {faults[-1]}"
        yield Finding("link faults", "warning", detail, len(faults))
    calmest = homings[-1] if homings and not rig.is_hold_open else step
    yield (noise := findings.on_noise(rig, calmest.played.trace))
    yield from _sampling(guarded, step.played.trace)
    yield (moved := findings.on_step(rig, test, step.played.trace, whole[-1].grade))
    if isinstance(device, FieldbusDevice) and device.unread:
        yield from _effect(guarded, start, device.unread, step)
    if test.position is not None and moved.status != "failed":
        yield from _proposing(rig, attempt, test, noise.value or 0.0, proposed)
    if homings and not rig.is_hold_open:
        pace = (step.elapsed - homings[-1].elapsed) / step.cost
        yield findings.on_duration(rig, pace, _is_designed(rig))


def _sampling(guarded: SafeDevice, trace: Trace) -> Iterator[Finding]:
    rig, device, pauses = guarded.rig, guarded.device, np.diff(trace.time)
    reach_time = findings.shortest_reach_time(rig, trace)
    yield findings.on_sample_rate(trace, reach_time)
    if isinstance(device, FieldbusDevice) or not np.allclose(pauses, pauses[0], rtol=1e-6, atol=0):
        yield findings.on_jitter(pauses, reach_time)
    if isinstance(device, FieldbusDevice) and device.overruns:
        yield findings.on_overruns(*device.overruns)
    if rig.tables.limits and rig.tables.limits.effort and trace.effort is None:
        detail = "the samples carry no effort, so the host cannot check limits.effort"
        yield Finding("effort", "warning", detail)


def _proposing(
    rig: Rig, attempt: _Attempt, test: Test, noise: float, proposed: dict[str, Any]
) -> Iterator[Finding]:
    """Fills in `proposed`, and tells of whatever would keep `hil tune` from going on."""
    from hil.tuning.methods.twin.linear.appraisal import proposal_from_model, proposal_from_step

    proposal, problem = None, "the controller is not known to be a PID"
    try:
        proposal = proposal_from_model(rig, attempt.trials) if attempt.trials else None
    except InputError as error:
        problem = "the law is in doubt"
        yield Finding("model", "failed" if _is_designed(rig) else "warning", str(error))
    except ValueError as error:
        problem = str(error)
    if rig.missing and not (proposal and _is_designed(rig)):
        why = "the search is not a design on a model" if proposal else problem
        yield Finding("rig file", "failed", f"add {', '.join(rig.missing)}, as {why}")
    levels = test.homing.target, test.segments[0].target
    proposal = proposal or proposal_from_step(rig, attempt.steps[-1].played.trace, levels, noise)
    proposed |= proposal.tables
    if proposal.settling_time and not rig.is_hold_open:
        yield from findings.on_hold(rig.tables.experiment.hold, proposal.settling_time)


def _is_designed(rig: Rig) -> bool:
    return designs_on_steps(Settings(rig.tables.search.strategy, 0, 0, False), rig)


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
        steps = _play(guarded, values, first.test).steps
        if not (steps and steps[-1].played.is_whole and steps[-1].test is not None):
            yield Finding("effect", "warning", "the steps that test the parameters' effect failed")
            return
        traces.append(steps[-1].played.trace)
    yield findings.on_effect(traces, PROBE)


def _play(guarded: SafeDevice, start: Values, test: int, is_fitted: bool = False) -> _Attempt:
    """Plays one test. It ends at the first trip, also in homing, or after too many faults."""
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
    rig = guarded.rig
    if is_fitted:
        from hil.tuning.methods.twin.linear.trials import Trials
        from hil.tuning.methods.twin.model_spec import model_spec

        attempt.trials = Trials(evaluator, model_spec(rig), None)
    with suppress(OutOfSteps):
        if rig.is_hold_open or rig.tables.quality.lacks_fastest:
            _play_ungraded(evaluator, rig.tests[test], attempt.trials)
        else:
            if attempt.trials:
                attempt.trials.listen()
            evaluator.evaluate(evaluator.start)
    return attempt


def _play_ungraded(evaluator: Evaluator, test: Test, trials: Trials | None) -> None:
    """Goes to the test's level and makes its step, each only until the response has settled."""
    from hil.tuning.methods.twin.linear.pacing import Pacing

    (member,) = evaluator.devices.members.values()
    pacing = Pacing(evaluator.rig, [], member.time)
    if test.position is not None:
        evaluator.pacing = lambda _, segment: pacing.settling(segment.target)
    with trials or nullcontext():
        if not member.settle(evaluator.start.values, test.homing):
            evaluator.home(evaluator.start, test.homing)
        for segment in test.segments:
            evaluator.home(evaluator.start, segment)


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
