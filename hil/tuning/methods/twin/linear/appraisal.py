"""What a few steps tell without tuning: a loop's margins, and entries for its rig file."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import tomli_w

from fuzzy_quality import Trace
from hil.core.results import Findings
from hil.core.wording import significant
from hil.rig.file import Rig, parse_rig
from hil.rig.parameters import Values
from hil.rig.requirements import DEFAULT_BAND
from hil.rig.text import parse
from hil.tuning.methods.twin.linear.derivation import (
    ALLOWED_TIMES,
    DIGITS,
    derived_band,
    derived_requirements,
)
from hil.tuning.methods.twin.linear.planner import robustness_of
from hil.tuning.methods.twin.linear.trials import Trials
from plants.loop import Loop

# A proposed range reaches this many times above and below a usual value. A design could do with
# far more, but a search without a model could not.
PROPOSED_REACH = 20.0


@dataclass(frozen=True)
class Proposal:
    """Entries for a rig file, as `tables`. With a model, a good design takes `settling_time`."""

    tables: dict[str, Any]
    settling_time: float | None = None


def margins_of(trials: Trials, values: Values) -> Findings:
    """The worst case's margins. Raises `ValueError` or `InputError` if no model holds."""
    fitted, entered = trials.fit(), trials.spec.parameters(values)
    loops = [(Loop(one.response, one.linearise(entered)), one) for one in fitted.values()]
    if not all(loop.is_stable for loop, _ in loops):
        raise ValueError("the fitted model's loop is unstable")
    worst, own = max(loops, key=lambda pair: pair[0].worst_peaks[0])
    plants = [one.described(case) for case, one in fitted.items()]
    return {
        "model": {"plants": plants, "expected": None, "handover": None},
        "robustness": robustness_of(worst, own.twin.noise),
    }


def proposal_from_model(rig: Rig, trials: Trials) -> Proposal:
    """What `hil tune` would work out, had the file left it out. Raises as `margins_of` does."""
    loops = list(trials.fit().values())
    derived = trials.planner().derive(_left_open(rig), loops, PROPOSED_REACH)
    return Proposal(_tables(rig, derived), derived["experiment"]["hold"] / (2 * ALLOWED_TIMES))


def proposal_from_step(rig: Rig, trace: Trace, levels: Sequence[float], noise: float) -> Proposal:
    """Without a model, the start stands in for a good design, if it has reached its level."""
    bare = _left_open(rig)
    derived: dict[str, Any] = {"quality": derived_band(bare, noise)}
    graded = rig.quality.grade(trace, *levels)
    if (reach := graded.readings["reach_time"]).value is not None:
        if graded.readings["ring_down"].value is None:
            graded = replace(graded, readings={**graded.readings, "ring_down": reach})
        # Nothing slower than the start needs room.
        hold = derived_requirements(bare, [graded])["experiment"]["hold"] / ALLOWED_TIMES
        derived["experiment"] = {"hold": significant(hold, DIGITS)}
    return Proposal(_tables(rig, derived))


def _left_open(rig: Rig) -> Rig:
    """The rig without ranges, hold or requirements."""

    def only(table: dict[str, Any], *keys: str) -> dict[str, Any]:
        return {key: table[key] for key in keys if key in table}

    document = parse(rig.text)
    bare = only(document, "limits", "model", "robustness") | {
        "device": {},
        "parameters": {name: only(entry, "step") for name, entry in document["parameters"].items()},
        "experiment": only(document["experiment"], "levels"),
        "quality": only(document.get("quality", {}), "goal", "smoothing"),
    }
    return parse_rig(tomli_w.dumps(bare), rig.name, rig.folder)


def _tables(rig: Rig, derived: dict[str, Any]) -> dict[str, Any]:
    """A hold has room for the reach time that the file allows, and a band may stay the default."""
    tables = {key: derived[key] for key in ("parameters", "experiment") if key in derived}
    if "experiment" in tables and (allowed := rig.tables.quality.reach_time):
        least = max(2 * allowed.at(height) for height in rig.tables.experiment.heights)
        tables["experiment"] = {"hold": max(tables["experiment"]["hold"], least)}
    return tables | {"quality": {"band": derived["quality"].get("band", DEFAULT_BAND)}}
