"""What a search takes over from stored measurements."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.journal import Journal
from hil.loop.history import History
from hil.rig.file import Rig
from hil.rig.parameters import Values

SEEDS = 3
ELITE = 30
SPREAD_RANGE = (0.02, 0.1)


def warm_start(history: History, rig: Rig, start: Values) -> dict[str, Any]:
    """The best sets, to be measured again, and how widely to search around them.

    Parameters are matched by name and moved into the new bounds. New ones keep their start.
    """
    elite = []
    for trial in history.ranking()[:ELITE]:
        named = {**rig.space.named(start), **history.rig.space.named(trial.values)}
        elite.append(tuple(p.permitted(named[name]) for name, p in rig.tables.parameters.items()))
    if not elite:
        return {"seeds": [], "spread": None}
    scatter = np.sqrt(np.var([rig.space.point(values) for values in elite], axis=0).mean())
    seeds = [values for values in dict.fromkeys(elite) if values != start][:SEEDS]
    return {"seeds": seeds, "spread": float(np.clip(scatter, *SPREAD_RANGE))}


def earlier_history(journal: Journal, former: Rig, rig: Rig) -> History:
    """Another run's candidates under this rig's requirements."""
    if not set(former.space.names) & set(rig.space.names):
        raise InputError(
            f"{journal.path}: it tuned {', '.join(former.space.names)}, none of which is in "
            f"{rig.name}; give --from a run of the same controller"
        )
    history = History(journal, former, rig.quality)
    if not history.ranking():
        raise InputError(f"{journal.path}: it holds no complete pass to start from")
    return history


def restart(journal: Journal, rig: Rig, reason: str) -> Mapping[str, Any]:
    """Lets a run that can no longer be replayed go on from its own measurements."""
    history = History(journal, rig)
    return {
        "reason": reason,
        "warm_start": warm_start(history, rig, tuple(journal.header["start"])),
        "tally": {
            "trials": max(history.trials, default=0),
            "passes": history.passes,
            "homings": history.homings,
            "trips": history.trips,
            "faults": history.faults,
            "rig_time": history.rig_time,
        },
    }
