"""Turns the tables of a rig file into the tests of a pass."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from fuzzy_quality import Quality
from hil.core.experiment import Test
from hil.core.segments import SETPOINT
from hil.errors import InputError
from hil.rig.experiment.table import MAIN, LoopTable, RigContext
from hil.rig.objectives import SWEPT
from hil.rig.requirements import Requirements
from hil.rig.tables import DEFAULT_SWING, Tables


def tests_of(
    tables: Tables, quality: Quality, folder: Path, read_file: Callable[[str], str]
) -> tuple[Test, ...]:
    """The steps of `[experiment]`, the sweep, and then `[[tests]]`."""
    context = _context(tables, quality, folder, read_file)
    tests = tables.experiment.tests(quality)
    if tables.sweep:
        # What an objective trades off against the grade is no part of that grade.
        is_traded = any(aim.measure in SWEPT for aim in (tables.objectives or {}).values())
        tests.append(tables.sweep.test(context, is_graded=not is_traded))
    tests = list(map(context.beside_other_loops, tests))
    for index, table in enumerate(tables.tests):
        try:
            tests += table.tests(context)
        except InputError as error:
            raise InputError(f"tests[{index}]: {error}") from None
    seen = Counter[str]()
    for index, test in enumerate(tests):
        seen[test.name] += 1
        if seen[test.name] > 1:
            tests[index] = replace(test, name=f"{test.name} ({seen[test.name]})")
    return tuple(tests)


def _context(
    tables: Tables, quality: Quality, folder: Path, read_file: Callable[[str], str]
) -> RigContext:
    def quality_for(changes: Requirements | None, hold: float) -> Quality:
        stated = {key: getattr(changes, key) for key in changes.model_fields_set} if changes else {}
        return tables.quality.model_copy(update=stated).quality(hold, folder)

    limits = tables.limits
    bounds = {"response": limits.response, **limits.signals} if limits else {}
    own = [getattr(table, "levels", None) for table in tables.tests if table.loop == MAIN]
    paths = [levels for levels in (tables.experiment.levels, *own) if levels]
    stated = [getattr(table, "level", None) for table in tables.tests if table.loop == MAIN]
    level = paths[0][0] if paths else next((one for one in stated if one is not None), 0.0)
    loops = {MAIN: LoopTable(setpoint=SETPOINT, response="response", level=level), **tables.loops}
    if MAIN in tables.loops or len({loop.setpoint for loop in loops.values()}) < len(loops):
        raise InputError(
            f"loops: each needs a set point of its own; the first is called {MAIN}, has the input "
            f"{SETPOINT}, and needs no entry"
        )
    heights = [abs(b - a) for levels in paths for a, b in pairwise(levels)]
    usual = DEFAULT_SWING * (limits.response[1] - limits.response[0]) if limits else 1.0
    band, hold = quality.band.at(min(heights, default=usual)), tables.experiment.hold
    context = RigContext(
        quality, loops, bounds, hold, band, tables.robustness, read_file, quality_for
    )
    for name, loop in loops.items():
        try:
            context.check_level(loop, loop.level)
        except InputError as error:
            raise InputError(f"{'tests' if name == MAIN else f'loops.{name}'}: {error}") from None
    return context
