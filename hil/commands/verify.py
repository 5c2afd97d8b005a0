"""`hil verify`: grades fixed parameters, without a search."""

from __future__ import annotations

import os
from pathlib import Path

from hil.analysis.campaigns.fixed import Given, fixed_values
from hil.commands.tune import conclude, free_name
from hil.core.arguments import whole_number
from hil.core.records import Listener
from hil.core.results import Outcome
from hil.execution.device_group import DeviceGroup
from hil.execution.homing import GIVE_UP_AFTER
from hil.rig.file import Rig, load_rig
from hil.tuning.planning import plan_run
from hil.tuning.run import new_run
from hil.tuning.settings import VERIFY

DEFAULT_PASSES = 3


def verify(
    rig: str | os.PathLike[str] | Rig,
    parameters: Given | None = None,
    *,
    passes: int = DEFAULT_PASSES,
    seed: int = 1,
    out: str | os.PathLike[str] | None = None,
    report: bool = True,
    listener: Listener | None = None,
) -> Outcome:
    """Grade fixed parameters, and leave the device with the ones that it had.

    `parameters` is a run file, what `hil export` writes, or a mapping. By default they are those
    that the device holds. The outcome's `requirements_met` is the verdict.
    """
    rig, count = load_rig(rig), whole_number("passes", passes, 1)
    devices = DeviceGroup.of(rig, whole_number("seed", seed, 0))
    given = None if parameters is None else fixed_values(rig, parameters)
    # Only a ceiling: it leaves room for the longest homing, and for steps that are lost.
    budget = (count + 2) * (GIVE_UP_AFTER + 1) * rig.pass_cost
    settings, clock = plan_run(devices, seed, VERIFY, budget, repeats=count)
    notices: list[str] = []
    path = free_name(rig) if out is None else Path(out)
    result = new_run(path, devices, settings, clock, listener, notices, fixed=given)
    return conclude(result, path, report, notices)
