"""The parameters that a run starts from."""

from __future__ import annotations

from hil.core.device import ROUNDING, Described, Description, check_frequency, sine_player
from hil.errors import InputError, LinkError, RigError
from hil.loop.bench import Bench
from hil.loop.fleet import Fleet
from hil.rig.parameters import Values


def common_start(fleet: Fleet, notices: list[str]) -> Values:
    """What the rig file leaves open comes from the first real device. Nothing moves."""
    first = (fleet.real or list(fleet.benches))[0]
    found = fleet.each(lambda case, bench: starting_values(bench) if case == first else _vet(bench))
    start, tuned = found[first], fleet.rig.space.parameters
    differing = [
        str(case)
        for case in fleet.real
        for parameter, ours, its in zip(tuned, start, found[case], strict=True)
        if parameter.start is None and case != first and not parameter.agrees(ours, its)
    ]
    if differing:
        notices.append(
            f"all cases started from the parameters of {first}, so the baseline is not that of "
            f"the ones on {', '.join(dict.fromkeys(differing))}"
        )
    return start


def starting_values(bench: Bench) -> Values:
    """The rig file's `start`, and otherwise what the device holds. Nothing moves."""
    start = []
    for (name, parameter), held in zip(
        bench.rig.tables.parameters.items(), _vet(bench), strict=True
    ):
        value = held if parameter.start is None else parameter.start
        if not _within(value, parameter.min, parameter.max):
            raise InputError(
                f"{bench.rig.name}: parameters.{name}: the device holds {value:g}, which is not "
                "between min and max; widen them or give a start"
            )
        start.append(parameter.permitted(value))
    return tuple(start)


def _vet(bench: Bench) -> Values:
    """What the device holds, if it can do all that the rig file asks."""
    present, device = bench.read(), bench.device
    description = bench.insisting(device.describe) if isinstance(device, Described) else None
    for name, parameter in bench.rig.tables.parameters.items():
        bounds = (parameter.min, parameter.max)
        accepted = description.ranges.get(name, bounds) if description else bounds
        if not all(_within(bound, *accepted) for bound in bounds):
            raise InputError(
                f"{bench.rig.name}: parameters.{name}: the device accepts only {accepted[0]:g} "
                f"to {accepted[1]:g}; narrow min and max"
            )
    if bench.rig.sweep:
        highest = bench.rig.sweep.sines[-1].frequency
        bench.insisting(lambda: _require_sine(bench, highest, description))
    return present


def _require_sine(bench: Bench, frequency: float, description: Description | None) -> None:
    device = bench.device
    try:
        sine_player(device)
        if description:
            check_frequency(frequency, description.sample_period)
    except LinkError:
        raise
    except RigError as error:
        raise InputError(f"{bench.rig.name}: sweep: {error}") from None


def _within(value: float, low: float, high: float) -> bool:
    return low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high)
