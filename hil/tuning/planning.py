"""From a command's arguments to a run's settings and allowance, which must hold one trial."""

from __future__ import annotations

import math

from hil.core.arguments import seconds, whole_number
from hil.core.wording import counted, span
from hil.errors import InputError
from hil.execution.device_group import DeviceGroup
from hil.execution.supervisor import Clock
from hil.tuning.budget import default_budget, seconds_per_step, steps_for, steps_in
from hil.tuning.methods.choice import designs_on_steps
from hil.tuning.settings import VERIFY, Settings

# Two of the start and one of a trial, and two to tell which is better.
FEWEST_SEARCH_PASSES = 5
# A design needs a step of the start and one of a trial. Without an operator, the rig may have to
# be brought to its level before each, and a real one is held there during each of the two fits.
DESIGN_STEPS, HOMING_STEPS, STEPS_DURING_FITS = 2, 2, 2


def plan_run(
    devices: DeviceGroup,
    seed: int,
    strategy: str | None = None,
    budget: int | None = None,
    duration: str | float | None = None,
    repeats: int | None = None,
    cautious: bool | None = None,
) -> tuple[Settings, Clock]:
    """Checks the arguments of a run. What is not given comes from the rig file's `[search]`."""
    rig, search = devices.rig, devices.rig.tables.search
    if rig.case:
        raise InputError(f"{rig.name}: a run stores its whole rig file, so tune that")
    deadline = None if duration is None else seconds("duration", duration)
    in_time = steps_in(devices, deadline or 0.0)
    budget = search.budget if budget is None else whole_number("budget", budget, 1)
    total = budget or max(default_budget(rig), in_time)
    strategy = search.strategy if strategy is None else strategy
    cautious = search.cautious if cautious is None else cautious
    settings = Settings(
        strategy=strategy,
        seed=int(seed),
        planned_steps=min(total, in_time) if deadline and devices.is_hardware else total,
        cautious=devices.is_hardware if cautious is None else cautious,
        repeats=search.repeats if repeats is None else whole_number("repeats", repeats, 1),
        options=search.options if strategy == search.strategy else {},
    )
    clock = Clock(total, deadline)
    if strategy != VERIFY:
        _require_room(devices, settings, clock)
    return settings, clock


def _require_room(devices: DeviceGroup, settings: Settings, clock: Clock) -> None:
    rig, steps = devices.rig, _fewest_steps(devices, settings)
    if clock.budget < steps:
        raise InputError(
            f"{rig.name}: a budget of {counted(clock.budget, 'step')} is too small for one trial; "
            f"give at least {steps} (the default is {default_budget(rig)})"
        )
    # How long a simulation takes is not known beforehand, nor is a hold that is left out.
    if clock.deadline is None or not devices.is_hardware or rig.is_hold_open:
        return
    if designs_on_steps(settings, rig):  # most of its steps end long before their hold
        needed = DESIGN_STEPS * rig.tables.experiment.hold
    else:
        needed = steps / len(rig.units) * seconds_per_step(rig)
    if clock.deadline < needed:
        least = f"{math.ceil(needed)}s" if needed < 600 else f"{math.ceil(needed / 60)}m"
        raise InputError(
            f"{rig.name}: a duration of {span(clock.deadline)} is too short for one trial; "
            f"give at least {least}"
        )


def _fewest_steps(devices: DeviceGroup, settings: Settings) -> int:
    rig = devices.rig
    if not designs_on_steps(settings, rig):
        steps = steps_for(rig, FEWEST_SEARCH_PASSES)
    elif devices.is_operated:
        steps = DESIGN_STEPS
    else:
        each = DESIGN_STEPS + HOMING_STEPS + (STEPS_DURING_FITS if devices.is_hardware else 0)
        steps = each * len(rig.units)
    if rig.tables.quality.lacks_fastest:
        steps += (len(rig.tables.experiment.levels) + 1) * len(rig.units)
    return steps
