"""The parameters that a run starts from."""

from __future__ import annotations

from hil.devices.base import Described
from hil.errors import InputError
from hil.loop.bench import Bench
from hil.rig.parameters import Values

# A device that stores 32-bit numbers may hold a bound as slightly beyond it.
ROUNDING = 1e-6


def starting_values(bench: Bench) -> Values:
    """The rig file's `start`, and otherwise what the device holds. Nothing moves."""
    present = bench.rig.space.named(bench.read())
    device = bench.device
    ranges = bench.insisting(device.describe).ranges if isinstance(device, Described) else {}
    start = []
    for name, parameter in bench.rig.tables.parameters.items():
        key = f"{bench.rig.name}: parameters.{name}"
        bounds = (parameter.min, parameter.max)
        accepted = ranges.get(name, bounds)
        if not all(_within(bound, *accepted) for bound in bounds):
            raise InputError(
                f"{key}: the device accepts only {accepted[0]:g} to {accepted[1]:g}; "
                "narrow min and max"
            )
        value = present[name] if parameter.start is None else parameter.start
        if not _within(value, *bounds):
            raise InputError(
                f"{key}: the device holds {value:g}, which is not between min and max; "
                "widen them or give a start"
            )
        start.append(parameter.permitted(value))
    return tuple(start)


def _within(value: float, low: float, high: float) -> bool:
    return low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high)
