"""The parameters that a run starts from."""

from __future__ import annotations

from functools import partial

from hil.core.device import ROUNDING, Described, DeviceTripError, SegmentPlayer, check_playable
from hil.core.experiment import Test
from hil.errors import InputError, LinkError, RigError
from hil.execution.device_group import DeviceGroup
from hil.execution.safe_device import SafeDevice
from hil.execution.scorecard import missing_signal, require_signals
from hil.rig.file import error_context
from hil.rig.parameters import Values

PROBE_SHARE = 0.05


def common_start(devices: DeviceGroup, notices: list[str]) -> Values:
    """What the rig file leaves open comes from the first real device. Nothing moves."""
    first = (devices.real or list(devices.members))[0]
    found = devices.each(
        lambda case, member: (
            starting_values(member) if case == first else _checked_originals(member)
        )
    )
    start, tuned = found[first], devices.rig.space.parameters
    differing = [
        str(case)
        for case in devices.real
        for parameter, ours, its in zip(tuned, start, found[case], strict=True)
        if parameter.start is None and case != first and not parameter.agrees(ours, its)
    ]
    if differing:
        notices.append(
            f"all cases started from the parameters of {first}, so the baseline is not that of "
            f"the ones on {', '.join(dict.fromkeys(differing))}"
        )
    return start


def fixed_start(devices: DeviceGroup, given: Values | None) -> Values:
    """`given`, or else what the first real device holds. Nothing is tuned, so no range matters."""
    found = devices.each(lambda case, member: _checked_originals(member, checks_ranges=False))
    return given or found[(devices.real or list(devices.members))[0]]


def starting_values(member: SafeDevice) -> Values:
    """The rig file's `start`, and otherwise what the device holds. Nothing moves."""
    start = []
    for (name, parameter), held in zip(
        member.rig.tables.parameters.items(), _checked_originals(member), strict=True
    ):
        value = held if parameter.start is None else parameter.start
        if not _within(value, parameter.min, parameter.max):
            raise InputError(
                f"{member.rig.name}: parameters.{name}: the device holds {value:g}, which is not "
                "between min and max; widen them or give a start"
            )
        start.append(parameter.permitted(value))
    return tuple(start)


def _checked_originals(member: SafeDevice, checks_ranges: bool = True) -> Values:
    """What the device holds, if it can do all that the rig file asks."""
    present, device = member.originals(), member.device
    description = member.with_retries(device.describe) if isinstance(device, Described) else None
    for name, parameter in member.rig.tables.parameters.items():
        bounds = (parameter.min, parameter.max)
        accepted = description.ranges.get(name, bounds) if description else bounds
        if (
            checks_ranges
            and parameter.has_range
            and not all(_within(bound, *accepted) for bound in bounds)
        ):
            raise InputError(
                f"{member.rig.name}: parameters.{name}: the device accepts only {accepted[0]:g} "
                f"to {accepted[1]:g}; narrow min and max"
            )
    period = description.sample_period if description else None
    for test in member.rig.tests:
        member.with_retries(partial(_require_playable, member, test, period))
    member.with_retries(partial(_require_signals, member))
    return present


def _require_playable(member: SafeDevice, test: Test, sample_period: float | None) -> None:
    device = member.device
    try:
        # A sweep's highest frequency is its last, and the one for the message to name.
        for segment in (*reversed(test.segments), test.homing):
            check_playable(device, segment, sample_period)
    except LinkError:
        raise
    except RigError as error:
        raise InputError(f"{member.rig.name}: {test.name}: {error}") from None


def _require_signals(member: SafeDevice) -> None:
    """A device that does not list its signals is asked to hold still, if it can be.

    One that plays only steps is refused at its first samples.
    """
    rig, device = member.rig, member.device
    if not rig.signals:
        return
    if (listed := getattr(device, "signals", None)) is not None:
        delivered = ["response", *["effort"] * getattr(device, "has_effort", True), *listed]
        for name in rig.signals.keys() - set(delivered):
            raise missing_signal(name, f"{rig.name}: {rig.signals[name]}", delivered)
    elif rig.limits.signals and isinstance(device, SegmentPlayer):
        try:
            blocks = list(device.play({}, PROBE_SHARE * min(t.homing.duration for t in rig.tests)))
        except DeviceTripError:
            blocks = []
        finally:
            member.halt()
        with error_context(rig.name):
            for block in blocks[:1]:
                require_signals(rig, block, None)


def _within(value: float, low: float, high: float) -> bool:
    return low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high)
