"""`hil apply`: puts a run's result on its devices."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from hil.core.results import TRIPPED, Result
from hil.devices.registry import driver_for
from hil.errors import InputError
from hil.execution.restoring import apply_parameters
from hil.execution.stored_run import latest_result, record_errors
from hil.journal import Journal
from hil.journal.files import claim, refuse_missing
from hil.journal.header import stored_rig
from hil.rig.file import Rig
from hil.rig.parameters import Values
from hil.tuning.front_query import FrontQuery, queried_result


@dataclass(frozen=True)
class Applied:
    """The result of `hil apply`."""

    parameters: dict[str, float]
    former: dict[str, float]
    """What the device had, or the first of several."""
    saved: bool
    """Whether every device has confirmed that it keeps them."""
    member: int | None = None
    """The member of the front, if one was asked for."""
    cases: dict[str, dict[str, float]] = field(default_factory=dict)
    """What each real device of a rig with cases had."""
    notices: list[str] = field(default_factory=list)


def apply(
    run: str | os.PathLike[str],
    save: bool = False,
    *,
    best: str | None = None,
    where: str | Sequence[str] | None = None,
    member: int | None = None,
    force: bool = False,
) -> Applied:
    """Stop the devices and leave a run's result on them. If that fails, they keep what they had.

    `best`, `where` and `member` pick from a front, as in `choose`. `force` accepts a device that
    does not seem to be the run's own.
    """
    query = FrontQuery.of(best, where, member)
    refuse_missing(Path(run))
    with claim(Path(run)), Journal(run) as journal:
        rig = stored_rig(journal)
        if not rig.cases and driver_for(rig).is_operated:
            raise InputError(
                f"{journal.path}: the controller has no link, so the values must be typed into "
                "it; `hil export` lists them"
            )
        if journal.damage:
            raise InputError(f"{journal.damage}; mend it with `hil resume` first")
        with record_errors(journal.path):
            result, notices = queried_result(latest_result(journal), query)
            values = _usable_values(result, journal.path, rig)
        held, saved, remarks = apply_parameters(journal, rig, values, save, force)
    formers = {case: rig.space.named(former) for case, former in held.items()}
    notices = [*notices, *remarks]
    cases = {case: former for case, former in formers.items() if case is not None}
    first = next(iter(formers.values()))
    return Applied(rig.space.named(values), first, saved, result.get("member"), cases, notices)


def _usable_values(result: Result, run: Path, rig: Rig) -> Values:
    if result["grade"] >= TRIPPED:
        raise InputError(f"{run}: the result tripped a limit, so it is not applied")
    values = tuple(result["parameters"][name] for name in rig.space.names)
    for name, parameter, value in zip(rig.space.names, rig.space.parameters, values, strict=True):
        if not parameter.min <= value <= parameter.max:
            raise InputError(f"{run}: the stored {name} is outside its bounds")
    return values
